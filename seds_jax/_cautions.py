"""Where a result's numbers are weak, in plain words, for Python, the command and the dashboard."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ._cube.labelled import spread
from ._errors import CautionWarning, InputError, warn
from ._recorded import settings_of, terms_of
from ._studies.terms import NOT_VERIFIED, Concerns, Terms
from ._vocabulary.flags import SHORT_BY, Status
from ._vocabulary.inputs import FORMULA_RULES

_READ_BACK = 10**7
_BY_THE_FORMULA = (
    "This answer is the formula's, and the true power there may be under the target. The rule "
    '"exact" goes by the true power.'
)
_BY_THE_REFINED = (
    f"{NOT_VERIFIED} this answer is the refined power's, which is close to the true power but not "
    "exact. Check it with design before you sign."
)
_OF_A_PILOT = (
    "These sizes take a pilot's observed rates as true, and chance flatters its best cutoffs. "
    "The recommended size of pilot allows for both."
)


class Caution(NamedTuple):
    text: str
    scope: str = ""  # the estimands or the number of rows, unless it applies to all

    def __str__(self) -> str:
        return f"{self.scope}: {self.text}" if self.scope else self.text


class _Cells:
    """A result as `ResultCells`."""

    def __init__(self, result: xr.Dataset) -> None:
        self._variables, self.sizes = result.variables, result.variables["status"].sizes
        self.function = result.attrs.get("function")
        settings = settings_of(result)
        self.rule = settings.get("rule")
        self.objective, self.is_of_a_pilot = (
            settings.get("objective"),
            settings.get("roc") == "pilot",
        )

    def __contains__(self, name: str) -> bool:
        return name in self._variables

    def __getitem__(self, name: str) -> Any:
        return spread(self._variables[name], self.sizes) if name in self else np.float64("nan")


def _unwanted(terms: Terms, cells: _Cells) -> Concerns:
    """Say where the answer is probably not what was wanted."""
    concerns = terms.unwanted(cells)
    if cells.rule in FORMULA_RULES:
        power = np.fmax(cells["exact_power"], cells["empirical_power"])
        text = f'{terms.short_by_formula} The rule "exact" goes by the true power.'
        concerns[text] = power < cells[terms.target] - SHORT_BY
    return concerns


def _concerns(terms: Terms, cells: _Cells) -> Concerns:
    """Return every caution that may apply to a result, with a mask of the cells where it does."""
    status = cells["status"]
    concerns = {text: status == code for code, text in terms.status_cautions(cells).items()}
    concerns |= terms.weaknesses(cells) | _unwanted(terms, cells) | terms.doubts_on_power(cells)
    if cells.rule is not None:
        has_true_power = np.asarray(cells.rule == "exact")
        if "exact_power" in cells or "empirical_power" in cells:
            has_true_power = np.fmax(cells["exact_power"], cells["empirical_power"]) >= 0
        is_refined = terms.is_refined and cells.rule not in FORMULA_RULES
        has_answer = np.isin(status, (Status.ok, Status.at_bound))
        concerns[_BY_THE_REFINED if is_refined else _BY_THE_FORMULA] = has_answer & ~has_true_power
    return concerns


def cautions_of(result: xr.Dataset, *, only_unwanted: bool = False) -> list[Caution]:
    """Each concern once. A pilot has notes of its own, and few of these apply to it."""
    terms, cells, size = terms_of(result), _Cells(result), result.variables["status"].size
    if size > _READ_BACK and "source" in result.encoding:
        more = terms.unread_caution(result, only_unwanted=only_unwanted)
        text = f"This cube is too large to be read back for cautions (over {_READ_BACK:,} cells)."
        return [] if more is None else [Caution(f"{text} {more}".rstrip())]
    concerns: Concerns = {}
    if "notes" not in result.attrs:
        concerns = _unwanted(terms, cells) if only_unwanted else _concerns(terms, cells)
    approximate = result.attrs.get("approximate")
    if approximate and not only_unwanted and "verified_by" not in cells:
        concerns[f"{approximate.capitalize()}."] = True
    if cells.is_of_a_pilot and (cells.function == "optimize" or not only_unwanted):
        concerns[_OF_A_PILOT] = True
    found = []
    for text, where in concerns.items():
        where = np.any(where) and np.broadcast_to(where, cells["status"].shape)
        if (count := np.count_nonzero(where)) == size:
            found.append(Caution(text))
        elif count and set(cells.sizes) in ({"estimand"}, {"measure"}):
            found.append(Caution(text, ", ".join(cells[str(*cells.sizes)][where])))
        elif count:
            found.append(Caution(text, f"In {count:,} of {size:,} rows"))
    return found


def cautions(result: xr.Dataset) -> list[str]:
    """Where a result's numbers are weak: the warnings that the command prints beneath them.

    The functions themselves warn only where the answer is probably not what was wanted.
    """
    if not isinstance(result, xr.Dataset) or "status" not in result:
        raise InputError("cautions takes a result, or a part of one, with its variable status")
    return [*map(str, cautions_of(result)), *result.attrs.get("notes", "").splitlines()]


def cautions_by_cell(result: xr.Dataset) -> tuple[np.ndarray, list[list[str]]]:
    """For each cell, a position among lists that are what `cautions` gives for that cell alone."""
    terms, cells = terms_of(result), _Cells(result)
    shape, kinds = cells["status"].shape, np.zeros(cells["status"].size, int)
    concerns = _concerns(terms, cells).values()
    for values in (*concerns, *(cells[name] for name in terms.quoted)):
        codes, distinct = pd.factorize(
            np.broadcast_to(values, shape).ravel(), use_na_sentinel=False
        )
        kinds = pd.factorize(kinds * len(distinct) + codes)[0] if len(distinct) > 1 else kinds
    firsts = (np.unravel_index(first, shape) for first in np.unique(kinds, return_index=True)[1])
    examples = (result.isel(dict(zip(cells.sizes, at, strict=True))) for at in firsts)
    return kinds.reshape(shape), list(map(cautions, examples))


def with_raised(result: xr.Dataset, raised: Iterable[Warning]) -> list[str]:
    """The result's cautions, and what was warned of that they do not say."""
    found = cautions_of(result)
    more = [str(each) for each in raised if not str(each).startswith(tuple(c.text for c in found))]
    if any(text.startswith(NOT_VERIFIED) for text in more):  # which also says why
        found = [each for each in found if not each.text.startswith(NOT_VERIFIED)]
    return [*map(str, found), *more]


def warn_of(result: xr.Dataset) -> None:
    for text, scope in cautions_of(result, only_unwanted=True):
        warn(f"{text} ({scope}.)" if scope else text, CautionWarning)
