"""Writes every output file, so that neither a user's slip nor a failure loses an existing one."""

import contextlib
import errno
import os
import re
import stat
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from ._errors import InputError

_PathLike = str | os.PathLike[str]


def real_path(path: _PathLike) -> Path:
    """Return a path with ~ expanded and links followed. It need not exist.

    A name that no file can have raises `InputError`.
    """
    try:
        expanded = Path(path).expanduser()
    except RuntimeError:
        raise InputError(f"cannot use {path}: there is no such user's home folder") from None
    try:
        expanded.stat()
    except ValueError:
        raise InputError(f"cannot use {path!r}: it is not a name that a file can have") from None
    except OSError as error:
        if error.errno in (errno.ELOOP, errno.ENAMETOOLONG):
            raise InputError(f"cannot use {path}: {error.strerror}") from None
    return Path(os.path.realpath(expanded))


def _holds(outer: Path, inner: Path) -> bool:
    """Say whether `inner` exists, and is `outer` by any name or lies inside it."""
    with contextlib.suppress(OSError):
        return inner.exists() and any(map(outer.samefile, (inner, *inner.parents)))
    return False


def _overlap(first: str, second: str) -> bool:
    """Say whether two paths are one file, or one lies in the other. Addresses must be equal."""
    if "://" in first or "://" in second:
        return first.rstrip("/") == second.rstrip("/")
    one, other = real_path(first), real_path(second)
    return _holds(one, other) or _holds(other, one)


def refuse_an_input(out: Any, *inputs: Any) -> None:
    """Raise `InputError` if writing to `out` would replace one of `inputs`.

    An argument that is not a path, such as None or a DataFrame, is passed over.
    """
    if not isinstance(out, str | os.PathLike):
        return
    for read in inputs:
        if isinstance(read, str | os.PathLike) and _overlap(os.fspath(out), os.fspath(read)):
            raise InputError(
                f"writing {out} would replace the input {read}, which is never done: "
                "choose another name for the output"
            )


def check_target(path: _PathLike, overwrite: bool, *endings: str) -> Path:
    """Return the real path of a file to be written, or raise `InputError` if it may not be.

    An existing file needs `overwrite`. If `endings` are given, the name must have one of them.
    """
    if endings and not os.fspath(path).lower().endswith(endings):
        raise InputError(f"the output's name (--out) must end in {', '.join(endings)}")
    if re.match(r"[A-Za-z][\w+]+:[/\\]", os.fspath(path)):
        raise InputError("only .zarr cubes can be written to object storage")
    target = real_path(path)
    if target.is_dir():
        raise InputError(f"{path} is a folder")
    if target.exists() and not overwrite:
        raise InputError(f"{path} already exists: replace it with --overwrite (overwrite=True)")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"{path} is read-only, and was left as it is")
    if not target.parent.is_dir():
        raise InputError(f"there is no folder {target.parent} to write {target.name} in")
    return target


@contextlib.contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    """Give a scratch file beside `target`, which gets its owner and mode and then its place."""
    old = target.stat() if target.exists() else None
    scratch = target.with_name(f"seds-{uuid.uuid4().hex}.partial")
    try:
        with open(scratch, "xb") as file:
            if old is not None:  # before the content, which may be private
                with contextlib.suppress(OSError, AttributeError):
                    os.chown(scratch, old.st_uid, old.st_gid)
                with contextlib.suppress(OSError):  # some file systems have no modes
                    scratch.chmod(stat.S_IMODE(old.st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


@contextlib.contextmanager
def writing(target: Path) -> Iterator[BinaryIO]:
    """Give a file to write, which replaces `target` only once it is whole.

    `target` comes from `check_target`. A pipe or a device is written to directly.
    """
    is_special = target.exists() and not target.is_file()
    try:
        with open(target, "wb") if is_special else _replacing(target) as file:
            yield file
    except OSError as error:
        message = f"could not write {target}: {error.strerror or error}. Nothing was replaced"
        raise type(error)(message) from error


@contextlib.contextmanager
def naming_the_temporary_folder(purpose: str) -> Iterator[None]:
    """Within this context, say of any `OSError` that it is the temporary folder's, and which."""
    try:
        yield
    except OSError as error:
        raise type(error)(
            f"could not use the temporary folder {tempfile.gettempdir()} to {purpose}: "
            f"{error.strerror or error}. Make room there, or name another in TMPDIR"
        ) from error
