"""`design` and `sweep`: the closed forms, for one study or a grid of them."""

from collections.abc import Sequence
from typing import Any, Unpack

import xarray as xr

from .._arguments.analyses import add_analysis
from .._arguments.answer import size_question
from .._arguments.call import Arguments, answered_by
from .._arguments.combinations import refuse_chance
from .._arguments.grid import Axis, Estimands, LabelledGrid
from .._cautions import warn_of
from .._engine.run import RunOptions
from .._errors import CautionWarning, warn
from .._studies.association.study import Association
from .._vocabulary.inputs import DEFAULT_SAMPLING
from .._vocabulary.variables import FOLLOWING, REFINED

_NULL_SAMPLE = 1 << 15


def _grid(given: Arguments) -> LabelledGrid[Association]:
    """`n` is the last dimension of these results."""
    numbers = given.numbers_of_a_test()
    in_order = {name: numbers[name] for name in sorted(numbers, key=lambda name: name == "n")}
    return given.grid(Association.chosen(given), in_order)


def closed_form(grid: LabelledGrid[Association], variables: Any) -> xr.Dataset:
    """Design variables that another function needs for itself, computed here and in float64."""
    return size_question("design", grid).answer(variables, {})


def check_null(grid: LabelledGrid[Association], result: xr.Dataset) -> xr.Dataset:
    """Warn of an effect below the null, although the result does not hold the effect."""
    if "null" in grid.inputs and "effect" not in result:
        warn_of(closed_form(grid.thinned(_NULL_SAMPLE), "effect"))
    return result


def _design(given: Arguments) -> xr.Dataset:
    grid = _grid(given)
    refuse_chance(grid)
    add_analysis(grid, given.get("analysis"), several=False)
    question = size_question("design", grid)
    return check_null(grid, question.answer(given.get("variables"), given.options))


@answered_by(_design)
def design(
    *,
    se: Axis | None = None,
    sp: Axis | None = None,
    auc: Axis | None = None,
    threshold: Axis | None = None,
    sd_ratio: Axis = 1.0,
    roc: Any = None,
    prevalence: Axis,
    estimand: Estimands = None,
    power: Axis = 0.8,
    alpha: Axis = 0.05,
    sides: Axis = 2,
    null: Axis = 0.0,
    null_ratio: Axis | None = None,
    min_events: Axis = 10,
    dropout: Axis = 0.0,
    censoring: Axis = 0.0,
    reference_se: Axis | None = None,
    reference_sp: Axis | None = None,
    sampling: str = DEFAULT_SAMPLING,
    controls_per_case: Axis | None = None,
    r_squared: Axis | None = None,
    adjusted_effect: Axis | None = None,
    design_effect: Axis | None = None,
    clusters: Axis | None = None,
    n: Axis | None = None,
    half_width: Axis = 0.1,
    analysis: str | None = None,
    variables: str | Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The size to plan a study with, and its risks, effect and power.

    Plan with `n_verified`, and enrol `n_verified_enrol`. Its true power is `n_verified_power`, and
    `verified_by` says how that was found. They come for up to 10,000 cells, of which 16 may need
    simulating; for more, name them in `variables`. Until you do, `n_refined` leads. It is smooth
    and quick, and nearly always within 2 patients or 1% of the verified size.

    The paper's size, `n_final`, is the greatest of the Wald size, (z(1 - alpha / sides) +
    z(power))^2 v / (effect - null)^2, its continuity-corrected form, and the size with `min_events`
    events. It may lack its power.

    Any number may be a sequence, which becomes a dimension of its own name, or a DataArray,
    which broadcasts by its dimensions.

    Args:
        se, sp, auc, threshold: `se` and `sp`; or `auc` with one of the others, on the binormal
            ROC whose score SD with the event is `sd_ratio` times that without.
        roc: in place of those, your own curve: a table or a file with the columns cutoff, se and
            sp, or the result of `pilot`. The result then has the dimension `cutoff`.
        prevalence: the risk of the outcome in the study population.
        estimand: "RD", "logRR", "logOR", "logHR" or a `core.contrast`; all four by default.
        power, alpha, sides: the target and the test. One-sided means effect > null.
        null: the effect under H0 on the working scale, so log(2) for a hazard ratio of 2.
        null_ratio: in place of `null`, that ratio itself.
        min_events: the least expected number of observed events.
        dropout: the fraction enrolled but not evaluable; it changes only the sizes to enrol.
        censoring: the chance of being censored before the horizon.
        reference_se, reference_sp: those of an imperfect reference standard. Every variable is then
            of the study as it is seen, whose rates are the coordinates `apparent_se`, `apparent_sp`
            and `apparent_prevalence`.
        sampling, controls_per_case: "nested" assays a cohort's cases and so many non-cases for
            each, and its sizes count the cohort. "case_control" takes the prevalence as known, and
            its sizes count specimens. Both return `n_assays`, and take no censoring.
        design_effect, clusters: how many times clustering multiplies the variance, and the number
            of sites; without that, the clusters are taken to be small. The verified size is
            simulated, for the test that `analyse` makes of a `cluster` column.
        r_squared: covariates divide the variance by 1 - r_squared, and scale the verified size.
        adjusted_effect: the effect expected after adjustment, on the scale of `null`. `r_squared`
            needs it.
        n: evaluable patients at which to give the power and the interval.
        half_width: the geometric mean of the half-widths of PPV and NPV that `n_precision` buys,
            so one of them is wider; `precision` sizes each by itself.
        analysis: the planned test. The default holds its level: it is "mid_p", Fisher's mid-p
            test; or "r_star", an adjusted likelihood-ratio test, for another null, censoring,
            clusters or covariates. The others are "wald" (the paper's), "score" and "fisher".
        variables: those to compute; all by default. `status` is always there.
        options: `store`, `overwrite`, `repair`, `extend`, `dtype`, `device`, `scheduler` and
            `progress`.

    >>> found = design(se=0.82, sp=0.68, prevalence=0.072, estimand="logHR", dropout=0.1)
    >>> int(found.n_verified), int(found.n_verified_enrol)
    (155, 173)
    """


def _sweep(given: Arguments) -> xr.Dataset:
    grid = _grid(given)
    add_analysis(grid, given.get("analysis"), several=True)
    result = size_question("sweep", grid).answer(given["variables"], given.options)
    verified = (*grid.study.verified_variables(grid.inputs), *REFINED, *FOLLOWING)
    names_another = "analysis" in given and grid.choices("analysis") != ("wald",)
    if names_another and result.keys().isdisjoint(verified):
        warn(
            "These values are by Wald's formula, whatever the analysis: ask for n_refined.",
            CautionWarning,
        )
    return check_null(grid, result)


@answered_by(_sweep)
def sweep(
    *,
    se: Axis | None = None,
    sp: Axis | None = None,
    auc: Axis | None = None,
    threshold: Axis | None = None,
    sd_ratio: Axis = 1.0,
    roc: Any = None,
    prevalence: Axis,
    estimand: Estimands = None,
    power: Axis = 0.8,
    alpha: Axis = 0.05,
    sides: Axis = 2,
    null: Axis = 0.0,
    null_ratio: Axis | None = None,
    min_events: Axis = 10,
    dropout: Axis = 0.0,
    censoring: Axis = 0.0,
    reference_se: Axis | None = None,
    reference_sp: Axis | None = None,
    sampling: str = DEFAULT_SAMPLING,
    controls_per_case: Axis | None = None,
    r_squared: Axis | None = None,
    adjusted_effect: Axis | None = None,
    design_effect: Axis | None = None,
    clusters: Axis | None = None,
    n: Axis | None = None,
    half_width: Axis = 0.1,
    analysis: str | Sequence[str] | None = None,
    variables: str | Sequence[str] = ("efficiency", "n_final", "n_refined"),
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """`design` for large grids: only the `variables` asked for, and `status`, are computed.

    A cell with no answer is NaN, and its status says why. With `store=` the result streams into
    a zarr cube, which an interrupted call resumes. The default size is `n_refined`, which is
    nearly always within 2 patients or 1% of `n_verified`, the one to sign. The paper's `n_final`
    alone is hundreds of times quicker, and may lack its power. `analysis` may name several tests.

    >>> grid = dict(auc=0.7, threshold=[0.5, 1.6], prevalence=0.05, estimand="HR")
    >>> sweep(**grid).n_refined.values
    array([499., 819.])
    """
