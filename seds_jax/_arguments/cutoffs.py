"""An ROC curve as a table of cutoffs: from a file, a table in memory, or a pilot's result."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._cube.export import read_from
from .._data_files.roc_table import read_roc_table
from .._errors import InputError, warn
from .._files import real_path, refuse_an_input
from .._recorded import file_notes_of

_COLUMNS = ("cutoff", "se", "sp")


class Cutoffs(NamedTuple):
    """An ROC table's three columns, in the order of its rows."""

    cutoff: np.ndarray
    se: np.ndarray
    sp: np.ndarray
    kind: str  # "pilot" or "table"
    notes: list[str]  # the warnings about its file, or about that of its pilot


def is_cube(roc: Any) -> bool:
    """Say whether the argument `roc` is a URL or a folder, and so names a stored result."""
    if not isinstance(roc, str | os.PathLike):
        return False
    return "://" in os.fspath(roc) or real_path(roc).is_dir()


def _frame_of(result: xr.Dataset) -> pd.DataFrame:
    """Return a result's cutoff, se and sp as a table."""
    dims = {getattr(result.variables.get(name), "dims", ()) for name in _COLUMNS}
    if len(dims) > 1 or len(dims.pop()) != 1:
        raise InputError(
            "roc takes the result of pilot, or another with cutoff, se and sp along one dimension"
        )
    return pd.DataFrame({name: result[name].values for name in _COLUMNS})


def check_direction(se: np.ndarray, sp: np.ndarray) -> bool:
    """Refuse rates that move together along the cutoffs, and say whether neither turns back."""
    if (se[-1] - se[0]) * (sp[-1] - sp[0]) > 1e-9:
        raise InputError(
            "se and sp rise or fall together along this ROC curve, where one must pay for the "
            "other: is sp given as 1 - specificity?"
        )
    steps = np.concatenate([np.diff(se), -np.diff(sp)])
    return bool((steps >= -1e-9).all() or (steps <= 1e-9).all())


def read_cutoffs(roc: Any, store: Any) -> Cutoffs:
    """Read and check the ROC table `roc`. The result's `store`, if any, must not overwrite it."""
    if callable(roc):
        raise InputError("only optimize takes roc as a function: give a table of its cutoffs")
    sources = read_from(roc) if isinstance(roc, xr.Dataset) else ()
    refuse_an_input(store, roc, *sources)
    if is_cube(roc):
        from .._cube.reader import open_cube  # zarr is slow to import

        roc = open_cube(roc)
    kind = "table"
    earlier_notes = []
    if isinstance(roc, xr.Dataset):
        earlier_notes = file_notes_of(roc)
        if roc.attrs.get("function") == "pilot":
            kind = "pilot"
        roc = _frame_of(roc)
    elif isinstance(roc, Mapping):
        try:
            roc = pd.DataFrame(dict(roc))
        except ValueError as error:
            raise InputError(f"roc is not a table: {error}") from None
    elif not isinstance(roc, str | os.PathLike | pd.DataFrame) and not hasattr(
        roc, "__arrow_c_stream__"
    ):
        raise InputError(
            "roc is a table with the columns cutoff, se and sp, the path of one, or the result of "
            f"pilot; not a {type(roc).__name__}"
        )
    cutoff, se, sp, table = read_roc_table(roc)
    repeats = np.flatnonzero(pd.Index(cutoff).duplicated())
    if repeats.size:
        raise table.error(repeats[0], None, f"the cutoff {cutoff[repeats[0]]:g} is there twice")
    order = np.argsort(cutoff)
    # A censored pilot's rates may turn back a little, since each cutoff has risks of its own.
    if not check_direction(se[order], sp[order]) and kind != "pilot":
        table.notes.append(
            f"se or sp turns back along the cutoffs of {table.name}, as on no one ROC curve"
        )
    for note in table.notes:
        warn(note)
    return Cutoffs(cutoff, se, sp, kind, earlier_notes + table.notes)
