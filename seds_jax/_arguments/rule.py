"""The `rule` of `boundary` and `envelope`: which power counts, and whether a sum finishes it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import xarray as xr

from .._engine.problem import Convention, Kernel
from .._errors import CautionWarning, warn
from .._studies.terms import NOT_VERIFIED
from .._vocabulary.inputs import CLUSTERS, FORMULA_RULES, RULES
from .analyses import add_analysis
from .answer import MOST_VERIFIED
from .call import Arguments
from .choices import one_of
from .grid import LabelledGrid

_AT_ONCE = 2048  # designs whose sums may share their work
_SEPARATELY = 16


def rule_for(given: Arguments, grid: LabelledGrid[Any], *, can_be_summed: bool) -> str:
    """The rule that is named; or "exact", unless a sum is too slow or cannot be made.

    It also adds the analysis to the grid, if the study has one.
    """
    rule = one_of("rule", given["rule"], RULES) if "rule" in given else None
    if grid.estimands:
        add_analysis(grid, given.get("analysis"), several=rule not in FORMULA_RULES)
    if rule is not None:
        return rule
    is_simulated = not grid.inputs.keys().isdisjoint(CLUSTERS)
    most = grid.study.simulated_unasked if is_simulated and can_be_summed else MOST_VERIFIED
    if (cells := grid.unlabelled.cells) > most:
        warn(
            f"{NOT_VERIFIED} {cells:,} cells are over the {most:,} that are finished "
            'unasked, so the smooth answer stands. To finish them all, give rule="exact".',
            CautionWarning,
        )
        return "refined"
    return "exact" if can_be_summed else "refined"


def run_by_rule(
    function: str,
    given: Arguments,
    grid: LabelledGrid[Any],
    rule: str,
    smooth: Kernel,
    for_the_sum: tuple[str, ...],
    finished: Callable[[Kernel], Any],
) -> xr.Dataset:
    """Run the `smooth` kernel over the grid, and finish its answers by the sum if the rule asks.

    `finished` wraps that kernel in a function of flat arrays, which adds `exact_power`. It reads
    the kernel's further variables `for_the_sum`. A study with no estimand is wrapped under the
    formula's rules too, so that its true power stands beside the formula's answer.
    """
    if rule == "refined" or (rule != "exact" and grid.estimands):
        return grid.run(function, smooth, given.options, rule=rule)
    points = _AT_ONCE if grid.study.verifies_grids(grid.inputs) else _SEPARATELY
    kernel = Kernel(
        finished(replace(smooth, variables=(*smooth.variables, *for_the_sum))),
        (*smooth.variables[:-1], "exact_power", "status"),
        Convention.NUMPY_ARRAYS,
        tile_points=points,
        chunk_points=points,
        seconds_each=max(smooth.seconds_for(1), 1e-3),
        calls_devices=True,
    )
    return grid.run(function, kernel, given.options, rule=rule)
