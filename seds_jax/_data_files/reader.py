"""Reads a user's table of any format. A file's format is told by its first bytes, not its name."""

import os
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import pandas as pd

from .._errors import InputError
from .delimited import from_text
from .frames import from_arrow, from_frame, from_package, package_of
from .table import Table, header_key
from .text import check_encoding, decode, read_bytes
from .workbook import from_workbook

# The first bytes that each format's specification prescribes.
_OLE_START = b"\xd0\xcf\x11\xe0"  # .xls, and any workbook with a password
_ZIP_START = b"PK\x03\x04"  # .xlsx
_PARQUET_START = b"PAR1"


def _table_in(source: Any, wanted: Collection[object], encoding: str | None) -> Table:
    """Return the table in `source`, by the reader of its format."""
    check_encoding(encoding)
    if isinstance(source, pd.DataFrame):
        return from_frame(source, "the DataFrame")
    if hasattr(source, "__arrow_c_stream__"):
        return from_arrow(source, "the table")
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"data is a path, or a pandas, polars or Arrow table, not a {type(source).__name__}"
        )
    content = read_bytes(source)
    name = os.fspath(source)
    keys = set(map(header_key, wanted))
    if content.startswith(_OLE_START):
        raise InputError(f"{name} is an old or protected Excel file: save it as .xlsx or CSV")
    if content.startswith(_ZIP_START):
        return from_workbook(content, name, keys)
    if content.startswith(_PARQUET_START) and b"\0" in content:  # PAR1 is also a biomarker
        return from_arrow(content, name)
    if package := package_of(content):
        return from_package(package, content, name, encoding)
    text, notes = decode(content, name, encoding)
    table = from_text(text, name, keys)
    table.notes.extend(notes)
    return table


def read_table(
    source: Any,
    wanted: Collection[object],
    encoding: str | None = None,
    as_is: Collection[object] | None = None,
) -> Table:
    """Return the table in `source`, which is a path, or a pandas, polars or Arrow table.

    `wanted` names the columns that the caller expects, which tell the header from a title above it.
    `as_is` names those that the user vouches for; it is None if the user has no way to do so.
    """
    table = _table_in(source, wanted, encoding)
    if as_is is not None:
        headers: list[object] = []
        for entry in as_is:  # which may list several, with commas
            headers += [entry] if table.find(entry) is not None else str(entry).split(",")
        table = replace(table, vouched=frozenset(map(table.index, headers)))
    for column, doubt in table.doubts.items():
        table.stop_and_ask(column, doubt)
    return table
