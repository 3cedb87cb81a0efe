"""What the analyses of one test and of two share: the study's file, and the result."""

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

OF_A_FILE = (*Layout.__annotations__, "cutoff", "cutoff_old", "horizon")


def patients_in(given: Arguments) -> Patients | None:
    if "data" not in given:
        return None
    if not {"score", "outcome"} <= given.keys():
        raise InputError("a file needs score and outcome, the names of those columns")
    refuse_an_input(given.options.get("store"), given["data"])
    return read_patients(given["data"], Layout(*given.values_of(*Layout.__annotations__)))


def direction_of(given: Arguments) -> int:
    return 1 if one_of("direction", given["direction"], ("higher", "lower")) == "higher" else -1


def positives(
    scores: np.ndarray, levels: Sequence[str] | None, given: Arguments, name: str = "cutoff"
) -> np.ndarray:
    """By the cutoff of this name; or with none, by the higher of two values."""
    sign = direction_of(given)
    if name in given:
        cutoff = score_of(levels, given[name])
        if np.ndim(cutoff) or not np.isfinite(cutoff):
            raise InputError(f"{name} is one number, or a grade")
        return sign * scores >= sign * cutoff
    if (values := np.unique(sign * scores)).size != 2:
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
    """`stated` are arguments to record, besides those of the file."""
    notes = patients.notes if patients else []
    for note in notes:
        warn(note)
    facts = {"notes": "\n".join(notes), "assumed": "; ".join(patients.assumed if patients else [])}
    recorded = ("cutoff", "cutoff_old", "horizon", *stated)
    settings: dict[str, Any] = {name: str(given[name]) for name in recorded if name in given}
    result = grid.run("analyse", kernel, given.options, dataset({}, {}, facts), **settings)
    if not grid.sizes:
        result.attrs["sentence"] = "\n".join(map(sentence, rows_of(result)))
    if isinstance(given.get("data"), str | os.PathLike):
        result.encoding["data_file"] = str(real_path(given["data"]))
    return result
