"""`pilot`: from a file of scores and outcomes to a cutoff and a study size."""

import datetime
import json
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

from .._arguments.answer import size_question
from .._arguments.call import Arguments, answered_by
from .._arguments.choices import one_of, pick_variables
from .._arguments.combinations import refuse_unverifiable
from .._arguments.domains import single
from .._arguments.finished_study import direction_of, identify_data, patients_in, record_data_file
from .._arguments.grid import Estimands, LabelledGrid, Range
from .._arguments.studies import add_labels, study_asked
from .._cube.labelled import dataset, variable
from .._data_files.patients import Patients
from .._engine.run import RunOptions, float_type
from .._errors import InputError, warn
from .._pilot.analysis import Analysis
from .._pilot.sample import Sample
from .._studies.study import Study, labelled
from .._vocabulary.inputs import DEFAULT_LIMITS
from .._vocabulary.variables import REFINED

# A refined size would be too slow for every cutoff of every resample.
_OBJECTIVES = ("efficiency", "n_final", "d_efficiency", "n_goals")
_MOST_REFINED = 10_000  # cutoffs that get a refined size unasked, which takes a second or two
_OWN_NUMBERS = ("bootstrap", "seed", "prevalence")  # which are no inputs of the grid


def _studies(grid: LabelledGrid[Any]) -> list[Study]:
    """Return the study for each estimand, with that estimand's analysis; or the one for goals."""
    if not grid.estimands:
        return [grid.study]
    analyses = np.broadcast_to(grid.coords["analysis"].values, len(grid.estimands))
    return [
        labelled(grid.study, {"estimand": estimand, "analysis": str(analysis)})
        for estimand, analysis in zip(grid.estimands, analyses, strict=True)
    ]


def _objective(given: Arguments, study: Study) -> str:
    """Return the objective by which to choose the cutoff. Goals have only their formula's size."""
    objective = one_of("objective", given["objective"], _OBJECTIVES)
    if objective in study.terms.objectives:
        return objective
    if objective == "efficiency":  # the default
        return study.terms.objectives[0]
    if objective == "n_goals":
        raise InputError("give at least one of se_goal, sp_goal, ppv_goal and npv_goal")
    raise InputError(f'goals need the objective "n_goals", not "{objective}"')


def _grid(given: Arguments, study: Study) -> LabelledGrid[Any]:
    """Span the planned study's inputs, each of which is one value, and its estimands."""
    numbers = given.numbers(without=["data", "horizon", *_OWN_NUMBERS])
    grid = given.grid(study, {name: single(name, value) for name, value in numbers.items()})
    add_labels(grid, given, several=False)
    refuse_unverifiable(grid)
    return grid


def _variables(given: Arguments, study: Study, cutoffs: int = 0) -> tuple[str, ...]:
    """Name the formula's variables that are to be computed at each of so many cutoffs."""
    offered = study.variables(["prevalence"]).formula
    usual = [name for name in offered if not name.startswith("elasticity_")]
    if cutoffs > _MOST_REFINED:
        usual = [name for name in usual if name not in REFINED]
    return pick_variables(given.get("variables") or usual, offered, ("se", "sp"))


def _summaries(
    grid: LabelledGrid[Any], analysis: Analysis, recommended: dict[str, np.ndarray]
) -> dict[str, xr.Variable]:
    """Label what the pilot shows. `recommended` has a row for each of the grid's studies."""
    summaries = {name: variable(name, (), value) for name, value in analysis.scalars.items()}
    for name, values in recommended.items():
        dims = list(grid.label_dims)
        if values.ndim > 1:
            dims.append("cutoff")
            values = analysis.rising(values)
        if not grid.label_dims:
            values = values[0]
        summaries[name] = variable(name, dims, values, grid.describe)
    for name, values in analysis.columns.items():
        summaries[name] = variable(name, ["cutoff"], analysis.rising(values))
    return summaries


def _add_cutoffs(grid: LabelledGrid[Any], analysis: Analysis) -> None:
    """Give the grid the dimension `cutoff`, with the observed rates along it."""
    grid.coords["cutoff"] = variable("cutoff", ["cutoff"], analysis.rising(analysis.cutoffs))
    grid.add_hidden("prevalence", ["cutoff"], analysis.rising(analysis.prevalences))
    for rate in ("se", "sp"):
        grid.add_hidden(rate, ["cutoff"], analysis.rising(analysis.columns[rate]))


def _facts(
    given: Arguments, patients: Patients, sample: Sample, notes: list[str]
) -> dict[str, Any]:
    """Return the result's attributes, which say what was read and how."""
    return {
        "score": str(given["score"]),
        "time": str(given.get("time") or ""),
        "time_unit": "days" if patients.in_days else "",
        "rows": patients.rows,
        "assumed": "; ".join(patients.assumed),
        "levels": json.dumps(patients.levels),
        "competing_events": int(sample.competing.sum()),
        "positive": f"score {'>=' if direction_of(given) > 0 else '<='} cutoff",
        "patients": patients.score.size,
        "observed_events": sample.observed[0],
        "censored_before_horizon": patients.score.size - sum(sample.observed),
        "prevalence_from": "given" if "prevalence" in given else "sample",
        "dropped_rows": ", ".join(patients.dropped),
        "notes": "\n".join(patients.notes + notes),
    }


def _pilot(given: Arguments) -> xr.Dataset:
    study, given = study_asked(given, "pilot", own=["horizon", "seed"])
    objective = _objective(given, study)
    sign = direction_of(given)
    if ("time" in given) != ("horizon" in given):
        raise InputError("time and horizon go together: give both or neither")
    own = {name: single(name, given[name]) for name in _OWN_NUMBERS if name in given}
    grid = _grid(given, study)
    _variables(given, study)  # to refuse a wrong name before the file is read
    inputs = {name: float(values) for name, (_, values) in grid.inputs.items()}
    if "prevalence" in own:
        inputs["prevalence"] = own["prevalence"]
    patients = patients_in(given, is_finished=False)
    assert patients is not None
    identify_data(grid, given, patients)
    settings: dict[str, Any] = {
        "objective": objective,
        "horizon": patients.horizon,
        "bootstrap": int(own["bootstrap"]),
        "seed": int(own["seed"]),
    }

    scores = sign * patients.score
    sample = Sample(scores, patients.event, patients.competing, patients.time, patients.horizon)
    analysis = Analysis(sample, sign, inputs, settings["bootstrap"], settings["seed"])
    studies = _studies(grid)
    each = [analysis.recommend(one, objective) for one in studies]
    recommended = {name: np.array([one[name] for one in each]) for name in each[0]}
    notes = list(analysis.notes(objective, studies, recommended))
    for note in notes:
        warn(note)

    facts = _facts(given, patients, sample, notes)
    summaries = dataset(_summaries(grid, analysis, recommended), {}, facts)
    _add_cutoffs(grid, analysis)
    names = _variables(given, study, analysis.cutoffs.size)
    kernel = size_question("pilot", grid).kernel_for(names, float_type(given.options))
    result = grid.run("pilot", kernel, given.options, summaries, **settings)
    record_data_file(result, given)
    return result


@answered_by(_pilot)
def pilot(
    data: Any,
    *,
    score: str,
    outcome: str,
    event: Any = None,
    time: str | None = None,
    entry: str | None = None,
    horizon: float | str | datetime.timedelta | None = None,
    competing: Any = None,
    id: str | None = None,
    keep: str | None = None,
    ever: bool | None = None,
    count: str | None = None,
    missing: Any = None,
    levels: Sequence[Any] | None = None,
    encoding: str | None = None,
    where: Mapping[str, Any] | str | Sequence[str] | None = None,
    as_is: str | Sequence[str] | None = None,
    direction: str = "higher",
    prevalence: float | None = None,
    objective: str = "efficiency",
    se_range: Range = DEFAULT_LIMITS,
    sp_range: Range = DEFAULT_LIMITS,
    min_ppv: float | None = None,
    min_npv: float | None = None,
    se_goal: float | None = None,
    sp_goal: float | None = None,
    ppv_goal: float | None = None,
    npv_goal: float | None = None,
    estimand: Estimands = None,
    power: float = 0.8,
    alpha: float = 0.05,
    sides: int = 2,
    null: float = 0.0,
    null_ratio: float | None = None,
    min_events: float = 10,
    dropout: float = 0.0,
    censoring: float = 0.0,
    design_effect: float | None = None,
    clusters: int | None = None,
    analysis: str | None = None,
    bootstrap: int = 500,
    seed: int = 0,
    variables: str | Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The ROC of a pilot study, the design at each observed `cutoff`, and a recommended one.

    `recommended_cutoff` is the best by the `objective` on a fitted unequal-variance binormal
    ROC; `empirical_cutoff` and `youden_cutoff` stand beside it. Choosing flatters a cutoff, and
    `corrected_se` and `corrected_sp` undo that. If they were the truth, the study would need
    `corrected_n_verified` patients (`corrected_n_final` by the formula).

    They are not, so plan with `recommended_n`, whose true power is on target on average over what
    the pilot leaves uncertain. `recommended_n_low` and `recommended_n_high` are a 95% interval for
    the size that the true rates need; it has no upper end if the test may be useless. A table
    that may not mean what it seems to is refused: see `as_is`. Dropped rows and weak answers raise
    a `DesignWarning`, which the attribute `notes` keeps. `assumed` says how the table was read.

    Args:
        data: a CSV, TSV, .xlsx, SPSS, Stata, SAS or Parquet file, or a pandas, polars or Arrow
            table, of at most 5 million rows.
        score, outcome, time: column names, in any letter case.
        event: the outcome's value, or values, for the event; not needed for 0/1, true/false
            and yes/no.
        horizon: with `time`, the time by which an event counts. If patients were censored before
            it, the rates come from each test group's risk, as in `analyse`. If the times are dates
            or durations, give it a unit: "2 years", or a `timedelta`.
        entry: the column of entry dates, if `time` has the dates on which follow-up ends.
        competing: the outcome's value, or values, that prevent the event. Those patients are
            non-cases, and the prevalence is the cumulative incidence.
        id, keep: the patient's column if rows are visits, and which of the recorded scores
            counts: "first", "last", "max", "min" or "mean". A blank ID is the one above.
        ever: with `id`, a patient has the event if any of their rows has it. Its time is the
            earliest such row's; without it, the latest row's.
        count: the column of an aggregated table that says how many patients a row stands for.
        missing: a code or codes for no value, in the score, outcome and time; or a mapping from
            some of those columns to their own codes.
        levels: the test's grades from the lowest upwards, which become the scores 0, 1, 2, ...
            Positive and negative, booleans and ordered categoricals need none.
        encoding: that of a file which is not in Unicode.
        where: the rows to keep, as {"PARAMCD": "OS"} or "PARAMCD=OS". A list is of alternatives.
        as_is: columns that you vouch for, where one would be refused as looking like repeated IDs,
            counts, several endpoints, codes for no value or dates, or as worse than chance.
        se_goal, sp_goal, ppv_goal, npv_goal: choose the cutoff, and size the study, for these in
            place of an effect. The variables are then those of `goals`, by the formula.
        direction: "higher" makes score >= cutoff positive; "lower", score <= cutoff.
        prevalence: that of the planned study, in place of the sample's.
        censoring: that of the planned study, as in `design`; it is not taken from the pilot.
        bootstrap, seed: the resamples for the correction, and for the AUC under censoring.
            The other arguments are those of `optimize`, as single values.
    """
