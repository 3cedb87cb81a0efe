"""`envelope`: what if my inputs are wrong?"""

from collections.abc import Sequence
from typing import Any, Unpack

import xarray as xr

from .._arguments.call import Arguments, answered_by
from .._arguments.combinations import ends, refuse_sd_ratio
from .._arguments.grid import Axis, Estimands, Range
from .._arguments.rule import add_rule
from .._arguments.studies import StudyOptions, study_asked
from .._errors import InputError
from .._questions.envelope import envelope_kernel
from .._vocabulary.inputs import COUNTS, DEFAULT_LIMITS, DEFAULT_SAMPLING

_OF_THE_TEST = ("auc", "threshold", "se", "sp")


def _value_or_range(name: str, given: Arguments) -> dict[str, Any]:
    """Return one input of the region: its fixed value, or the two ends of its range."""
    if (name in given) == (f"{name}_range" in given):
        raise InputError(f"give {name}_range, or {name} to hold it fixed, but not both")
    return {name: given[name]} if name in given else ends(name, given[f"{name}_range"])


def _tests_in_the_region(given: Arguments) -> dict[str, Any]:
    """Return the inputs that say which tests the region holds: rates, a curve or pilot counts."""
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
    study, given = study_asked(given, "envelope")
    region = _tests_in_the_region(given) | _value_or_range("prevalence", given)
    grid = given.grid(study, region | given.numbers(without=["confidence", "sd_ratio"]))
    rule = add_rule(grid, given)
    kernel = envelope_kernel(study, grid.inputs, grid.traits, rule, "rule" in given)
    return grid.run("envelope", kernel, given.options, rule=rule)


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
    dropout: Axis | None = None,
    target: Axis | None = None,
    **options: Unpack[StudyOptions],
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

    It takes the inputs of `goals`, `survival`, `compare` or `precision` in place of an estimand. A
    power that is simulated is `empirical_power`.

    Args:
        rule: "exact" finds the extremes of the smooth size, and verifies the sizes around them.
            "refined" stops before that: it is the default past 10,000 cells (16 if they are
            simulated), and for an estimand with censoring or clusters.
            "final" and "wald" give the paper's sizes, which may lack their power, and the first has
            none across a pole of the continuity correction. The other arguments are those of
            `design`.

    >>> box = dict(auc_range=(0.75, 0.85), threshold_range=(0.5, 1.5), prevalence=0.1)
    >>> found = envelope(**box, estimand="logHR")
    >>> int(found.n_max), float(found.auc_at_max), float(found.threshold_at_max)
    (227, 0.75, 1.5)
    """
