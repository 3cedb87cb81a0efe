"""From a file's bytes to its text."""

import codecs
import os
from pathlib import Path

from .._errors import InputError
from .._files import real_path

MAX_BYTES = 500_000_000
_ADVICE = "name its encoding with encoding= (--encoding)"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        real_path(path)  # to refuse a name that no file can have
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


def check_encoding(encoding: str | None) -> None:
    try:
        b"a".decode("utf-8" if encoding is None else encoding, "ignore")
    except (LookupError, TypeError, ValueError):
        raise InputError(f"unknown encoding {encoding!r}: give a name such as cp1251") from None


def decode(content: bytes, name: object, given: str | None = None) -> tuple[str, list[str]]:
    """The text, with newlines made plain; and a note if its encoding is only a guess."""
    for encoding in (given,) if given else _encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            guess = (
                f"{name} is not UTF-8, so Windows-1252 was assumed: if its text looks wrong, "
                f"{_ADVICE}"
            )
            text = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
            return text, [guess] * (encoding == "cp1252" and not given)
    known = given or "UTF-8, UTF-16 or Windows-1252"
    raise InputError(f"{name} is not text in {known}: save it as UTF-8, or {_ADVICE}")
