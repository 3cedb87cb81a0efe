"""What can be said of a kind of study without JAX: its names, and where its results are weak."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Protocol

from .._vocabulary.flags import STATUS_WORDS, Status
from .._vocabulary.inputs import INPUTS, Input
from .._vocabulary.variables import attributes

# Each caution's text, and the cells that it applies to.
Concerns = dict[str, Any]
UNDERPOWERED = "The study is underpowered: with n patients its power is below the target."


class ResultCells(Protocol):
    """A result's values in every cell; NaN for what it lacks, so that comparisons are false."""

    function: str | None  # the one that made the result

    def __contains__(self, name: str) -> bool: ...

    def __getitem__(self, name: str) -> Any: ...


class Terms:
    """A study overrides what applies to it."""

    function = ""  # the function, and the command, that sizes it
    marks: tuple[str, ...] = ()  # its results, and no other study's, have one of these names
    formula_size = ""
    verified_size = "n_verified"
    sizes: tuple[str, ...] = ()  # all that a picture of one design shows
    compared_sizes: tuple[str, ...] = ()  # those that are drawn as lines together
    stated_inputs: tuple[str, ...] = ()  # a table's heading gives these even at their defaults
    has_report = False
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
        return {}

    def unread_caution(self, result: Any, *, only_unwanted: bool) -> str | None:
        """What to add of a cube that is too large to read back; None if nothing need be said."""
        return None if only_unwanted else ""

    def cube_notes(self, summary: Mapping[str, Any]) -> list[str]:
        """What to say of a cube that has just been written."""
        return []

    def table_lines(self, result: Any, names: list[str]) -> dict[str, str]:
        """Which of these variables a table shows, each with its words."""
        has_dropout = "dropout" in result.coords and result["dropout"].values.any()
        if self.formula_size in result and not has_dropout:
            names = [name for name in names if not name.endswith("_enrol")] or names
        return long_names(result, names)


def long_names(result: Any, names: list[str]) -> dict[str, str]:
    return {name: result.variables[name].attrs["long_name"] for name in names}
