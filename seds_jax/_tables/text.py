"""From a file's bytes to its text."""

import codecs
import os
from pathlib import Path

from .._errors import InputError

MAX_BYTES = 500_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        file = Path(path).expanduser()
        if file.stat().st_size <= MAX_BYTES:
            with file.open("rb") as stream:
                # A pipe has no size to check beforehand.
                content = stream.read(-1 if file.is_file() else MAX_BYTES + 1)
            if len(content) <= MAX_BYTES:
                return content
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    raise InputError(f"{path} is past the limit of {MAX_BYTES // 10**6} MB")


def _encodings(content: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return (encoding,)
    head = content[:2000]
    if head.count(0) > len(head) // 4:
        return ("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be",)
    return ("utf-8", "cp1252")


def decode(content: bytes, name: object) -> str:
    """The text of UTF-8, UTF-16 or Windows-1252 bytes, with newlines made plain."""
    for encoding in _encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
    raise InputError(f"{name} is not text in UTF-8, UTF-16 or Windows-1252: save it as UTF-8")
