"""The one way that a file is written, so that no slip and no failure loses another."""

import contextlib
import errno
import os
import re
import stat
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from ._errors import InputError

Place = str | os.PathLike[str]


def real_path(path: Place) -> Path:
    """With ~ expanded and links followed. It need not exist."""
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
    """Whether they are one file by any name, or the second lies in the first."""
    with contextlib.suppress(OSError):
        return inner.exists() and any(map(outer.samefile, (inner, *inner.parents)))
    return False


def refuse_an_input(out: Any, *inputs: Any) -> None:
    """Raise if writing `out` would replace one of these. Whatever is not a path is passed over."""
    for read in inputs:
        if not (isinstance(out, str | os.PathLike) and isinstance(read, str | os.PathLike)):
            continue
        if "://" in f"{os.fspath(out)} {os.fspath(read)}":
            is_lost = os.fspath(out).rstrip("/") == os.fspath(read).rstrip("/")
        else:
            is_lost = any(_holds(*map(real_path, pair)) for pair in ((out, read), (read, out)))
        if is_lost:
            raise InputError(
                f"writing {out} would replace the input {read}, which is never done: "
                "choose another name for the output"
            )


def check_target(path: Place, overwrite: bool, *endings: str) -> Path:
    """The path of a file to be written, if nothing would be lost by writing it."""
    if endings and not os.fspath(path).lower().endswith(endings):
        raise InputError(f"--out must end in {', '.join(endings)}")
    if re.match(r"[A-Za-z][\w+]+:[/\\]", os.fspath(path)):
        raise InputError("only .zarr cubes can be written to object storage")
    if (target := real_path(path)).is_dir():
        raise InputError(f"{path} is a folder")
    if target.exists() and not overwrite:
        raise InputError(f"{path} already exists: replace it with --overwrite (overwrite=True)")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"{path} is read-only, and was left as it is")
    if not target.parent.is_dir():
        raise InputError(f"there is no folder {target.parent} to write {target.name} in")
    return target


@contextlib.contextmanager
def _beside(target: Path) -> Iterator[BinaryIO]:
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
    """A file that takes the target's place, and its mode, once it is whole.

    The target is one that `check_target` gave. A pipe or a device is written to as it is.
    """
    is_special = target.exists() and not target.is_file()
    try:
        with open(target, "wb") if is_special else _beside(target) as file:
            yield file
    except OSError as error:
        message = f"could not write {target}: {error.strerror or error}. Nothing was replaced"
        raise type(error)(message) from error
