"""Reads a sweep file, which holds the flags of `seds sweep` in TOML."""

import tomllib
from collections.abc import Collection
from typing import Any

from .._data_files.table import header_key
from .._data_files.text import decode, read_bytes
from .._errors import InputError, unknown, warn
from .._vocabulary.inputs import INPUTS
from .flags import kind_of
from .values import check_separators, parse_axis, parse_names, spaced

_AXIS_KEYS = ("start", "stop", "count", "scale")


def _axis(table: dict[str, Any]) -> Any:
    """Return the values of an axis that is written as {start, stop, count, scale}."""
    if unexpected := table.keys() - set(_AXIS_KEYS):
        raise unknown("key", min(unexpected), _AXIS_KEYS)
    scale = table.get("scale", "linear")
    if scale not in ("linear", "log"):
        raise unknown("scale", scale, ("linear", "log"))
    if not all(type(table.get(key)) in (int, float) for key in ("start", "stop", "count")):
        raise ValueError("an axis needs a start, a stop and a count, each a number")
    return spaced(table["start"], table["stop"], table["count"], log=scale == "log")


def _value(name: str, value: Any) -> Any:
    """Turn the TOML value of the flag `name` into what typing that flag would have given."""
    kind = kind_of(name)
    if kind == "axis":
        if isinstance(value, dict):
            return _axis(value)
        if not isinstance(value, str):
            return value
        check_separators(value, INPUTS[name].domain)
        return parse_axis(value)
    if kind == "names":
        return parse_names(value) if isinstance(value, str) else value
    if not isinstance(value, bool if kind == "flag" else str):
        raise ValueError(f"expected {'true or false' if kind == 'flag' else 'text'}, not {value!r}")
    if isinstance(value, str) and not value.isprintable():
        raise ValueError("it holds a control character: put a Windows path in 'single quotes'")
    return value


def read_spec(path: str, known: Collection[str]) -> dict[str, Any]:
    """Return the options in the sweep file at `path`, whose keys must be among those `known`."""
    text, notes = decode(read_bytes(path), path)
    if notes:
        warn(f"{path} is not UTF-8, so Windows-1252 was assumed: check any path that it names")
    try:
        entries = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    options: dict[str, Any] = {}
    for key, value in entries.items():
        name = header_key(key)
        if name not in known:
            raise InputError(f"{path}: {unknown('key', key, known)}")
        if name in options:
            raise InputError(f"{path} gives {name} twice")
        try:
            options[name] = _value(name, value)
        except ValueError as error:
            raise InputError(f"{path}, {key}: {error}") from None
    return options
