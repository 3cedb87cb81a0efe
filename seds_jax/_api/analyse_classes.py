"""`analyse` for a screening study, which has further classes of cases."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._arguments.call import Arguments
from .._arguments.case_classes import class_column, class_names, classes_table
from .._arguments.finished_study import (
    patients_in,
    positives,
    refuse_file_arguments_without_a_file,
    result_of,
)
from .._arguments.grid import LabelledGrid
from .._data_files.patients import Patients
from .._engine.problem import Convention, Kernel
from .._errors import InputError
from .._files import refuse_an_input
from .._finished_study.classes import OF_A_GOAL, ClassFindings
from .._finished_study.table import Findings
from .._studies.goals.classes import key_of
from .._studies.goals.study import Goals
from .._studies.goals.verdict import check_interval
from .._studies.sampling import COHORT
from .._vocabulary.inputs import COUNTS
from .._vocabulary.variables import attributes

_OF_THE_TESTS = ("alpha", "sides", "se_goal", "sp_goal")
_TAKEN = (
    *(*COUNTS, *_OF_THE_TESTS, "case_classes", "interval", "data", "score", "outcome", "cutoff"),
    *(
        "direction",
        "event",
        "id",
        "keep",
        "count",
        "missing",
        "levels",
        "encoding",
        "where",
        "as_is",
    ),
)


def _check(given: Arguments) -> None:
    """Refuse what this analysis does not take, and data that are given twice or not at all."""
    for name, value in given.items():
        is_usual = (name, str(value)) in (("null", "0.0"), ("sampling", COHORT.name))
        if name not in _TAKEN and not is_usual:
            raise InputError(f"an analysis with case_classes takes no {name}")
    if ("data" in given) == bool(given.keys() & set(COUNTS)):
        raise InputError("give the study's file, or its counts tp, fn, fp and tn, but not both")
    refuse_file_arguments_without_a_file(given)
    refuse_an_input(given.options.get("store"), given["case_classes"])
    check_interval(given.get("interval", "exact"), COHORT, given)


def _counts(patients: Patients, given: Arguments, names: Sequence[str]) -> list[tuple[int, int]]:
    """Count the positives and the negatives among the cases, each class, and those in none."""
    assert patients.case_class is not None
    positive = positives(patients.score, patients.levels, given)
    further = [patients.case_class == number for number in range(len(names))]
    groups = [patients.event, *further, ~patients.event & (patients.case_class < 0)]
    return [(int(positive[group].sum()), int((~positive[group]).sum())) for group in groups]


def analyse_classes(given: Arguments) -> xr.Dataset:
    """Judge each class's goal, from a file whose outcome names the classes, or from counts."""
    _check(given)
    table = classes_table(given["case_classes"])
    names = class_names(table)
    patients = patients_in(
        Arguments({**given, "classes": tuple(names)}, given.options) if "data" in given else given
    )
    further: list[Any]
    if patients is None:
        main = [given.get(name) for name in COUNTS]
        further = list(zip(class_column(table, "tp"), class_column(table, "fn"), strict=True))
    else:
        cases, *further, non_cases = _counts(patients, given, names)
        main = [*cases, *non_cases]
    numbers = dict(zip(COUNTS, main, strict=True))
    grid = LabelledGrid(Goals(), None, numbers | {n: given[n] for n in _OF_THE_TESTS if n in given})
    counts = [np.array(further), *(grid.inputs[name].values for name in COUNTS)]
    if any((each % 1).any() for each in counts):
        raise InputError("tp, fn, fp and tn are whole numbers of patients")
    goals = class_column(table, "se_goal")
    classes = tuple(
        (n, tp, fn, goal) for n, (tp, fn), goal in zip(names, further, goals, strict=True)
    )
    grid.file_notes += table.notes
    grid.settings["classes"] = "; ".join(
        f"{n}: tp {a:g}, fn {b:g}, goal {g:g}" for n, a, b, g in classes
    )
    for name in names:
        for ending in OF_A_GOAL:
            attrs = attributes(f"se{ending}")
            grid.add_variable(
                f"{key_of(name)}_se{ending}", attrs | {"long_name": f"{attrs['long_name']}: {name}"}
            )
    findings = ClassFindings(Findings(COHORT, given.get("interval")), classes)
    kernel = Kernel(findings, findings.variables(given), Convention.NUMPY_ARRAYS, tile_points=4096)
    return result_of(grid, kernel, given, patients, findings.sentence, "interval")
