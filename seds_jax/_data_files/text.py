"""Reads a file's bytes, and turns them into text."""

import logging
import os
from pathlib import Path

from .._errors import InputError
from .._files import real_path

# The largest file that is read, since it is held in memory whole. A judgement: it allows 100 bytes
# for each of a table's `MAX_ROWS`.
MAX_BYTES = 500_000_000
ENCODING_ADVICE = "name its encoding with encoding= (--encoding)"
# What Excel writes as plain "CSV" in western Europe and the Americas.
_EXCEL_ENCODING = "windows-1252"
# Beautiful Soup logs that it replaced characters, even in an empty file. `decode` never returns
# such text, so the line is kept off standard error. A program that sets up logging still gets it.
logging.getLogger("bs4.dammit").addHandler(logging.NullHandler())


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """Return the content of a file or a pipe. Raise `InputError` if it is unreadable or too big."""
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


def check_encoding(encoding: str | None) -> None:
    """Raise `InputError` if `encoding` is given and Python has no text encoding of that name."""
    if encoding is None:
        return
    try:
        b"a".decode(encoding, "ignore")
    except (LookupError, TypeError, ValueError):
        raise InputError(f"unknown encoding {encoding!r}: give a name such as cp1251") from None


def decode(content: bytes, name: object, given: str | None = None) -> tuple[str, list[str]]:
    """Return the text of the file `name`, with Unix line endings, and any warning about it.

    The encoding is the one that is `given`. Without one, Beautiful Soup takes the encoding that a
    byte order mark names, or else UTF-8, or else Windows-1252, which earns the warning.
    """
    refusal = InputError(
        f"{name} is not text in {given or 'UTF-8, Windows-1252, or UTF-16 with a byte order mark'}"
        f": save it as UTF-8, or {ENCODING_ADVICE}"
    )
    notes = []
    if given:
        try:
            text = content.decode(given)
        except UnicodeError:
            raise refusal from None
    else:
        from bs4 import UnicodeDammit  # which is slow to import

        expected = ["utf-8", _EXCEL_ENCODING]
        decoded = UnicodeDammit(content, user_encodings=expected)
        text = decoded.unicode_markup or ""
        if decoded.detector.sniffed_encoding:
            expected = [decoded.detector.sniffed_encoding]
        # Where those fail it goes on to guess, or to replace characters. Neither is accepted.
        if decoded.original_encoding not in expected:
            raise refusal
        if text and decoded.contains_replacement_characters:
            raise refusal
        if decoded.original_encoding == _EXCEL_ENCODING:
            notes.append(
                f"{name} is not UTF-8, so Windows-1252 was assumed: if its text looks wrong, "
                f"{ENCODING_ADVICE}"
            )
    if "\0" in text:
        raise refusal
    # A named encoding leaves the byte order mark in place, and DOS ended a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n"), notes
