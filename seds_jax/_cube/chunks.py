"""Encodes one chunk of a cube as bytes: Blosc LZ4 with byte shuffle, then a CRC-32C checksum.

Encoding here, not through zarr's asynchronous pipeline, lets each compute thread write its own
chunks, several times faster. The tests read every cube back through zarr.
"""

from typing import Any

import google_crc32c
import numcodecs
import numpy as np

ROOT = "zarr.json"  # zarr version 3's name for the metadata of a group or an array
_CHECKSUM_BYTES = 4  # as zarr's crc32c codec stores it
# LZ4 encodes a result's values about twice as fast as zstd, into about as many bytes.
_BLOSC = numcodecs.Blosc("lz4", clevel=1, shuffle=numcodecs.Blosc.SHUFFLE)


def codecs(dtype: Any) -> list[dict[str, Any]]:
    """Return the zarr metadata that describes what `encode` does to values of this dtype."""
    blosc = {"cname": _BLOSC.cname, "clevel": _BLOSC.clevel, "shuffle": "shuffle", "blocksize": 0}
    return [
        {"name": "blosc", "configuration": {**blosc, "typesize": np.dtype(dtype).itemsize}},
        {"name": "crc32c"},
    ]


def _checksum(payload: bytes) -> bytes:
    return int(google_crc32c.value(payload)).to_bytes(_CHECKSUM_BYTES, "little")


def encode(values: np.ndarray) -> tuple[bytes, bytes]:
    """Return a chunk's compressed values and their checksum, to be stored one after the other."""
    payload = _BLOSC.encode(np.ascontiguousarray(values, values.dtype.newbyteorder("<")))
    return payload, _checksum(payload)


def decode(stored: bytes, dtype: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return the values in a stored chunk. Its checksum is left to `is_intact`."""
    raw = _BLOSC.decode(stored[:-_CHECKSUM_BYTES])
    return np.frombuffer(raw, np.dtype(dtype).newbyteorder("<")).reshape(shape)


def is_intact(stored: bytes) -> bool:
    """Say whether a stored chunk matches the checksum at its end."""
    payload = stored[:-_CHECKSUM_BYTES]
    return bool(payload) and _checksum(payload) == stored[-_CHECKSUM_BYTES:]


def chunk_key(name: str, index: tuple[int, ...]) -> str:
    """Return the key of the chunk at this position in the array `name`, such as "tau/c/0/2"."""
    return "/".join([name, "c", *map(str, index)])


def parse_key(key: str) -> tuple[str, tuple[int, ...]] | None:
    """Return the array's name and the chunk's position in a `chunk_key`; None for another key."""
    name, *rest = key.split("/")
    if rest[:1] != ["c"] or not all(part.isdecimal() for part in rest[1:]):
        return None
    return name, tuple(map(int, rest[1:]))
