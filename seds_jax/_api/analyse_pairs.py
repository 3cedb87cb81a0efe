"""`analyse` for two tests on the same patients."""

from typing import Any

import numpy as np
import xarray as xr

from .._arguments.call import Arguments
from .._arguments.domains import checked, is_default
from .._arguments.finished_study import (
    direction_of,
    patients_in,
    positives,
    refuse_file_arguments_without_a_file,
    result_of,
)
from .._arguments.grid import LabelledGrid
from .._cube.labelled import variable
from .._data_files.patients import Patients
from .._engine.problem import Convention, Kernel
from .._errors import InputError
from .._studies.paired.findings import PairedFindings, RightAndWrong, sentence
from .._studies.paired.study import Paired, PairedAreas
from .._studies.paired.terms import CLASSES
from .._studies.paired.verdict import delong
from .._vocabulary.inputs import COUNTS, GOALS, inputs_of

PAIRED_DATA = ("score_old", "paired_cases", "paired_non_cases")
_TESTED_BY = ("alpha", "sides", "se_margin", "sp_margin")
_OF_ONE_TEST = (
    *(
        *COUNTS,
        "time",
        "entry",
        "horizon",
        "competing",
        "estimand",
        "null",
        "interval",
        "prevalence",
        "n",
    ),
    *("cluster", *GOALS),
)


def _check(given: Arguments) -> None:
    """Refuse the arguments that are for one test, and data that are given twice or not at all."""
    records = inputs_of("analyse")
    for name in _OF_ONE_TEST:
        if name in given and not is_default(given[name], records[name].default):
            raise InputError(f"a comparison of two tests takes no {name}")
    has_counts = "paired_cases" in given or "paired_non_cases" in given
    if ("data" in given) == has_counts:
        raise InputError("give the study's file with score_old, or its paired counts, but not both")
    refuse_file_arguments_without_a_file(given)


def _right_and_wrong(rate: str, by_result: Any) -> RightAndWrong:
    """Check a class's four counts by the tests' results, and order them by which test is right."""
    name = f"paired_{CLASSES[rate]}"
    counts = checked(name, by_result)
    if counts.shape != (4,) or not counts.any():
        raise InputError(
            f"{name} is four counts, not all 0: positive by both tests, by only the new, by only "
            "the old, and by neither"
        )
    return rate, tuple(map(int, counts if rate == "se" else counts[::-1]))


def _from_patients(patients: Patients, given: Arguments) -> dict[str, Any]:
    """Return the patients' paired "tables"; or their "areas", for graded scores with no cutoff."""
    assert patients.score_old is not None
    scores = patients.score, patients.score_old
    is_graded = any(np.unique(each).size > 2 for each in scores)
    if is_graded and not given.keys() & {"cutoff", "cutoff_old"}:
        new = direction_of(given) * patients.score
        old = direction_of(given, "score_old") * patients.score_old
        return {"areas": tuple(delong(new, old, patients.event))}
    new = positives(scores[0], patients.levels, given, "cutoff")
    old = positives(scores[1], patients.levels_old, given, "cutoff_old")
    pair_of_results = 2 * ~new + ~old  # positive by both, by only the new, the old, or neither
    tables = (
        _right_and_wrong(rate, np.bincount(pair_of_results[among], minlength=4))
        for rate, among in zip(CLASSES, (patients.event, ~patients.event), strict=True)
        if among.any()
    )
    return {"tables": tuple(tables)}


def _from_counts(given: Arguments) -> dict[str, Any]:
    """Return the paired "tables" of the classes whose counts are given."""
    tables = (
        _right_and_wrong(rate, given[f"paired_{who}"])
        for rate, who in CLASSES.items()
        if f"paired_{who}" in given
    )
    return {"tables": tuple(tables)}


def analyse_pairs(given: Arguments) -> xr.Dataset:
    """Compare a new test with an old one, from a file of both scores or from paired counts."""
    _check(given)
    patients = patients_in(given)
    data = _from_counts(given) if patients is None else _from_patients(patients, given)
    rates = dict(data.get("tables", ()))
    for rate in CLASSES:
        name = f"{rate}_margin"
        if rate not in rates and np.any(given.get(name, 0)):
            raise InputError(f"{name} needs that class's paired counts, or a file with its cutoffs")
    study = Paired() if rates else PairedAreas()
    analysis = given.get("analysis", study.analysis)
    study.check_analysis(analysis, given)
    findings = PairedFindings(analysis, **data)
    grid = LabelledGrid(study, None, {name: given[name] for name in _TESTED_BY if name in given})
    grid.digests["paired data"] = repr(data)
    kernel = Kernel(findings, findings.variables, Convention.NUMPY_ARRAYS, tile_points=4096)
    grid.coords["analysis"] = variable("analysis", (), analysis)
    return result_of(grid, kernel, given, patients, sentence)
