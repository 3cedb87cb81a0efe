"""`envelope`: what if my inputs are wrong?"""

from collections.abc import Sequence
from typing import Any, Unpack

import xarray as xr

from .._arguments.call import Arguments, answered_by
from .._arguments.combinations import ends, refuse_sd_ratio, refuse_unenumerated
from .._arguments.grid import Axis, Estimands, LabelledGrid, Range
from .._arguments.rule import rule_for, run_by_rule
from .._engine.problem import Kernel
from .._engine.run import RunOptions
from .._errors import InputError
from .._questions.envelope import PLACES, EnvelopeKernel, envelope_variables
from .._questions.finished_envelope import FinishedEnvelope
from .._studies.association.study import Association
from .._studies.goals.study import Goals
from .._vocabulary.inputs import CLUSTERS, COUNTS, DEFAULT_LIMITS, DEFAULT_SAMPLING

_OF_THE_TEST = ("auc", "threshold", "se", "sp")


def _value_or_range(name: str, given: Arguments) -> dict[str, Any]:
    if (name in given) == (f"{name}_range" in given):
        raise InputError(f"give {name}_range, or {name} to hold it fixed, but not both")
    return {name: given[name]} if name in given else ends(name, given[f"{name}_range"])


def _tests_in_the_region(given: Arguments) -> dict[str, Any]:
    """The inputs that say which tests it holds."""
    named = [name for name in _OF_THE_TEST if given.keys() & {name, f"{name}_range"}]
    if "auc" not in named:
        refuse_sd_ratio(given["sd_ratio"])
    if given.keys() & set(COUNTS):
        if given.keys() & {"se", "sp"} or {"auc", "threshold"} & set(named):
            raise InputError("pilot counts take the place of se and sp: give one or the other")
        region = {name: given.get(name) for name in (*COUNTS, "confidence")}
        for rate in ("se", "sp"):
            region |= ends(rate, given.get(f"{rate}_range", DEFAULT_LIMITS))
        return region
    if not {"auc", "threshold"} & set(named):
        return _value_or_range("se", given) | _value_or_range("sp", given)
    if named[0] != "auc" or len(named) != 2:
        raise InputError(
            "give auc with one of threshold, se and sp, each as a value or as a range; "
            f"got {' and '.join(named)}"
        )
    curve = {**_value_or_range("auc", given), "sd_ratio": given["sd_ratio"]}
    return curve | _value_or_range(named[1], given)


def _envelope(given: Arguments) -> xr.Dataset:
    region = _tests_in_the_region(given) | _value_or_range("prevalence", given)
    own, kind = (goals, Goals) if (goals := given.for_goals()) else (given, Association)
    numbers = region | own.numbers(without=["confidence", "sd_ratio"])
    grid: LabelledGrid[Any] = own.grid(kind.chosen(own), numbers)
    rule = rule_for(given, grid, can_be_summed="censoring" not in grid.inputs)
    is_asked, is_simulated = given.get("rule") == "exact", not given.keys().isdisjoint(CLUSTERS)
    if is_asked and grid.estimands and not is_simulated:
        refuse_unenumerated(grid, 'the rule "exact"')

    def finished(smooth: Kernel) -> FinishedEnvelope:
        return FinishedEnvelope(grid.study, smooth, rule == "exact", must_be_verified=is_asked)

    names = (*envelope_variables(grid.inputs), "status")
    smooth = Kernel(EnvelopeKernel(grid.study, rule), names, tile_points=8, chunk_points=256)
    places = (*PLACES["min"], *PLACES["max"])
    return run_by_rule("envelope", given, grid, rule, smooth, places, finished)


@answered_by(_envelope)
def envelope(
    *,
    se_range: Range | None = None,
    sp_range: Range | None = None,
    prevalence_range: Range | None = None,
    se: Axis | None = None,
    sp: Axis | None = None,
    prevalence: Axis | None = None,
    auc_range: Range | None = None,
    threshold_range: Range | None = None,
    auc: Axis | None = None,
    threshold: Axis | None = None,
    sd_ratio: Axis = 1.0,
    tp: Axis | None = None,
    fn: Axis | None = None,
    fp: Axis | None = None,
    tn: Axis | None = None,
    confidence: Axis = 0.95,
    rule: str | None = None,
    se_goal: Axis | None = None,
    sp_goal: Axis | None = None,
    ppv_goal: Axis | None = None,
    npv_goal: Axis | None = None,
    estimand: Estimands = None,
    power: Axis = 0.8,
    alpha: Axis = 0.05,
    sides: Axis = 2,
    null: Axis = 0.0,
    null_ratio: Axis | None = None,
    min_events: Axis = 10,
    censoring: Axis = 0.0,
    sampling: str = DEFAULT_SAMPLING,
    controls_per_case: Axis | None = None,
    design_effect: Axis | None = None,
    clusters: Axis | None = None,
    analysis: str | Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """`n_min` and `n_max` over a region of inputs, and where they fall (`se_at_max`, ...).

    The region is a box, with a range or a fixed value for each of Se, Sp and prevalence. The AUC
    may take the place of Se or of Sp, or with the threshold of both. Pilot counts `tp`, `fn`, `fp`
    and `tn` replace Se and Sp by their joint score region at this `confidence`, cut at `se_range`
    and `sp_range` (0.001 to 0.999 by default; the status is `at_bound` if the worst case is on that
    cut). The inside is searched as well as the corners.

    The sizes are verified ones, and `exact_power` is that of `n_max` at the worst case. No size
    covers a region that reaches chance (`no_better_than_chance`), or the null or a goal
    (`infeasible`): `n_max` is then NaN.

    Args:
        rule: "exact" finds the extremes of the smooth size, and verifies the sizes around them.
            "refined" stops before that: it is the default past 10,000 cells (16 with
            clusters), and with censoring.
            "final" and "wald" give the paper's sizes, which may lack their power, and the first has
            none across a pole of the continuity correction. The other arguments are those of
            `design` and `goals`.

    >>> box = dict(auc_range=(0.75, 0.85), threshold_range=(0.5, 1.5), prevalence=0.1)
    >>> found = envelope(**box, estimand="logHR")
    >>> int(found.n_max), float(found.auc_at_max), float(found.threshold_at_max)
    (227, 0.75, 1.5)
    """
