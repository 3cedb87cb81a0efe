"""Reads the arguments that describe a file of patients, and makes the result of `analyse`."""

import datetime
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._cube.export import rows_of
from .._cube.labelled import dataset
from .._data_files.cells import in_days
from .._data_files.layout import DIRECTIONS, Layout
from .._data_files.patients import Patients, read_patients
from .._engine.problem import Kernel
from .._errors import InputError, warn
from .._files import real_path, refuse_an_input
from .._words.phrases import DAYS, Row, days_in, number_and_unit
from .call import Arguments
from .choices import one_of
from .domains import single
from .grid import LabelledGrid
from .pilot_counts import score_of

_OF_A_FILE = (
    *(name for name in Layout.__annotations__ if name != "direction"),
    "cutoff",
    "cutoff_old",
)
_LONGEST_HORIZON = datetime.timedelta.max.days


def refuse_file_arguments_without_a_file(given: Arguments) -> None:
    """Raise if a call that gives counts also says how to read a file."""
    for name in _OF_A_FILE:
        if name in given and "data" not in given:
            raise InputError(f"{name} is for a file, and counts need none")


def _horizon(horizon: Any) -> float | datetime.timedelta:
    """Check a file's horizon: a number, a duration, or text such as "2 years"."""
    if isinstance(horizon, str):
        number, unit = number_and_unit(horizon) or (0, None)
        days_each = days_in(unit)
        if days_each is None:
            raise InputError(
                f"horizon is a number, or a number of {', '.join(DAYS)}; not {horizon!r}"
            )
        days = number * days_each
    elif isinstance(horizon, np.timedelta64 | datetime.timedelta):
        days = in_days(horizon)
    else:
        return single("horizon", horizon)
    return datetime.timedelta(days=min(single("horizon", days), _LONGEST_HORIZON))


def _layout(given: Arguments) -> Layout:
    """Gather the arguments that say how a file of patients is laid out."""
    stated = {name: given[name] for name in Layout.__annotations__ if name in given}
    for name in stated.keys() & {"direction", "direction_old"}:
        stated[name] = one_of(name, stated[name], DIRECTIONS)
    if "horizon" in stated:
        stated["horizon"] = _horizon(stated["horizon"])
    return Layout(**stated)


def identify_data(grid: LabelledGrid[Any], given: Arguments, patients: Patients) -> None:
    """Have a result record what was said of its file, and a cube all the data that it used."""
    grid.file_notes += patients.notes
    directions = "/".join(_layout(given).directions.values())
    grid.digests["data"] = f"{patients.digest}, {directions}"


def record_data_file(result: xr.Dataset, given: Arguments) -> None:
    """Note in a result which file its patients came from, so that nothing overwrites that."""
    if isinstance(given.get("data"), str | os.PathLike):
        result.encoding["data_file"] = str(real_path(given["data"]))


def patients_in(given: Arguments, *, is_finished: bool = True) -> Patients | None:
    """Read the patients in the argument `data`; None if the call gives counts instead."""
    if "data" not in given:
        return None
    if not {"score", "outcome"} <= given.keys():
        raise InputError("a file needs score and outcome, the names of those columns")
    refuse_an_input(given.options.get("store"), given["data"])
    patients = read_patients(given["data"], _layout(given), is_finished=is_finished)
    for note in patients.notes:
        warn(note)
    return patients


def direction_of(given: Arguments, role: str = "score") -> int:
    """Return 1 if higher scores are positive in "score" or "score_old", and -1 if lower are."""
    return DIRECTIONS[_layout(given).directions[role]]


def positives(
    scores: np.ndarray, levels: Sequence[str] | None, given: Arguments, name: str = "cutoff"
) -> np.ndarray:
    """Mark the positive scores by the cutoff of this `name`; a two-valued test needs none."""
    sign = direction_of(given, "score_old" if name == "cutoff_old" else "score")
    if name in given:
        cutoff = score_of(levels, given[name])
        if np.ndim(cutoff) or not np.isfinite(cutoff):
            raise InputError(f"{name} is one number, or a grade")
        return sign * scores >= sign * cutoff
    values = np.unique(sign * scores)
    if values.size != 2:
        raise InputError(f"give the {name} that the protocol fixed: the score is not two-valued")
    return sign * scores == values[1]


def result_of(
    grid: LabelledGrid[Any],
    kernel: Kernel,
    given: Arguments,
    patients: Patients | None,
    sentence: Callable[[Row], str],
    *stated: str,
) -> xr.Dataset:
    """Run the kernel of `analyse`, and record the file's notes and the arguments `stated`."""
    notes = patients.notes if patients else []
    if patients:
        identify_data(grid, given, patients)
    facts = {"notes": "\n".join(notes), "assumed": "; ".join(patients.assumed if patients else [])}
    recorded = ("cutoff", "cutoff_old", "horizon", *stated)
    settings: dict[str, Any] = {name: str(given[name]) for name in recorded if name in given}
    result = grid.run("analyse", kernel, given.options, dataset({}, {}, facts), **settings)
    if not grid.sizes:
        result.attrs["sentence"] = "\n".join(map(sentence, rows_of(result)))
    record_data_file(result, given)
    return result
