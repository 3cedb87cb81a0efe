"""Packs arrays as the bytes that assets/data.js reads: a length, so much JSON, then the values."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

_TYPES = {"u1", "i4", "f8"}  # those that assets/data.js reads; any other is sent as f8


def _padded(content: bytes) -> bytes:
    """Pad bytes to a multiple of 8, since a browser can view an array only if it is aligned."""
    return content + b" " * (-len(content) % 8)


def _encoded(variable: xr.Variable) -> tuple[dict[str, Any], bytes]:
    """Return a variable's entry in the JSON, and its bytes. Texts are sent as their numbers."""
    values = np.ravel(variable.values)
    entry: dict[str, Any] = {}
    if values.dtype.kind not in "fiub":
        is_time = values.dtype.kind in "Mm"
        codes, texts = pd.factorize(pd.Series(values if is_time else values.tolist()))
        values = codes.astype("i4")
        entry["texts"] = list(map(str, texts))
    kind = values.dtype.str[1:]
    if kind not in _TYPES:
        kind = "f8"
    entry |= {"dims": variable.dims, "shape": variable.shape, "type": kind}
    return entry, _padded(values.astype(f"<{kind}", copy=False).tobytes())


def pack(
    fields: Mapping[str, xr.Variable], cautions: Sequence[Sequence[str]], steps: Mapping[str, int]
) -> bytes:
    """Return these fields and their lists of cautions as one message to the page.

    `steps` says how far apart the cells are along each dimension that was thinned.
    """
    entries = []
    parts = []
    start = 0
    for name, variable in fields.items():
        entry, content = _encoded(variable)
        entries.append({"name": name, "start": start, **entry})
        parts.append(content)
        start += len(content)
    head = _padded(
        json.dumps({"fields": entries, "cautions": cautions, "steps": [*steps.items()]}).encode()
    )
    return b"".join([len(head).to_bytes(8, "little"), head, *parts])
