"""Tables whose columns have types: DataFrames, Arrow and Parquet, and SPSS, Stata and SAS files."""

import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, import_extra
from .table import MAX_ROWS, Table, check_length

# pyreadstat's name for each kind of file, with its name in words and its first bytes.
_PACKAGES = {
    "sav": ("SPSS", rb"\$FL[23]"),
    "por": ("SPSS portable", rb"(?s).{0,200}ASCII SPSS PORT FILE|.{456,480}SPSSPORT"),
    "dta": ("Stata", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01"),
    "sas7bdat": ("SAS", rb"\x00{12}\xc2\xea\x81\x60"),
    "xport": ("SAS transport", rb"HEADER RECORD\*{7}LIB"),
}


def _as_typed(column: Any) -> Any:
    """Single precision holds 2.6 as 2.5999999, and a cutoff of 2.6 would then leave it out."""
    if not re.match(r"(?i)(half)?float(16|32|\[)", str(column.dtype)):
        return column.to_numpy()
    narrow = column.to_numpy(
        np.float32 if column.dtype.itemsize > 2 else np.float16, na_value=np.nan
    )
    distinct, positions = np.unique(narrow, return_inverse=True)
    return distinct.astype(str).astype(float)[positions]


def from_frame(frame: pd.DataFrame, name: str) -> Table:
    """A named index counts as a column."""
    check_length(len(frame), name)
    levels = [level for level in frame.index.names if level is not None and level not in frame]
    named = [*frame.items(), *((level, frame.index.get_level_values(level)) for level in levels)]
    table = Table(name, [str(h) for h, _ in named], [_as_typed(c) for _, c in named], frame.index)
    for position, (_, column) in enumerate(named):
        if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
            table.orders[position] = column.dtype.categories.tolist()
    return table


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """A file's rows count from 1."""
    frame = frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def from_arrow(source: Any, name: str) -> Table:
    """From the bytes of a Parquet file, or anything that speaks Arrow, as polars does."""
    arrow = import_extra("pyarrow", "formats")
    try:
        if isinstance(source, bytes):
            file = import_extra("pyarrow.parquet", "formats").ParquetFile(arrow.py_buffer(source))
            check_length(file.metadata.num_rows, name)
            return from_frame(_numbered(file.read().to_pandas(integer_object_nulls=True)), name)
        return from_frame(arrow.table(source).to_pandas(integer_object_nulls=True), name)
    except (arrow.ArrowException, OSError) as error:
        raise InputError(f"cannot read {name}: {error}") from None


def package_of(content: bytes) -> str | None:
    return next((kind for kind, (_, start) in _PACKAGES.items() if re.match(start, content)), None)


def _portable_weight(content: bytes) -> str | None:
    """Record 6 names it, after those of the number of columns and the precision, in base 30."""
    text = b"".join(line.ljust(80) for line in content[:2000].splitlines()).decode("latin1")
    found = re.search(r"4[0-9A-T]+/(?:5[0-9A-T]+/)?6([0-9A-T]+)/(.*)", text)
    return found[2][: int(found[1], 30)] if found else None


def _spss_weight(content: bytes, facts: Any) -> str | None:
    """The header gives its place, counted in a row's blocks of 8 bytes."""
    order: Any = "little" if content[64] in (2, 3) else "big"
    wanted, place = int.from_bytes(content[76:80], order), 1
    for name in facts.column_names:
        if place == wanted:
            return str(name)
        place += -(-facts.variable_storage_width[name] // 8)
    return None


def from_package(kind: str, content: bytes, name: str, encoding: str | None) -> Table:
    """Values that the file declares missing are missing, and its value labels are kept."""
    readstat = import_extra("pyreadstat", "formats")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "data")).write_bytes(content)
        try:
            read = getattr(readstat, f"read_{kind}")
            how = {} if kind == "por" else {"encoding": encoding}
            frame, facts = read(path, row_limit=MAX_ROWS + 1, **how)
        except (
            readstat.ReadstatError,
            readstat.PyreadstatError,
            UnicodeError,
            OverflowError,
        ) as error:
            is_of_text = isinstance(error, UnicodeError) or "encod" in str(error)
            advice = "; name its encoding with encoding= (--encoding)" * is_of_text
            raise InputError(
                f"cannot read the {_PACKAGES[kind][0]} file {name}: {error}{advice}"
            ) from None
    singles = (column for column, own in facts.readstat_variable_types.items() if own == "float")
    frame = frame.astype({column: "float32" for column in singles if frame[column].dtype == float})
    table = from_frame(_numbered(frame), name)
    if kind in ("sav", "por"):
        weight = _spss_weight(content, facts) if kind == "sav" else _portable_weight(content)
        table = replace(table, weight=weight if weight in table.headers else None)
    for header, labels in facts.variable_value_labels.items():
        table.value_labels[table.headers.index(header)] = labels
    return table
