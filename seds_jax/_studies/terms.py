"""What can be said of a kind of study without JAX: its names, and where its results are weak."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Protocol

import numpy as np

from .._vocabulary.flags import STATUS_WORDS, Status, VerifiedBy
from .._vocabulary.inputs import INPUTS, Input
from .._vocabulary.variables import attributes
from .._words.phrases import Row, has

# Each caution's text, and a mask of the cells that it applies to.
Concerns = dict[str, Any]

NOT_VERIFIED = "Not verified:"
REFINED_WORDS = "the refined size is close to the true one, but not exact."
INFLATED_WORDS = (
    "The type I error is well above its level: this analysis rejects too often here. The default "
    "analysis holds its level at its verified size."
)


class ResultCells(Protocol):
    """A result's values in every cell, by name. What it lacks is NaN, so comparisons are false."""

    function: str | None  # the one that made the result
    objective: str | None  # what it sought

    def __contains__(self, name: str) -> bool: ...

    def __getitem__(self, name: str) -> Any: ...


class Terms:
    """The names and the cautions of a kind of study. Each study overrides what applies to it."""

    name = ""  # as a result records it, in its attribute `study`
    function = ""  # the function, and the command, that sizes it
    formula_size = ""  # the variable that holds its formula's size
    target = "power"  # the input that its chance of success is to reach
    # Whether its smooth power is the refined one. That is slow beside a formula, and so near the
    # truth that it stands in where no sum reaches: the searches then simulate nothing.
    is_refined = False

    # In the questions
    chosen_by: tuple[str, ...] = ()  # giving one of these inputs chooses this study
    question_inputs: tuple[str, ...] = ()  # those that they take for it, and not for every study
    objectives: tuple[str, ...] = ()  # its own in `optimize`, the default first
    has_pilot = False  # whether `pilot` chooses a cutoff for it
    has_report = False

    # In tables and figures
    of_the_formula: tuple[str, ...] = ()  # the variables that go with the formula's size
    at_n: tuple[str, ...] = ()  # those that are at `n`, or else at the formula's size
    describes_the_verified_size = False  # whether with no `n` those are at the verified size
    sizes: tuple[str, ...] = ()  # all that a picture of one design shows
    compared_sizes: tuple[str, ...] = ()  # those that are drawn as lines together
    stated_inputs: tuple[str, ...] = ()  # a table's heading gives these even at their defaults
    never_shown: tuple[str, ...] = ()  # no table or paragraph has variables that begin so
    picture = ""  # the kind of figure for one design, if it has its own

    # In cautions
    quoted: tuple[str, ...] = ()  # the variables whose values its cautions give
    too_small = "The study is underpowered: with n patients its power is below the target."
    short_by_formula = "This is by the formula, and lacks its true power."

    # Records that add to the vocabulary's, or take their place
    own_inputs: Mapping[str, Input] = MappingProxyType({})
    own_long_names: Mapping[str, str] = MappingProxyType({})

    def record(self, name: str) -> Input:
        """Return the record of one of its inputs."""
        return self.own_inputs[name] if name in self.own_inputs else INPUTS[name]

    def attributes(self, name: str) -> dict[str, Any]:
        """Return the CF attributes of an input or a variable."""
        if name in self.own_inputs:
            return {"long_name": self.own_inputs[name].long_name}
        return attributes(name, self.own_long_names.get(name))

    def size_to_plan_with(self, row: Row) -> float:
        """Return a design's verified size if it has one, or else the best that it has."""
        for name in ("n_verified", "n_refined"):
            if has(row, name):
                return float(row[name])
        return float(row[self.formula_size])

    def status_cautions(self, cells: ResultCells) -> dict[Status, str]:
        """Return the caution for each status that needs one."""
        unremarkable = Status.ok, Status.not_applicable
        return {
            code: f"Status {code.name}: {STATUS_WORDS[code]}."
            for code in Status
            if code not in unremarkable
        }

    def weaknesses(self, cells: ResultCells) -> Concerns:
        """Say where the formula or the analysis is not to be trusted."""
        return {}

    def unwanted(self, cells: ResultCells) -> Concerns:
        """Say where the answer is probably not what was wanted. Python warns only of these.

        Every call asks this, and one pass over a large sweep's cells is a good part of its time.
        So each mask first checks that the result has the variable that it is about.
        """
        return {}

    def doubts_on_power(self, cells: ResultCells) -> Concerns:
        """Say where a size lacks its power, or is not known to have it."""
        has_size = any(name in cells for name in (self.formula_size, "n_refined", "n_verified"))
        if not has_size or "assurance" in cells:
            return {}
        is_unverified = np.isnan(cells["n_verified"])
        is_refined = np.isfinite(cells["n_refined"])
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

    def unread_caution(self, result: Any, *, only_unwanted: bool) -> str | None:
        """Return what to add of a cube that is too large to read back; None to say nothing."""
        return None if only_unwanted else ""
