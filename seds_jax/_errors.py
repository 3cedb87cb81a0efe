"""The package's errors and warning, and the wording they share."""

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


class DesignWarning(UserWarning):
    """The result is valid, but should not be taken at face value."""


class CautionWarning(DesignWarning):
    """A warning about the result itself, which the command prints beneath it."""


def warn(message: str, category: type[Warning] = DesignWarning) -> None:
    """Warn from the line outside this package that called it."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def diverted(kind: type[Warning], to: Callable[[Any], Any]) -> Iterator[None]:
    """Warnings of this kind are handed over, and not shown."""
    show = warnings.showwarning

    def divert(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
        to(message) if issubclass(category, kind) else show(message, category, *rest, **named)

    with warnings.catch_warnings():
        warnings.showwarning = divert
        yield


def printable(text: object) -> str:
    """Users' text with no control character that a terminal would obey."""
    return "".join(c if c.isprintable() else " " for c in str(text))


def nearest(name: object, known: Iterable[object], closeness: float = 0.6) -> str | None:
    """The known name that `name` may be a misspelling of."""
    choices = {str(choice).casefold(): str(choice) for choice in known}
    matches = difflib.get_close_matches(str(name).casefold(), choices, 1, closeness)
    return choices[matches[0]] if matches else None


def unknown(kind: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among `known`, suggesting the nearest."""
    choices = list(map(str, known))
    meant = nearest(name, choices)
    hint = f"did you mean {meant!r}? Choose" if meant else "choose"
    return InputError(f"unknown {kind} {name!r}: {hint} from {', '.join(choices)}")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(
            f"this needs {error.name}, from the {extra!r} extra: "
            f'run pip install ".[{extra}]" in a clone of seds_jax'
        ) from error
