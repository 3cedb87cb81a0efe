"""Reads tables whose columns have types: DataFrames, Arrow, Parquet, SPSS, Stata and SAS."""

import codecs
import math
import re
import struct
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import InputError, import_extra
from .._files import naming_the_temporary_folder
from .table import MAX_ROWS, Table, check_length
from .text import ENCODING_ADVICE


class _Package(NamedTuple):
    """Describes the files of one statistical package."""

    title: str
    start: bytes  # a pattern for the first bytes that the format prescribes


# The keys are the endings of pyreadstat's functions, as in `read_sav`.
_PACKAGES = {
    "sav": _Package("SPSS", rb"\$FL[23]"),
    "por": _Package("SPSS portable", rb"(?s).{0,200}ASCII SPSS PORT FILE|.{456,480}SPSSPORT"),
    "dta": _Package("Stata", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01"),
    "sas7bdat": _Package("SAS", rb"\x00{12}\xc2\xea\x81\x60"),
    "xport": _Package("SAS transport", rb"HEADER RECORD\*{7}LIB"),
}


def _as_typed(column: Any) -> Any:
    """Return a pandas column as an array, with narrow floats widened to the decimals they show.

    Single precision holds 2.6 as 2.5999999, and a cutoff of 2.6 would then leave it out.
    """
    if column.dtype == "datetime64[ns]":  # whose cells Python would see as integers
        return column.to_numpy("datetime64[us]")
    if not re.match(r"(?i)(half)?float(16|32|\[)", str(column.dtype)):
        return column.to_numpy()
    dtype = np.float32 if column.dtype.itemsize > 2 else np.float16
    distinct, positions = np.unique(column.to_numpy(dtype, na_value=np.nan), return_inverse=True)
    return distinct.astype(str).astype(float)[positions]


def from_frame(frame: pd.DataFrame, name: str) -> Table:
    """Return the table in a DataFrame. A named index counts as a column."""
    check_length(len(frame), name)
    columns = list(frame.items())
    for level in frame.index.names:
        if level is not None and level not in frame:
            columns.append((level, frame.index.get_level_values(level)))
    headers = [str(header) for header, _ in columns]
    table = Table(name, headers, [_as_typed(column) for _, column in columns], frame.index)
    for position, (_, column) in enumerate(columns):
        if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
            table.orders[position] = column.dtype.categories.tolist()
    return table


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a file's DataFrame with its rows numbered from 1, and any named index as a column."""
    frame = frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def from_arrow(source: Any, name: str) -> Table:
    """Return the table in the bytes of a Parquet file, or in an Arrow or polars table."""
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
    """Return the kind of SPSS, Stata or SAS file that has these bytes, such as "sav", or None."""
    for kind, package in _PACKAGES.items():
        if re.match(package.start, content):
            return kind
    return None


def _portable_weight(content: bytes) -> str | None:
    """Return the name of the weight column of an SPSS portable file, which pyreadstat omits.

    The file has lines of 80 characters. Near its start, record 4 counts the columns, record 5 gives
    the precision, and record 6 holds the length of the weight's name, in base 30, and the name.
    """
    text = b"".join(line.ljust(80) for line in content[:2000].splitlines()).decode("latin1")
    found = re.search(r"4[0-9A-T]+/(?:5[0-9A-T]+/)?6(?P<length>[0-9A-T]+)/(?P<rest>.*)", text)
    return found["rest"][: int(found["length"], 30)] if found else None


def _spss_weight(content: bytes, metadata: Any) -> str | None:
    """Return the name of the weight column of an SPSS .sav file, which pyreadstat omits.

    Byte 64 of the file tells the byte order. From byte 176 on, a record describes each 8 bytes of a
    row, padding included, and bytes 76 to 79 say which of those is the weight's, counted from 1.
    """
    order = "<" if content[64] in (2, 3) else ">"
    (weight_record,) = struct.unpack_from(f"{order}i", content, 76)
    names = [n for n in metadata.column_names if metadata.readstat_variable_types[n] != "string"]
    numeric = iter(names)
    name = None
    place = 176
    for _ in range(weight_record):
        kind, text_width, has_label, missing_codes = struct.unpack_from(
            f"{order}4i", content, place
        )
        if kind != 2:  # the end of those records
            return None
        name = None if text_width else next(numeric, None)
        place += 32
        if has_label:
            place += 4 + 4 * math.ceil(struct.unpack_from(f"{order}i", content, place)[0] / 4)
        place += 8 * abs(missing_codes)
    return name


def _as_iconv_names_it(encoding: str) -> str:
    """Return the name by which pyreadstat knows an encoding that Python knows, such as latin-1."""
    name = codecs.lookup(encoding).name.replace("_", "-")
    return {"mac-roman": "macintosh", "utf-8-sig": "utf-8"}.get(name, name)


def from_package(kind: str, content: bytes, name: str, encoding: str | None) -> Table:
    """Return the table in an SPSS, Stata or SAS file, of the `kind` that `package_of` gave.

    Values that the file declares missing are missing, and its value labels are kept.
    """
    readstat = import_extra("pyreadstat", "formats")
    read = getattr(readstat, f"read_{kind}")
    options = {"encoding": _as_iconv_names_it(encoding)} if encoding and kind != "por" else {}
    failures = (readstat.ReadstatError, readstat.PyreadstatError, UnicodeError, OverflowError)
    with naming_the_temporary_folder(f"read {name}"), tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        path.write_bytes(content)
        try:
            frame, metadata = read(path, row_limit=MAX_ROWS + 1, **options)
        except failures as error:
            message = f"cannot read the {_PACKAGES[kind].title} file {name}: {error}"
            if isinstance(error, UnicodeError) or "encod" in str(error):
                message += f"; {ENCODING_ADVICE}"
            raise InputError(message) from None
    # pyreadstat widens single precision. Narrowed again, `_as_typed` can recover the decimals.
    singles = [
        column
        for column, stored_as in metadata.readstat_variable_types.items()
        if stored_as == "float" and frame[column].dtype == float
    ]
    table = from_frame(_numbered(frame.astype(dict.fromkeys(singles, "float32"))), name)
    if kind in ("sav", "por"):
        weight = _spss_weight(content, metadata) if kind == "sav" else _portable_weight(content)
        if weight in table.headers:
            table = replace(table, weight=weight)
    for header, labels in metadata.variable_value_labels.items():
        table.value_labels[table.headers.index(header)] = labels
    return table
