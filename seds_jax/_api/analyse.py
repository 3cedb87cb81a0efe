"""`analyse`: what did the finished study show?"""

import datetime
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

from .._engine.problem import Convention, Kernel
from .._engine.run import RunOptions
from .._errors import InputError
from .._studies.association.study import Association
from .._studies.findings import Findings, Timed, finding_variables, sentence, timed_findings
from .._studies.goals.terms import goals_in
from .._tables.cells import in_days
from .._tables.patients import Patients
from .._vocabulary.inputs import ANALYSES, COUNTS, DEFAULT_SAMPLING, INTERVALS, TIMED_ANALYSES
from ..core import LOG_HR
from .analyse_pairs import PAIRED_DATA, analyse_pairs
from .arguments import Arguments, answered_by
from .choices import one_of
from .domains import single
from .finished import OF_A_FILE, patients_in, positives, result_of
from .grid import Axis, Estimands, LabelledGrid
from .rules import refuse_beyond_tables


def _horizon(patients: Patients, given: Arguments) -> float:
    horizon = given.get("horizon")
    if isinstance(horizon, np.timedelta64 | datetime.timedelta):
        if not patients.in_days:
            raise InputError(
                "the horizon is a duration, but the times have no units: give a number"
            )
        horizon = in_days(horizon)
    return np.inf if horizon is None else single("horizon", horizon)


def _counts(patients: Patients, positive: np.ndarray, horizon: float) -> dict[str, int]:
    """Of those whose outcome at the horizon is known."""
    case, known = patients.event, np.ones(positive.size, bool)
    if patients.time is not None and horizon < np.inf:
        case = patients.event & (patients.time <= horizon)
        known = patients.event | patients.competing | (patients.time >= horizon)
        if not known.all():
            patients.notes.append(
                f"{(~known).sum():,} patients were censored before the horizon. The effect counts "
                "them; the rates and the goals leave them out, which overstates the risks"
            )
    elif patients.time is not None:
        patients.assumed.append("with no horizon, the rates count every event that was seen")
    cells = case & positive, case & ~positive, ~case & positive, ~case & ~positive
    return {name: int((cell & known).sum()) for name, cell in zip(COUNTS, cells, strict=True)}


def _check(given: Arguments, analysis: str) -> None:
    if ("data" in given) == bool(given.keys() & set(COUNTS)):
        raise InputError("give the study's file, or its counts tp, fn, fp and tn, but not both")
    for name in (name for name in ("cutoff_old", "se_margin", "sp_margin") if name in given):
        raise InputError(f"{name} is for two tests: give {' or '.join(PAIRED_DATA)}")
    for name in (name for name in OF_A_FILE if name in given and "data" not in given):
        raise InputError(f"{name} is for a file, and counts need none")
    if "time" not in given and (analysis in TIMED_ANALYSES or "horizon" in given):
        raise InputError(
            "a horizon, or a log-rank or Cox analysis, needs a file with a time column"
        )
    if (
        "time" in given
        and "horizon" not in given
        and (analysis not in TIMED_ANALYSES or goals_in(given))
    ):
        raise InputError("with times, goals and an analysis of the risks need the horizon")


def _timed(
    patients: Patients,
    positive: np.ndarray,
    given: Arguments,
    grid: LabelledGrid[Association],
    analysis: str,
) -> Timed:
    """Empty if the table holds all that the analysis needs."""
    horizon, time = _horizon(patients, given), patients.time
    if time is None:
        return ()
    if analysis in TIMED_ANALYSES:
        horizon = np.inf
        if grid.estimands != (LOG_HR,):
            raise InputError(f"the {analysis} analysis is of logHR, and of no other estimand")
    elif (patients.event | patients.competing | (time >= horizon)).all():
        return ()
    elif analysis != "wald" or patients.competing.any():
        raise InputError(
            'some patients were censored before the horizon, which only "wald" allows for, and '
            "only with no competing outcome"
        )
    if grid.study.sampling.is_sample:
        raise InputError("a sample is analysed as a table, with no censoring")
    test = [single(name, given[name]) for name in ("alpha", "sides", "null")]
    follow_up = positive, time, patients.event, horizon, test
    return tuple(
        (each.name, timed_findings(*follow_up, estimand=each, analysis=analysis))
        for each in grid.estimands
    )


def _analyse(given: Arguments) -> xr.Dataset:
    if given.keys() & set(PAIRED_DATA):
        return analyse_pairs(given)
    analysis = one_of(
        "analysis", given.get("analysis", "logrank" if "time" in given else "wald"), ANALYSES
    )
    _check(given, analysis)
    study = Association.chosen(given)
    study.sampling.check_analysed(given)
    counts = {name: given.get(name) for name in COUNTS}
    if patients := patients_in(given):
        positive = positives(patients.score, patients.levels, given)
        counts |= _counts(patients, positive, _horizon(patients, given))
    estimand = given.get("estimand", LOG_HR if analysis in TIMED_ANALYSES else None)
    grid = LabelledGrid(
        study, estimand, counts | given.numbers(without=("data", "horizon", *COUNTS))
    )
    if any((grid.inputs[name].values % 1).any() for name in COUNTS):
        raise InputError("tp, fn, fp and tn are whole numbers of patients")
    if (
        "n" in given
        and (sum(map(grid.unlabelled.broadcast, COUNTS)) > grid.unlabelled.broadcast("n")).any()
    ):
        raise InputError(
            "n counts those who were not assayed too, and so is at least tp + fn + fp + tn"
        )
    if analysis not in TIMED_ANALYSES:
        refuse_beyond_tables(grid, analysis)
    timed = _timed(patients, positive, given, grid, analysis) if patients else ()
    findings = Findings(
        study.sampling, analysis, one_of("interval", given["interval"], INTERVALS), timed
    )
    kernel = Kernel(findings, finding_variables(given), Convention.NUMPY_ARRAYS, tile_points=4096)
    return result_of(grid, kernel, analysis, given, patients, sentence, "interval")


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
    event: Any = None,
    time: str | None = None,
    horizon: float | datetime.timedelta | None = None,
    competing: Any = None,
    id: str | None = None,
    keep: str | None = None,
    ever: bool | None = None,
    count: str | None = None,
    missing: Any = None,
    levels: Sequence[Any] | None = None,
    encoding: str | None = None,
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
    interval: str = "wilson",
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
    and `survival` compute. So Wald's adds 1/4 to a sparse table, and Fisher's two-sided p-value is
    twice the smaller one-sided one.

    Args:
        data, cutoff: a file or a table as in `pilot`, and the least score that is positive.
        analysis: "wald", "score" or "fisher"; with `time`, also "logrank", "cox", "cox_lr" or
            "firth". It is "wald" by default, or with `time` "logrank". Those four use all the
            follow-up, and censor a competing outcome. "wald" compares Kaplan-Meier risks.
        horizon: the time at which the risks, the rates and the goals are taken.
        prevalence, n: a case-control study's known prevalence, and a nested one's whole cohort.
        score_old, cutoff_old: the old test's, for the tests of `compare`. With no cutoffs, scores
            are compared by their areas. Each measure then gets `se`, `se_old`, `se_difference`
            with its interval, the one-sided `se_p_value` and `se_goal_met`.
        paired_cases, paired_non_cases: in place of that file, one or both. Each is four counts:
            positive by both tests, by only the new, by only the old, and by neither.

    >>> found = analyse(tp=50, fn=44, fp=14, tn=321, estimand="logHR", se_goal=0.4)
    >>> round(float(found.effect), 4), round(float(found.se_p_value), 4)
    (2.4708, 0.0066)
    """
