"""`design`: does the test predict the outcome? `sweep` and `exact` are it with other defaults."""

from collections.abc import Sequence
from typing import Any, Unpack

import xarray as xr

from .._arguments.analyses import add_analysis
from .._arguments.answer import size_question
from .._arguments.call import Arguments, answered_by
from .._arguments.combinations import refuse_chance, refuse_unenumerated
from .._arguments.grid import Axis, Estimands, LabelledGrid
from .._cautions import warn_of
from .._engine.run import RunOptions
from .._errors import CautionWarning, warn
from .._studies.association.study import Association
from .._studies.worth import worth_variables
from .._vocabulary.inputs import DEFAULT_SAMPLING
from .._vocabulary.variables import FOLLOWING, LEADING, REFINED

_NULL_SAMPLE = 1 << 15  # cells in which to look for an effect below the null; they take no time
_SWEPT = ("efficiency", "n_final", "n_refined")  # the default variables of `sweep`
# The default variables of `exact`: those at n, and the further ones where no n is given.
_AT_N: tuple[str, ...] = (
    *("exact_power", "type1_error", "type1_upper", "type1_inflated"),
    *("achieved_power", "formula_power"),
)
_WITHOUT_N = (
    *(*LEADING, "n_final", *_AT_N),
    *("n_verified_type1_error", "n_verified_type1_upper", "n_verified_fisher"),
    *("n_exact", "n_exact_power", "n_exact_type1_error"),
)


def _grid(given: Arguments, *, several_analyses: bool) -> LabelledGrid[Association]:
    """Span the grid of a study of association. `n` is its last dimension."""
    numbers = given.numbers_of_a_test()
    if "n" in numbers and "half_width" in numbers:
        numbers["n"] = numbers.pop("n")
    grid = given.grid(Association.chosen(given), numbers)
    add_analysis(grid, given.get("analysis"), several=several_analyses)
    return grid


def closed_form(grid: LabelledGrid[Association], variables: Any) -> xr.Dataset:
    """Compute design variables that another function needs for itself, in memory and in float64."""
    return size_question("design", grid).answer(variables, {})


def _sizes(
    function: str, grid: LabelledGrid[Association], variables: Any, options: RunOptions, **how: bool
) -> xr.Dataset:
    """Compute the result, and warn of an effect below the null even if it is not asked for."""
    result = size_question(function, grid, **how).answer(variables, options)
    if "null" in grid.inputs and "effect" not in result:
        warn_of(closed_form(grid.thinned(_NULL_SAMPLE), "effect"))
    return result


def _design(given: Arguments) -> xr.Dataset:
    grid = _grid(given, several_analyses=False)
    refuse_chance(grid)
    return _sizes("design", grid, given.get("variables"), given.options)


def _sweep(given: Arguments) -> xr.Dataset:
    grid = _grid(given, several_analyses=True)
    variables = given["variables"]
    if variables is _SWEPT:
        variables = (*variables, *worth_variables(grid.inputs))
    result = _sizes("sweep", grid, variables, given.options, verifies_unasked=False)
    _, verified, on_request, _ = grid.study.variables(grid.inputs)
    names_another = "analysis" in given and grid.choices("analysis") != ("wald",)
    if names_another and result.keys().isdisjoint((*verified, *on_request, *REFINED, *FOLLOWING)):
        warn(
            "These values are by Wald's formula, whatever the analysis: ask for n_refined.",
            CautionWarning,
        )
    return result


def _exact(given: Arguments) -> xr.Dataset:
    grid = _grid(given, several_analyses=True)
    refuse_chance(grid)
    refuse_unenumerated(grid, "exact")
    usual = _AT_N if "n" in given else _WITHOUT_N
    if worth_variables(grid.inputs):
        usual = (*usual, "cost", "n_verified_cost")
    variables = given.get("variables", usual)
    return _sizes("exact", grid, variables, given.options, sums_only=True)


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
    risk_threshold: Axis | None = None,
    source_prevalence: Axis | None = None,
    cost_per_patient: Axis | None = None,
    cost_per_screen: Axis | None = None,
    cost_per_assay: Axis | None = None,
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
        risk_threshold: the risk t at which one would act. `net_benefit` is then prevalence Se -
            (1 - prevalence) (1 - Sp) t / (1 - t), with the true rates and before any enrichment.
        cost_per_patient, cost_per_assay: with either, `cost` goes with `n_enrol`.
        source_prevalence, cost_per_screen: the prevalence before enrichment, and the cost of each
            person who is screened out.
        variables: those to compute; all by default. `status` is always there.
        options: `store`, `overwrite`, `repair`, `extend`, `dtype`, `device`, `scheduler` and
            `progress`.

    >>> found = design(se=0.82, sp=0.68, prevalence=0.072, estimand="logHR", dropout=0.1)
    >>> int(found.n_verified), int(found.n_verified_enrol)
    (155, 173)
    """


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
    risk_threshold: Axis | None = None,
    source_prevalence: Axis | None = None,
    cost_per_patient: Axis | None = None,
    cost_per_screen: Axis | None = None,
    cost_per_assay: Axis | None = None,
    variables: str | Sequence[str] = _SWEPT,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """`design` for large grids: only the `variables` asked for, and `status`, are computed.

    A cell with no answer is NaN, and its status says why. With `store=` the result streams into
    a zarr cube, which an interrupted call resumes. The default size is `n_refined`, which is
    nearly always within 2 patients or 1% of `n_verified`, the one to sign. The paper's `n_final`
    alone is hundreds of times quicker, and may lack its power. `analysis` may name several tests.
    The default variables also have `net_benefit` and `cost`, if their inputs are given.

    >>> grid = dict(auc=0.7, threshold=[0.5, 1.6], prevalence=0.05, estimand="HR")
    >>> sweep(**grid).n_refined.values
    array([499., 819.])
    """


@answered_by(_exact)
def exact(
    *,
    se: Axis | None = None,
    sp: Axis | None = None,
    auc: Axis | None = None,
    threshold: Axis | None = None,
    sd_ratio: Axis = 1.0,
    prevalence: Axis,
    n: Axis | None = None,
    estimand: Estimands = None,
    power: Axis = 0.8,
    alpha: Axis = 0.05,
    sides: Axis = 2,
    null: Axis = 0.0,
    null_ratio: Axis | None = None,
    min_events: Axis = 10,
    dropout: Axis = 0.0,
    reference_se: Axis | None = None,
    reference_sp: Axis | None = None,
    sampling: str = DEFAULT_SAMPLING,
    controls_per_case: Axis | None = None,
    analysis: str | Sequence[str] | None = None,
    source_prevalence: Axis | None = None,
    cost_per_patient: Axis | None = None,
    cost_per_screen: Axis | None = None,
    cost_per_assay: Axis | None = None,
    variables: str | Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """`design` for the true power alone, summed over all but 1e-10 of the tables in every cell.

    `exact_power`, `type1_error` (at the same test-positive fraction and prevalence), the part of
    it that favours the test (`type1_upper`) and `formula_power` are at `n`, which
    is at most a million, or else at the formula's `n_final`. Follow-up is complete, and a table
    with an empty row or column never rejects.

    Without `n` there are two sizes whose power, and that of the next 20, reaches the target.
    `n_verified` is the least from the paper's size upwards, and the one to plan with. `n_exact` is
    the least of all, and ignores the events floor. Past the limit the status is `too_large`.
    Past 20,000 an expansion, good to 0.001, stands in where every cell is full: see `verified_by`.
    `type1_inflated` marks, at any of these sizes, an error above 1.2 alpha, or a `type1_upper`
    above 1.2 alpha / sides.

    A case-control study has the nearest whole number of cases to n / (1 + controls_per_case). A
    nested one is enumerated up to 200 expected cases. Both, and Wald's test of your own contrast,
    have a limit of 20,000.

    Args:
        analysis: one or several of "mid_p", "r_star", "wald" (which adds 1/4 to every cell when the
            smallest is at most 1), "score" (Pearson's, uncorrected) and "fisher". Only "r_star" and
            "wald" take a `null` other than 0. The default is that of `design`.
        variables: those to compute, if not these. The other arguments are those of `design`.

    >>> found = exact(se=0.4, sp=0.82, prevalence=0.05, estimand="logHR")
    >>> int(found.n_final), int(found.n_verified)
    (568, 681)
    """
