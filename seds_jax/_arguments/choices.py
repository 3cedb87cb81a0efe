"""Inputs that are chosen by name: estimands, variables, and the like."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._engine.frozen import FrozenFunction
from .._errors import InputError, unknown
from ..core import operating_point, strata
from ..core.estimands import BUILT_IN, Estimand

_ESTIMANDS = {
    alias: estimand
    for estimand in BUILT_IN
    for alias in (estimand.name.casefold(), estimand.name.casefold().removeprefix("log"))
}


def estimand_named(given: Any) -> Estimand:
    """Return the estimand that a user's name or contrast stands for, or refuse it."""
    if isinstance(given, Estimand):
        if given not in BUILT_IN and given.name.casefold() in _ESTIMANDS:
            raise InputError(f"{given.name!r} is a built-in estimand: give your own another name")
        return given
    if callable(given):
        raise InputError("wrap your own contrast first: seds_jax.core.contrast(g, 'name')")
    if not isinstance(given, str) or given.strip().casefold() not in _ESTIMANDS:
        raise unknown("estimand", given, (estimand.name for estimand in BUILT_IN))
    return _ESTIMANDS[given.strip().casefold()]


def fingerprint(estimand: Estimand) -> str:
    """Return a digest of what a user's contrast computes, so that a cube resumes only with it."""

    def contrast(rates: dict[str, Any]) -> Any:
        s = strata(operating_point(rates["se"], rates["sp"]), rates["prevalence"])
        return estimand.effect(s), estimand.variance(s)

    return FrozenFunction(contrast, ("se", "sp", "prevalence")).digest


def one_of(kind: str, given: Any, known: Iterable[str]) -> str:
    """Return a name if it is among those `known`, and else refuse it as an unknown `kind`."""
    if not isinstance(given, str) or given not in known:
        raise unknown(kind, given, known)
    return given


def listed(kind: str, given: Any) -> list[Any]:
    """Return one choice or several as a list, and refuse an empty one."""
    is_set = isinstance(given, set | frozenset)
    if np.ndim(given) == 0 and not is_set:
        return [given.item() if hasattr(given, "item") else given]
    if not len(given):
        raise InputError(f"{kind} is empty: give at least one")
    return sorted(given) if is_set else np.asarray(given, object).tolist()


def pick_variables(given: Any, known: Sequence[str], inputs: Iterable[str]) -> tuple[str, ...]:
    """Name the variables to compute: those `given`, or all `known`, less inputs; and `status`."""
    given = known if given is None else given
    names = [one_of("variable", name, (*known, "status")) for name in listed("variables", given)]
    return (*(n for n in dict.fromkeys(names) if n not in (*inputs, "status")), "status")
