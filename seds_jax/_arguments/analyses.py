"""The test that a study of association is planned for: the one that is named, or the default.

The default holds its level. It is Fisher's mid-p test where that applies, and otherwise r*.
"""

import functools
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from .._engine.problem import InputArray
from .._errors import InputError
from .._studies.effects import is_zero_without_association
from .._vocabulary.inputs import (
    CONDITIONAL_ANALYSES,
    OF_NO_ASSOCIATION,
    TABLE_ANALYSES,
    TIMED_ANALYSES,
)
from .choices import listed, one_of
from .grid import LabelledGrid


def _differs(grid: LabelledGrid[Any], name: str, usual: float) -> InputArray:
    """Mark the cells in which an input is not at its usual value."""
    dims, values = grid.inputs.get(name, ((), usual))
    return InputArray(dims, np.asarray(values != usual))


def _obstacles(grid: LabelledGrid[Any], analysis: str) -> Iterator[tuple[InputArray, str]]:
    """Yield each reason why this analysis cannot be made, after the cells that it applies to."""
    if analysis in OF_NO_ASSOCIATION:
        yield _differs(grid, "null", 0), "tests for no association, and takes no other null"
        yield _differs(grid, "censoring", 0), "needs full follow-up, and takes no censoring"
        unusual = [e.name for e in grid.estimands if not is_zero_without_association(e)]
        if unusual:
            names = grid.coords["estimand"]
            cells = InputArray(tuple(map(str, names.dims)), np.isin(names.values, unusual))
            yield cells, f"tests for no association, where {unusual[0]} is not 0"
    if analysis in CONDITIONAL_ANALYSES:
        dims, effect = grid.inputs.get("design_effect", ((), 1))
        for cells in (InputArray(dims, np.asarray(effect > 1)), _differs(grid, "clusters", 0)):
            yield cells, "needs independent patients, and not clusters"
        if "adjusted_effect" in grid.inputs:
            everywhere = InputArray((), np.array(True))
            yield everywhere, "is of one table, and cannot adjust for covariates"


def refuse_unfit(grid: LabelledGrid[Any], analysis: str, *, everywhere: bool = False) -> None:
    """Raise if the analysis cannot be made in some cell; with `everywhere`, only if in none."""
    for cells, reason in _obstacles(grid, analysis):
        is_unfit = cells.values.all() if everywhere else cells.values.any()
        if is_unfit:
            raise InputError(f'the {analysis} analysis {reason}: use "r_star"')
    is_weighted = "censoring" in grid.inputs or grid.study.sampling.is_sample
    if analysis == "r_star" and "adjusted_effect" in grid.inputs and is_weighted:
        raise InputError(
            "covariates with censoring or sampling need a weighted regression, for which we know "
            'no test that holds its level: to plan for its Wald test, give analysis="wald"'
        )


def add_default_analysis(grid: LabelledGrid[Any]) -> None:
    """Label each cell of the grid with the default analysis that it would have alone."""
    unfit = [cells for cells, _ in _obstacles(grid, "mid_p") if cells.values.any()]
    if not unfit:
        grid.add_label("analysis", "mid_p", str)
        return
    refuse_unfit(grid, "r_star")
    if not any(cells.values.all() for cells in unfit):
        needs_r_star = functools.reduce(operator.or_, (xr.Variable(*cells) for cells in unfit))
        if not needs_r_star.values.all():
            grid.add_label_by_cell("analysis", ("mid_p", "r_star"), needs_r_star)
            return
    grid.add_label("analysis", "r_star", str)


def add_analysis(grid: LabelledGrid[Any], given: Any, *, several: bool) -> None:
    """Check and record the planned test. Some functions take `several`, as a dimension."""
    if given is None:
        add_default_analysis(grid)
        return
    for name in listed("analysis", given):
        if name in TIMED_ANALYSES:
            raise InputError(
                f"the {name} analysis is of times to an event: size it with survival, which takes "
                "the accrual and the follow-up"
            )
    names = [one_of("analysis", name, TABLE_ANALYSES) for name in listed("analysis", given)]
    for name in names:
        refuse_unfit(grid, name)
    if len(names) > 1 and not several:
        raise InputError("analysis takes one name here: exact compares several")
    grid.add_label("analysis", given if several else names[0], str)
