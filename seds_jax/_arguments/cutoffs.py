"""An ROC curve as a table of cutoffs: from a file, a table in memory, or a pilot's result."""

import math
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._cube.export import read_from
from .._cube.labelled import variable
from .._data_files.roc_groups import groups_of
from .._data_files.roc_table import RocTable, read_roc_table
from .._errors import InputError, warn
from .._files import real_path, refuse_an_input
from .._recorded import file_notes_of
from .._vocabulary.inputs import INPUTS
from .._vocabulary.variables import CATALOGUE

_COLUMNS = ("cutoff", "se", "sp")
_MOST_RATES = 10_000_000  # curves times all their cutoffs; a judgement, since they are in memory


class Cutoffs(NamedTuple):
    """An ROC table as arrays. The rates have an axis for each of the `groups`, and then `cutoff`.

    One curve keeps the order of its rows. Several share all their cutoffs, rising, and have NaN as
    their rates at those of the others.
    """

    cutoff: np.ndarray
    se: np.ndarray
    sp: np.ndarray
    groups: dict[str, xr.Variable]  # the labels of each further column, such as "assay"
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


def _check_curves(roc: RocTable, positions: list[np.ndarray], *, may_turn_back: bool) -> None:
    """Check each curve of a table, whose rows are equal in all the arrays of `positions`.

    A censored pilot's rates `may_turn_back` a little, since each cutoff has risks of its own.
    """
    table = roc.table
    curves = pd.Series(roc.cutoff).groupby(positions or np.zeros(roc.cutoff.size))
    turns_back = False
    for rows in curves.indices.values():
        repeats = rows[pd.Index(roc.cutoff[rows]).duplicated()]
        if repeats.size:
            problem = f"the cutoff {roc.cutoff[repeats[0]]:g} is there twice"
            raise table.error(repeats[0], roc.columns[0], problem)
        rising = rows[np.argsort(roc.cutoff[rows])]
        turns_back |= not check_direction(roc.se[rising], roc.sp[rising])
    if turns_back and not may_turn_back:
        table.notes.append(
            f"se or sp turns back along the cutoffs of {table.name}, as on no one ROC curve"
        )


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
    found = read_roc_table(roc)
    groups = groups_of(found)
    positions = [codes for _, codes in groups.values()]
    _check_curves(found, positions, may_turn_back=kind == "pilot")
    for note in found.table.notes:
        warn(note)
    notes = earlier_notes + found.table.notes
    if not groups:
        return Cutoffs(found.cutoff, found.se, found.sp, {}, kind, notes)

    cutoff, place = np.unique(found.cutoff, return_inverse=True)
    shape = (*(labels.size for labels, _ in groups.values()), cutoff.size)
    if math.prod(shape) > _MOST_RATES:
        raise InputError(
            f"these curves have {cutoff.size:,} cutoffs between them, and {math.prod(shape):,} "
            f"combinations are past the limit of {_MOST_RATES:,}: round the cutoffs"
        )
    se, sp = np.full((2, *shape), np.nan)
    se[*positions, place] = found.se
    sp[*positions, place] = found.sp
    axes = {}
    for name, (labels, _) in groups.items():
        dim = f"roc_{name}" if name in (*INPUTS, *CATALOGUE) else name
        axes[dim] = variable(dim, [dim], labels, lambda name: {"long_name": name.capitalize()})
    return Cutoffs(cutoff, se, sp, axes, kind, notes)
