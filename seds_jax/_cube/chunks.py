"""The bytes of one chunk: Blosc LZ4 with byte shuffle, then a CRC-32C.

Encoding here, not through zarr's asynchronous pipeline, lets each compute thread write its own
chunks, several times faster. The tests read every cube back through zarr.
"""

from typing import Any

import google_crc32c
import numcodecs
import numpy as np

ROOT = "zarr.json"
_BLOSC = numcodecs.Blosc("lz4", clevel=1, shuffle=numcodecs.Blosc.SHUFFLE)


def codecs(dtype: Any) -> list[dict[str, Any]]:
    """The zarr metadata of what `encode` does."""
    blosc = {"cname": _BLOSC.cname, "clevel": _BLOSC.clevel, "shuffle": "shuffle", "blocksize": 0}
    return [
        {"name": "blosc", "configuration": {**blosc, "typesize": np.dtype(dtype).itemsize}},
        {"name": "crc32c"},
    ]


def _checksum(payload: bytes) -> bytes:
    return int(google_crc32c.value(payload)).to_bytes(4, "little")


def encode(values: np.ndarray) -> tuple[bytes, bytes]:
    """A chunk's payload and its checksum, to be stored one after the other."""
    payload = _BLOSC.encode(np.ascontiguousarray(values, values.dtype.newbyteorder("<")))
    return payload, _checksum(payload)


def decode(stored: bytes, dtype: Any, shape: tuple[int, ...]) -> np.ndarray:
    return np.frombuffer(_BLOSC.decode(stored[:-4]), np.dtype(dtype).newbyteorder("<")).reshape(
        shape
    )


def is_intact(stored: bytes) -> bool:
    return len(stored) > 4 and _checksum(stored[:-4]) == stored[-4:]


def chunk_key(name: str, index: tuple[int, ...]) -> str:
    return "/".join([name, "c", *map(str, index)])


def parse_key(key: str) -> tuple[str, tuple[int, ...]] | None:
    """The array and position of a chunk's key; None for any other key."""
    name, *rest = key.split("/")
    if rest[:1] != ["c"] or not all(part.isdecimal() for part in rest[1:]):
        return None
    return name, tuple(map(int, rest[1:]))
