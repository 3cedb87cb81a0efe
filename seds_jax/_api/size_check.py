"""Says where a size in a result lacks the power that was asked for."""

from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from .._power.method import Columns
from .._searches.shortfall import Designs, shortfall_in_words
from .._studies.association.study import Association
from .grid import LabelledGrid

# A design's variables that would be taken as a size to plan with, or as the power of one.
_SIZES = {
    "n_wald",
    "n_cc",
    "n_final",
    "n_enrol",
    "n_assays",
    "cost",
    "formula_power",
    "achieved_power",
}


class SizeCheck(NamedTuple):
    """The sizes that a function offers as enough, and what to do about one that is not."""

    # The variables that say where those sizes are, if the caller may leave any out.
    required_variables: tuple[str, ...]
    # Given a result's columns, yields its sizes `n`, each with whatever else differs from them.
    sizes: Callable[[Columns], Iterable[Columns]]
    advice: str

    def applies_to(self, variables: Collection[str]) -> bool:
        return not self.required_variables or not _SIZES.isdisjoint(variables)

    def lacking(
        self, grid: LabelledGrid[Association], variables: Collection[str]
    ) -> tuple[str, ...]:
        """What a kernel must give for the check, besides these."""
        return tuple(n for n in self.required_variables if n not in (*variables, *grid.inputs))

    def _designs_of(self, grid: LabelledGrid[Association], result: xr.Dataset) -> Designs:
        """The result's cells as flat designs, once for each set of sizes."""
        cells = grid.unlabelled
        columns = {name: cells.broadcast(name) for name in cells.inputs}
        if "estimand" in cells.label_dims:
            columns["estimand"] = np.indices(tuple(cells.result_sizes.values()), sparse=True)[0]
        columns |= {str(name): result.variables[name].values for name in result.data_vars}
        sets = [{**columns, **changes} for changes in self.sizes(columns)]
        if "approximate" in result.attrs:
            kept = (1 - columns.get("r_squared", 0)) / columns.get("design_effect", 1)
            sets = [{**each, "n": np.ceil(each["n"] * kept)} for each in sets]
        return Designs.of(grid.study, grid.estimands, grid.choices("analysis")[-1], *sets)

    def shortfall(
        self, grid: LabelledGrid[Association], result: xr.Dataset, *, single: bool
    ) -> str | None:
        text = shortfall_in_words(self._designs_of(grid, result), single=single)
        if text and "approximate" in result.attrs:
            return f"Without clusters or covariates, at the size that is as precise, {text}"
        return text
