"""Defines the package's errors and warnings, and the wording that they share."""

import contextlib
import difflib
import importlib
import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from types import ModuleType
from typing import Any


class InputError(ValueError):
    """An argument or an input file cannot be used; the message says why."""


class CubeError(ValueError):
    """A cube cannot be read or written; the message says why."""


class UnfinishedCubeError(CubeError):
    """The cube has cells that are not computed yet."""


class ChangedCubeError(CubeError):
    """The cube has been extended, replaced or removed since it was opened."""


class DesignWarning(UserWarning):
    """The result is valid, but should not be taken at face value."""


class CautionWarning(DesignWarning):
    """The result itself needs a caution, which the command prints beneath it."""


def warn(message: str, category: type[Warning] = DesignWarning) -> None:
    """Issue a warning, and attribute it to the user's line that called into this package."""
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        level += 1
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def diverted(kind: type[Warning], to: Callable[[Any], Any]) -> Iterator[None]:
    """Within this context, pass each warning of this kind to the function `to`, and show none."""
    show = warnings.showwarning

    def divert(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
        if issubclass(category, kind):
            to(message)
        else:
            show(message, category, *rest, **named)

    with warnings.catch_warnings():
        warnings.showwarning = divert
        yield


def printable(text: object) -> str:
    """Return text with a space for each control character, which a terminal might obey."""
    return "".join(c if c.isprintable() else " " for c in str(text))


def nearest(name: object, known: Iterable[object], closeness: float = 0.6) -> str | None:
    """Return the known name that `name` may be a misspelling of, or None.

    `closeness` is the least similarity that counts, from 0 to 1. Its default is difflib's.
    """
    choices = {str(choice).casefold(): str(choice) for choice in known}
    matches = difflib.get_close_matches(str(name).casefold(), choices, 1, closeness)
    return choices[matches[0]] if matches else None


def unknown(kind: str, name: object, known: Iterable[object]) -> InputError:
    """Return the error for a `name` that is not among `known`, with the nearest as a suggestion.

    `kind` says what was being named, such as "column".
    """
    choices = list(map(str, known))
    meant = nearest(name, choices)
    hint = f"did you mean {meant!r}? Choose" if meant else "choose"
    return InputError(f"unknown {kind} {name!r}: {hint} from {', '.join(choices)}")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or raise an `InputError` that names the extra to install."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(
            f"this needs {error.name}, from the {extra!r} extra: "
            f'run pip install ".[{extra}]" in a clone of seds_jax'
        ) from error
