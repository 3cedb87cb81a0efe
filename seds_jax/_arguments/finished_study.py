"""Reads the arguments that describe a file of patients, and makes the result of `analyse`."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._cube.export import rows_of
from .._cube.labelled import dataset
from .._data_files.patients import Layout, Patients, read_patients
from .._engine.problem import Kernel
from .._errors import InputError, warn
from .._files import real_path, refuse_an_input
from .._words.phrases import Row
from .call import Arguments
from .choices import one_of
from .grid import LabelledGrid
from .pilot_counts import score_of

_OF_A_FILE = (*Layout.__annotations__, "cutoff", "cutoff_old", "horizon")


def refuse_file_arguments_without_a_file(given: Arguments) -> None:
    """Raise if a call that gives counts also says how to read a file."""
    for name in _OF_A_FILE:
        if name in given and "data" not in given:
            raise InputError(f"{name} is for a file, and counts need none")


def layout_of(given: Arguments) -> Layout:
    """Gather the arguments that say how a file of patients is laid out."""
    return Layout(*given.values_of(*Layout.__annotations__))


def record_data_file(result: xr.Dataset, given: Arguments) -> None:
    """Note in a result which file its patients came from, so that nothing overwrites that."""
    if isinstance(given.get("data"), str | os.PathLike):
        result.encoding["data_file"] = str(real_path(given["data"]))


def patients_in(given: Arguments) -> Patients | None:
    """Read the patients in the argument `data`; None if the call gives counts instead."""
    if "data" not in given:
        return None
    if not {"score", "outcome"} <= given.keys():
        raise InputError("a file needs score and outcome, the names of those columns")
    refuse_an_input(given.options.get("store"), given["data"])
    return read_patients(given["data"], layout_of(given))


def direction_of(given: Arguments) -> int:
    """Return 1 if higher scores are positive, and -1 if lower ones are."""
    return 1 if one_of("direction", given["direction"], ("higher", "lower")) == "higher" else -1


def positives(
    scores: np.ndarray, levels: Sequence[str] | None, given: Arguments, name: str = "cutoff"
) -> np.ndarray:
    """Mark the positive scores by the cutoff of this `name`; a two-valued test needs none."""
    sign = direction_of(given)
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
    for note in notes:
        warn(note)
    facts = {"notes": "\n".join(notes), "assumed": "; ".join(patients.assumed if patients else [])}
    recorded = ("cutoff", "cutoff_old", "horizon", *stated)
    settings: dict[str, Any] = {name: str(given[name]) for name in recorded if name in given}
    result = grid.run("analyse", kernel, given.options, dataset({}, {}, facts), **settings)
    if not grid.sizes:
        result.attrs["sentence"] = "\n".join(map(sentence, rows_of(result)))
    record_data_file(result, given)
    return result
