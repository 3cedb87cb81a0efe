"""Arrays as the bytes that assets/data.js reads: a length, so much JSON, and then the values."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

_TYPES = {"u1", "i4", "f8"}


def _padded(content: bytes) -> bytes:
    """A browser can view an array only where it starts at a multiple of its values' size."""
    return content + b" " * (-len(content) % 8)


def _encoded(variable: xr.Variable) -> tuple[dict[str, Any], bytes]:
    values, entry = np.ravel(variable.values), dict[str, Any]()
    if values.dtype.kind not in "fiub":
        codes, texts = pd.factorize(
            pd.Series(values if values.dtype.kind in "Mm" else values.tolist())
        )
        values, entry["texts"] = codes.astype("i4"), list(map(str, texts))
    kind = values.dtype.str[1:] if values.dtype.str[1:] in _TYPES else "f8"
    entry |= {"dims": variable.dims, "shape": variable.shape, "type": kind}
    return entry, _padded(values.astype(f"<{kind}", copy=False).tobytes())


def pack(
    fields: Mapping[str, xr.Variable], cautions: Sequence[Sequence[str]], steps: Mapping[str, int]
) -> bytes:
    """`steps` says how far apart the cells are along each dimension that was thinned."""
    entries, parts, start = [], [], 0
    for name, variable in fields.items():
        entry, content = _encoded(variable)
        entries.append({"name": name, "start": start, **entry})
        parts.append(content)
        start += len(content)
    head = _padded(
        json.dumps({"fields": entries, "cautions": cautions, "steps": [*steps.items()]}).encode()
    )
    return b"".join([len(head).to_bytes(8, "little"), head, *parts])
