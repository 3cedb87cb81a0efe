"""`envelope`: what if my inputs are wrong?"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, Unpack

import xarray as xr

from .._engine.problem import Kernel
from .._engine.run import RunOptions
from .._errors import InputError
from .._kernels.boundary import RULES
from .._kernels.envelope import RATES, VARIABLES, EnvelopeKernel
from .._power.method import Columns
from .._searches.envelope import VerifiedEnvelope
from .._studies.association.study import Association
from .._studies.goals.study import Goals
from .._vocabulary.inputs import COUNTS, DEFAULT_LIMITS, DEFAULT_SAMPLING, NOT_PLAIN
from .analyses import add_analysis
from .arguments import Arguments, answered_by
from .choices import one_of
from .grid import Axis, Estimands, Range
from .question import Question, one_at_a_time
from .rules import ends, refuse_unenumerated
from .size_check import SizeCheck


def _value_or_range(rate: str, value: Any, extent: Any) -> dict[str, Any]:
    if (value is None) == (extent is None):
        raise InputError(f"give {rate}_range, or {rate} to hold it fixed, but not both")
    return ends(rate, extent) if value is None else {rate: value}


def _extremes(columns: Columns) -> Iterator[Columns]:
    """Each size where it falls; and the greatest, which is to serve everywhere, at the corners."""
    for end in ("max", "min"):
        yield {"n": columns[f"n_{end}"], **{rate: columns[f"{rate}_at_{end}"] for rate in RATES}}
    if "tp" not in columns:
        sides = [[r] if r in columns else [f"{r}_from", f"{r}_to"] for r in RATES]
        for corner in itertools.product(*sides):
            yield {
                "n": columns["n_max"],
                **{r: columns[c] for r, c in zip(RATES, corner, strict=True)},
            }


def _envelope(given: Arguments) -> xr.Dataset:
    rule, region = one_of("rule", given["rule"], (*RULES, "exact")), dict[str, Any]()
    ranges = {rate: given.get(f"{rate}_range") for rate in RATES}
    if given.keys() & set(COUNTS):
        if given.keys() & {"se", "sp"}:
            raise InputError("pilot counts take the place of se and sp: give one or the other")
        region = {name: given.get(name) for name in (*COUNTS, "confidence")}
        ranges |= {rate: given.get(f"{rate}_range", DEFAULT_LIMITS) for rate in ("se", "sp")}
    for rate in RATES:
        region |= _value_or_range(rate, given.get(rate), ranges[rate])
    if goals := given.for_goals():
        from .._searches.goals import SampledEnvelope  # SciPy is slow to import

        own = goals.grid(Goals.chosen(goals), region | goals.numbers(without=["confidence"]))
        kernel = one_at_a_time(
            SampledEnvelope(own.study, rule), (*VARIABLES, "exact_power", "status")
        )
        return own.run("envelope", kernel, given.options, rule=rule)
    grid = given.grid(Association.chosen(given), region | given.numbers(without=["confidence"]))
    add_analysis(grid, given.get("analysis"), several=rule == "exact")
    if rule == "exact":
        refuse_unenumerated(grid, 'the rule "exact"')
        search = one_at_a_time(VerifiedEnvelope(grid.study), (*VARIABLES, "status"))
        return grid.run("envelope", search, given.options, rule=rule)
    kernel = Kernel(
        EnvelopeKernel(grid.study, rule), (*VARIABLES, "status"), tile_points=8, chunk_points=256
    )
    advice = 'The rule "exact" finds the least and the greatest verified size.'
    if not grid.inputs.keys().isdisjoint(NOT_PLAIN):
        advice = "Check the worst case with design, which verifies its size."
    check = SizeCheck((), _extremes, advice)
    question = Question(
        "envelope", grid, VARIABLES, lambda *_: kernel, check, {"rule": rule}, gives_a_size=False
    )
    return question.answer(None, given.options)


@answered_by(_envelope)
def envelope(
    *,
    se_range: Range | None = None,
    sp_range: Range | None = None,
    prevalence_range: Range | None = None,
    se: Axis | None = None,
    sp: Axis | None = None,
    prevalence: Axis | None = None,
    tp: Axis | None = None,
    fn: Axis | None = None,
    fp: Axis | None = None,
    tn: Axis | None = None,
    confidence: Axis = 0.95,
    rule: str = "final",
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
    analysis: str | Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """`n_min` and `n_max` over a region of inputs, and where they fall (`se_at_max`, ...).

    The region is a box, with a range or a fixed value for each of Se, Sp and prevalence. Pilot
    counts `tp`, `fn`, `fp` and `tn` replace the first two by their joint score region at this
    `confidence`, cut at `se_range` and `sp_range` (0.001 to 0.999 by default; the status is
    `at_bound` if the worst case is on that cut). The inside is searched as well as the corners.

    No size covers a region that reaches chance (`no_better_than_chance`), or the null or a pole
    of the continuity correction (`infeasible`): `n_max` is then NaN. `rule` is "final" or
    "wald" for the formula's sizes, with a warning if one lacks its true power; or "exact" for the
    verified size by the `analysis`, which is sampled over the region. The other arguments are
    those of `design` and `goals`. With goals, `exact_power` is that of `n_max` at the worst case.

    >>> box = dict(se_range=(0.94, 0.97), sp_range=(0.87, 0.99), prevalence_range=(0.26, 0.53))
    >>> int(envelope(**box, estimand="RD").n_max)
    166
    """
