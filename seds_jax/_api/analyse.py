"""`analyse`: what did the finished study show?"""

import datetime
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Unpack

import numpy as np
import xarray as xr

from .._arguments.analyses import add_analysis
from .._arguments.call import Arguments, answered_by
from .._arguments.choices import estimand_named, listed, one_of
from .._arguments.domains import single
from .._arguments.finished_study import (
    patients_in,
    positives,
    refuse_file_arguments_without_a_file,
    result_of,
)
from .._arguments.grid import Axis, Estimands, LabelledGrid
from .._data_files.patients import Patients
from .._engine.problem import Convention, Kernel
from .._engine.run import RunOptions
from .._errors import InputError
from .._finished_study.follow_up import Effect, Group, hazard_ratio, risk_by, wald_contrast
from .._finished_study.sentence import sentence
from .._finished_study.table import FACTORS, Findings, finding_variables
from .._studies.association.study import Association
from .._studies.goals.terms import goals_in
from .._studies.goals.verdict import check_interval
from .._studies.sampling import SamplingScheme
from .._vocabulary.inputs import ANALYSES, COUNTS, DEFAULT_SAMPLING, TIMED_ANALYSES
from ..core import LOG_HR
from ..core.sites import Sites
from .analyse_classes import analyse_classes
from .analyse_pairs import PAIRED_DATA, analyse_pairs


def _groups(patients: Patients, positive: np.ndarray) -> tuple[Group, Group]:
    """Split the patients into test-positives and test-negatives. With no times, all end at 0."""
    time = np.zeros(positive.size) if patients.time is None else patients.time
    return (
        Group(time[positive], patients.event[positive], patients.competing[positive]),
        Group(time[~positive], patients.event[~positive], patients.competing[~positive]),
    )


class _Table(NamedTuple):
    """A finished study's 2x2 table, with whatever else its analysis needs from its file."""

    counts: dict[str, Any]
    # Inputs that exist only if patients were censored before the horizon: `FACTORS` and their share
    censored: dict[str, float]
    sites: Sites | None = None
    groups: tuple[Group, Group] | None = None
    horizon: float = np.inf


def _refuse_unknown_risk(group: Group, result: str, horizon: float) -> None:
    """Raise if the follow-up of those with this test result ends in censoring, too early."""
    last = group.time.max(initial=0)
    if last < horizon and not (group.event | group.competing)[group.time == last].all():
        raise InputError(
            f"no test-{result} patient is followed to the horizon {horizon:g}, so their risk by "
            f"then is unknown: their follow-up ends at {last:g}"
        )


def _counts_at_horizon(
    groups: tuple[Group, Group], horizon: float, assumed: list[str]
) -> tuple[dict[str, float], dict[str, float]]:
    """Return a `_Table`'s `counts` and `censored`. Any estimate of a risk is noted in `assumed`."""
    lost = sum(group.lost_before(horizon) for group in groups) if horizon < np.inf else 0
    sizes = [group.time.size for group in groups]
    cases = [float((group.event & (group.time <= horizon)).sum()) for group in groups]
    censored = {}
    if lost:
        for place, result in enumerate(("positive", "negative")):
            _refuse_unknown_risk(groups[place], result, horizon)
            risk = risk_by(groups[place], horizon)
            cases[place] = risk.chance * sizes[place]
            censored[FACTORS[place]] = sizes[place] / risk.effective_size if sizes[place] else 1
        censored["censoring"] = lost / sum(sizes)
        has_competing = any(group.competing.any() for group in groups)
        method = "Aalen-Johansen" if has_competing else "Kaplan-Meier"
        assumed.append(
            f"{lost:,} of {sum(sizes):,} patients were censored before the horizon, so the rates "
            f"and the counts come from the {method} risk in each test group"
        )
    counts = cases[0], cases[1], sizes[0] - cases[0], sizes[1] - cases[1]
    return dict(zip(COUNTS, counts, strict=True)), censored


def _sites(patients: Patients, positive: np.ndarray, horizon: float, column: str) -> Sites:
    """Sum up each site's table at the horizon, for the variance between the sites in `column`."""
    assert patients.site is not None
    is_case = patients.event
    if patients.time is not None:
        is_case = is_case & (patients.time <= horizon)
    number = int(patients.site.max()) + 1
    if number < 2:
        raise InputError(f"{column!r} names one cluster, and a variance between them needs two")
    cell = 2 * ~positive + ~is_case  # tp, fp, fn, tn
    tables = np.bincount(4 * patients.site + cell, minlength=4 * number).reshape(number, 4)
    patients.assumed.append(f"the tests and intervals allow for {number:,} clusters in {column}")
    return Sites(number, tuple(map(tuple, (1.0 * tables.T @ tables).tolist())))


def _table(patients: Patients | None, given: Arguments) -> _Table:
    """Return the study's table: from its patients, or else as the counts were given."""
    if patients is None:
        return _Table({name: given.get(name) for name in COUNTS}, censored={})
    positive = positives(patients.score, patients.levels, given)
    groups = _groups(patients, positive)
    horizon = patients.horizon or np.inf
    sites = _sites(patients, positive, horizon, given["cluster"]) if "cluster" in given else None
    counts, censored = _counts_at_horizon(groups, horizon, patients.assumed)
    if "time" in given and "horizon" not in given:
        patients.assumed.append("with no horizon, the rates count every event that was seen")
    return _Table(counts, censored, sites, groups, horizon)


def _timed_analysis(given: Arguments) -> str | None:
    """Name the log-rank or Cox analysis that is to be made; None if risks are compared."""
    if "analysis" in given:
        named = one_of("analysis", given["analysis"], ANALYSES)
        return named if named in TIMED_ANALYSES else None
    estimands = map(estimand_named, listed("estimand", given.get("estimand", LOG_HR)))
    is_of_hazards = "time" in given and "competing" not in given and {*estimands} == {LOG_HR}
    return "cox_lr" if is_of_hazards else None


def _check(given: Arguments, timed: str | None) -> None:
    """Refuse arguments that do not go together. `timed` is from `_timed_analysis`."""
    if ("data" in given) == bool(given.keys() & set(COUNTS)):
        raise InputError("give the study's file, or its counts tp, fn, fp and tn, but not both")
    for name in ("cutoff_old", "direction_old", "se_margin", "sp_margin"):
        if name in given:
            raise InputError(f"{name} is for two tests: give {' or '.join(PAIRED_DATA)}")
    refuse_file_arguments_without_a_file(given)
    if "time" not in given and (timed or "horizon" in given):
        raise InputError(
            "a horizon, or a log-rank or Cox analysis, needs a file with a time column"
        )
    if timed and "competing" in given:
        raise InputError(
            f"the {timed} analysis would censor the competing outcome, and so would not compare "
            "the cumulative incidences that were planned: leave out analysis. For the "
            "cause-specific hazard ratio, leave out competing"
        )
    if "time" in given and "horizon" not in given and (not timed or goals_in(given)):
        raise InputError(
            "with times, goals and an analysis of the risks or of cumulative incidences need the "
            "horizon"
        )


def _check_sampling(sampling: SamplingScheme, table: _Table, timed: str | None) -> None:
    """Refuse a combination of sampling, clusters and follow-up that no test here allows for."""
    needs_times = timed or table.censored
    if sampling.is_sample and needs_times:
        raise InputError("a sample is analysed as a table, with no censoring")
    if table.sites and needs_times:
        raise InputError(
            "clusters are analysed in a fully followed table: no test here allows for them with "
            "censoring before the horizon, or in a log-rank or Cox analysis"
        )
    if table.sites and not sampling.takes_clusters:
        raise InputError(f"no test here allows for clusters in a {sampling.in_words} sample")


def _check_counts(grid: LabelledGrid[Association], given: Arguments) -> None:
    """Refuse counts that are not whole, or that add up to more than the cohort."""
    if "data" not in given and any((grid.inputs[name].values % 1).any() for name in COUNTS):
        raise InputError("tp, fn, fp and tn are whole numbers of patients")
    cells = grid.unlabelled
    if "n" in given and (sum(map(cells.broadcast, COUNTS)) > cells.broadcast("n")).any():
        raise InputError(
            "n counts those who were not assayed too, and so is at least tp + fn + fp + tn"
        )


def _grid(
    study: Association, table: _Table, given: Arguments, timed: str | None
) -> LabelledGrid[Association]:
    """Span the grid of the table's counts and the test's inputs, and label it with its analysis."""
    numbers = table.counts | given.numbers(without=("data", "horizon", *COUNTS))
    if table.sites:
        numbers["clusters"] = table.sites.number
    is_of_hazards = timed or ("time" in given and "analysis" not in given)
    grid = LabelledGrid(study, given.get("estimand", LOG_HR if is_of_hazards else None), numbers)
    _check_counts(grid, given)
    for name, value in table.censored.items():
        grid.add_hidden(name, (), np.array(value))
    if timed:
        grid.add_label("analysis", timed, str)
    else:
        add_analysis(grid, given.get("analysis"), several=False)
    return grid


def _effects_from_times(
    table: _Table, given: Arguments, grid: LabelledGrid[Association]
) -> tuple[tuple[str, Effect], ...]:
    """Estimate each estimand's effect from the patients' times, if the analysis needs those."""
    groups, horizon = table.groups, table.horizon
    analysis = grid.choices("analysis")[0]
    is_of_risks = analysis == "wald" and "censoring" in grid.inputs and "competing" not in given
    if groups is None or not (is_of_risks or analysis in TIMED_ANALYSES):
        return ()
    null = single("null", given["null"])
    if is_of_risks:
        return tuple((e.name, wald_contrast(groups, e, horizon, null)) for e in grid.estimands)
    if grid.estimands != (LOG_HR,):
        raise InputError(f"the {analysis} analysis is of logHR, and of no other estimand")
    return ((LOG_HR.name, hazard_ratio(groups, analysis, null)),)


def _analyse(given: Arguments) -> xr.Dataset:
    if "case_classes" in given:
        return analyse_classes(given)
    if given.keys() & set(PAIRED_DATA):
        return analyse_pairs(given)
    timed = _timed_analysis(given)
    _check(given, timed)
    study = Association.chosen(given)
    study.sampling.check_analysed(given)
    interval = given.get("interval")
    if interval is not None:
        check_interval(interval, study.sampling, given)

    patients = patients_in(given)
    table = _table(patients, given)
    _check_sampling(study.sampling, table, timed)
    grid = _grid(study, table, given, timed)
    effects = _effects_from_times(table, given, grid)
    findings = Findings(study.sampling, interval, effects, table.sites)
    kernel = Kernel(findings, finding_variables(given), Convention.NUMPY_ARRAYS, tile_points=4096)
    words = functools.partial(sentence, is_of_incidence={"time", "competing"} <= given.keys())
    return result_of(grid, kernel, given, patients, words, "interval")


@answered_by(_analyse)
def analyse(
    data: Any = None,
    *,
    tp: Axis | None = None,
    fn: Axis | None = None,
    fp: Axis | None = None,
    tn: Axis | None = None,
    score: str | None = None,
    outcome: str | None = None,
    cutoff: float | str | None = None,
    score_old: str | None = None,
    cutoff_old: float | str | None = None,
    paired_cases: Sequence[int] | None = None,
    paired_non_cases: Sequence[int] | None = None,
    se_margin: Axis | None = None,
    sp_margin: Axis | None = None,
    direction: str = "higher",
    direction_old: str | None = None,
    event: Any = None,
    time: str | None = None,
    entry: str | None = None,
    horizon: float | str | datetime.timedelta | None = None,
    competing: Any = None,
    id: str | None = None,
    cluster: str | None = None,
    keep: str | None = None,
    ever: bool | None = None,
    count: str | None = None,
    missing: Any = None,
    levels: Sequence[Any] | None = None,
    encoding: str | None = None,
    where: Mapping[str, Any] | str | Sequence[str] | None = None,
    as_is: str | Sequence[str] | None = None,
    estimand: Estimands = None,
    analysis: str | None = None,
    alpha: Axis = 0.05,
    sides: Axis = 2,
    null: Axis = 0.0,
    null_ratio: Axis | None = None,
    se_goal: Axis | None = None,
    sp_goal: Axis | None = None,
    ppv_goal: Axis | None = None,
    npv_goal: Axis | None = None,
    case_classes: Any = None,
    interval: str | None = None,
    sampling: str = DEFAULT_SAMPLING,
    prevalence: Axis | None = None,
    n: Axis | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The planned analysis of a finished study, from its counts or from its file.

    It gives the `effect` on the working scale with Wald's interval, its `p_value` and whether the
    null is `rejected`; Se, Sp, PPV and NPV with their intervals (`se_low`, ...); and for each goal
    its one-sided `se_p_value` and `se_goal_met`, with `goals_met` for all. The attribute `sentence`
    words a single study for a results section. The tests are those whose power `design`, `goals`
    and `survival` compute. Fisher's and mid-p's two-sided p-values are twice the smaller one-sided
    ones.

    If patients were censored before the horizon, each test group's risk is Kaplan and Meier's, or
    with `competing` Aalen and Johansen's. The rates and the counts follow from those two risks.

    Args:
        data, cutoff: a file or a table as in `pilot`, and the least score that is positive.
        analysis: that of the plan. By default it is "mid_p", or "r_star" for another null,
            censoring or clusters; and "cox_lr" for the hazard ratio of a file with `time` and no
            `competing`. "cox_lr", "logrank", "cox" and "firth" use all the follow-up, with Efron's
            method for ties. The others compare the risks at the horizon.
        cluster: the column that names each patient's site. Each test then divides the counts by
            its own design effect, which the sites give, and goes by Student's t on one degree of
            freedom fewer than their number. That is the test that `design_effect` plans for.
        horizon: the time at which the risks, the rates and the goals are taken.
        interval: "exact" or "wilson" for every rate, which also chooses the goals' test. By default
            a goal's is exact, and the others are Wilson's. A goal is met if its lower limit is
            above it, so that interval has the level 1 - 2 alpha / sides.
        case_classes: the plan's further classes, whose names are values of the outcome; or with
            counts, a table with the columns name, tp, fn and se_goal. `fp` and `tn` are of those in
            no class. Each gets variables such as `adenoma_se_goal_met`, and no effect is tested.
        prevalence, n: a case-control study's known prevalence, and a nested one's whole cohort.
        score_old, cutoff_old: the old test's, for the tests of `compare`. With no cutoffs, scores
            are compared by their areas. Each measure then gets `se`, `se_old`, `se_difference`
            with its interval, the one-sided `se_p_value` and `se_goal_met`.
        direction_old: "higher" or "lower", if the old test's differs from `direction`.
        paired_cases, paired_non_cases: in place of that file, one or both. Each is four counts:
            positive by both tests, by only the new, by only the old, and by neither.

    >>> found = analyse(tp=50, fn=44, fp=14, tn=321, estimand="logHR", se_goal=0.4)
    >>> round(float(found.effect), 4), round(float(found.se_p_value), 4)
    (2.4708, 0.0066)
    """
