"""`analyse` for two tests on the same patients."""

from typing import Any

import numpy as np
import xarray as xr

from .._arguments.call import Arguments
from .._arguments.domains import checked
from .._arguments.finished_study import OF_A_FILE, direction_of, patients_in, positives, result_of
from .._arguments.grid import LabelledGrid
from .._cube.labelled import variable
from .._data_files.patients import Patients
from .._engine.problem import Convention, Kernel
from .._errors import InputError
from .._studies.paired.findings import PairedFindings, RightAndWrong, areas_found, sentence
from .._studies.paired.study import Paired, PairedAreas
from .._studies.paired.terms import CLASSES
from .._vocabulary.inputs import COUNTS, inputs_of

PAIRED_DATA = ("score_old", "paired_cases", "paired_non_cases")
_TESTED_BY = ("alpha", "sides", "se_margin", "sp_margin")
_OF_ONE_TEST = (
    *(*COUNTS, "time", "horizon", "competing", "estimand", "null", "interval", "prevalence", "n"),
    "cluster",
    *(name for name in inputs_of("analyse") if name.endswith("_goal")),
)


def _check(given: Arguments) -> None:
    for name in (name for name in _OF_ONE_TEST if name in given):
        default = inputs_of("analyse")[name].default
        if default is None or np.any(np.not_equal(given[name], default)):
            raise InputError(f"a comparison of two tests takes no {name}")
    if ("data" in given) == bool(given.keys() & set(PAIRED_DATA[1:])):
        raise InputError("give the study's file with score_old, or its paired counts, but not both")
    for name in (name for name in OF_A_FILE if name in given and "data" not in given):
        raise InputError(f"{name} is for a file, and counts need none")


def _right_and_wrong(rate: str, by_result: Any) -> RightAndWrong:
    """From the numbers positive by both tests, by only the new, by only the old, and by neither."""
    name = f"paired_{CLASSES[rate]}"
    counts = checked(name, by_result)
    if counts.shape != (4,) or not counts.any():
        raise InputError(
            f"{name} is four counts, not all 0: positive by both tests, by only the new, by only "
            "the old, and by neither"
        )
    return rate, tuple(map(int, counts if rate == "se" else counts[::-1]))


def _from_patients(patients: Patients, given: Arguments) -> dict[str, Any]:
    """With no cutoff, scores that have more than two values are compared by their areas."""
    assert patients.score_old is not None
    scores = patients.score, patients.score_old
    is_graded = any(np.unique(each).size > 2 for each in scores)
    if is_graded and not given.keys() & {"cutoff", "cutoff_old"}:
        new, old = (direction_of(given) * each for each in scores)
        return {"areas": areas_found(new, old, patients.event)}
    new = positives(scores[0], patients.levels, given, "cutoff")
    old = positives(scores[1], patients.levels_old, given, "cutoff_old")
    tables = (
        _right_and_wrong(rate, np.bincount((2 * ~new + ~old)[among], minlength=4))
        for rate, among in zip(CLASSES, (patients.event, ~patients.event), strict=True)
        if among.any()
    )
    return {"tables": tuple(tables)}


def analyse_pairs(given: Arguments) -> xr.Dataset:
    _check(given)
    if patients := patients_in(given):
        data = _from_patients(patients, given)
    else:
        named = ((rate, given.get(f"paired_{who}")) for rate, who in CLASSES.items())
        data = {"tables": tuple(_right_and_wrong(r, c) for r, c in named if c is not None)}
    rates = dict(data.get("tables", ()))
    for name in (f"{rate}_margin" for rate in CLASSES if rate not in rates):
        if np.any(given.get(name, 0)):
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
