"""What can be said of a kind of study without JAX: its names, and where its results are weak."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Protocol

import numpy as np

from .._vocabulary.flags import STATUS_WORDS, Status, VerifiedBy
from .._vocabulary.inputs import INPUTS, Input
from .._vocabulary.variables import attributes

# Each caution's text, and the cells that it applies to.
Concerns = dict[str, Any]
NOT_VERIFIED = "Not verified:"
REFINED_WORDS = "the refined size is close to the true one, but not exact."
INFLATED_WORDS = (
    "The type I error is well above its level: this analysis rejects too often here. The default "
    "analysis holds its level at its verified size."
)


class ResultCells(Protocol):
    """A result's values in every cell; NaN for what it lacks, so that comparisons are false."""

    function: str | None  # the one that made the result
    objective: str | None  # what it sought

    def __contains__(self, name: str) -> bool: ...

    def __getitem__(self, name: str) -> Any: ...


class Terms:
    """A study overrides what applies to it."""

    function = ""  # the function, and the command, that sizes it
    marks: tuple[str, ...] = ()  # its results, and no other study's, have one of these names
    formula_size = ""
    target = "power"  # the input that its chance of success is to reach
    # What goes with the formula's size; and with `n`, or else with that size.
    of_the_formula: tuple[str, ...] = ()
    at_n: tuple[str, ...] = ()
    sizes: tuple[str, ...] = ()  # all that a picture of one design shows
    compared_sizes: tuple[str, ...] = ()  # those that are drawn as lines together
    stated_inputs: tuple[str, ...] = ()  # a table's heading gives these even at their defaults
    quoted: tuple[str, ...] = ()  # the variables whose values its cautions give
    has_report = False
    picture = ""  # the kind of figure for one design, if it has its own
    # Whether, with no n given, what is `at_n` is at the verified size and not at the formula's.
    describes_the_verified_size = False
    too_small = "The study is underpowered: with n patients its power is below the target."
    # A study that has no command needs no records in the vocabulary, and may bring its own.
    own_inputs: Mapping[str, Input] = MappingProxyType({})
    own_variables: Mapping[str, dict[str, str]] = MappingProxyType({})

    def record(self, name: str) -> Input:
        return self.own_inputs[name] if name in self.own_inputs else INPUTS[name]

    def attributes(self, name: str) -> dict[str, Any]:
        """The CF attributes of an input or a variable."""
        if name in self.own_inputs:
            return {"long_name": self.own_inputs[name].long_name}
        return dict(self.own_variables[name]) if name in self.own_variables else attributes(name)

    def status_cautions(self, cells: ResultCells) -> dict[Status, str]:
        unremarkable = Status.ok, Status.not_applicable
        return {
            code: f"Status {code.name}: {STATUS_WORDS[code]}."
            for code in Status
            if code not in unremarkable
        }

    def weaknesses(self, cells: ResultCells) -> Concerns:
        """Where the formula or the analysis is not to be trusted."""
        return {}

    def unwanted(self, cells: ResultCells) -> Concerns:
        """Where the answer is probably not what was wanted. Python warns only of these."""
        return {}

    def doubts_on_power(self, cells: ResultCells) -> Concerns:
        """Where a size lacks its power, or is not known to have it."""
        if not any(name in cells for name in (self.formula_size, "n_refined", "n_verified")):
            return {}
        is_unverified, is_refined = np.isnan(cells["n_verified"]), np.isfinite(cells["n_refined"])
        by_formula = np.isfinite(cells[self.formula_size]) & is_unverified & ~is_refined
        advice = "No method reached it." if "n_verified" in cells else "Ask for n_verified."
        power = np.fmax(cells["exact_power"], cells["empirical_power"])
        power = np.where(np.isnan(power), cells["achieved_power"], power)
        return {
            f"{NOT_VERIFIED} this size is the formula's, and may fall short. {advice}": by_formula,
            f"{NOT_VERIFIED} {REFINED_WORDS} {advice}": is_refined & is_unverified,
            "The size is approximate: it is that of a plain study, verified and then scaled as the "
            "variance grows. The power is that study's, and this one's may be lower.": (
                cells["verified_by"] == VerifiedBy.scaling
            ),
            "A design effect under 1 cannot be verified, so the true power takes it as 1.": (
                "n_verified" in cells and cells["design_effect"] < 1
            ),
            self.too_small: "n" in cells and power < cells[self.target],
        }

    def notes(self, result: Any) -> list[str]:
        """What a terminal says beneath a table, besides the cautions."""
        return []

    def unread_caution(self, result: Any, *, only_unwanted: bool) -> str | None:
        """What to add of a cube that is too large to read back; None if nothing need be said."""
        return None if only_unwanted else ""

    def cube_notes(self, summary: Mapping[str, Any]) -> list[str]:
        """What to say of a cube that has just been written."""
        return []
