"""Says in plain words where a result's numbers are weak, for Python, command and explorer."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ._cube.labelled import spread
from ._errors import CautionWarning, InputError, warn
from ._recorded import notes_of, settings_of, terms_of
from ._studies.terms import NOT_VERIFIED, Concerns, Terms
from ._vocabulary.flags import SHORT_BY, Reason, Status
from ._vocabulary.inputs import FORMULA_RULES

_READ_BACK = 10**7  # the most cells of a stored cube that are read for cautions; a judgement
_BY_THE_FORMULA = (
    "This answer is the formula's, and the true power there may be under the target. The rule "
    '"exact" goes by the true power.'
)
_BY_THE_REFINED = (
    f"{NOT_VERIFIED} this answer is the refined power's, which is close to the true power but not "
    "exact. Check it with design before you sign."
)
_EXCEEDS_LEVEL = (
    "No boundary is given: with n patients the planned test exceeds its level at the least "
    "performance that has the power. Try a larger n."
)
_NO_SIZE_AT_PILOTS_RATES = (
    "The pilot's own rates give no size, as when one of its cells is empty. The size for the "
    "target assurance stands. For the assurance of another size, give n."
)
_OVER_BUDGET = "The verified size is over max_enrol: leave out rule, to hold that one to it."
_NO_BENEFIT = "The test has no more net benefit here than acting on all, or on none."
_OF_A_PILOT = (
    "These sizes take a pilot's observed rates as true, and chance flatters its best cutoffs. "
    "The recommended size of pilot allows for both."
)


class Caution(NamedTuple):
    """One warning about a result, and the part of the result that it applies to."""

    text: str
    scope: str = ""  # the estimands or the number of rows, unless it applies to all

    def __str__(self) -> str:
        return f"{self.scope}: {self.text}" if self.scope else self.text


class _Cells:
    """Gives a result's values in every cell, by name, as a study's `ResultCells` asks."""

    def __init__(self, result: xr.Dataset) -> None:
        settings = settings_of(result)
        self._variables = result.variables
        self.sizes = result.variables["status"].sizes
        self.function = result.attrs.get("function")
        self.rule = settings.get("rule")
        self.objective = settings.get("objective")
        self.is_of_a_pilot = settings.get("roc") == "pilot"

    def __contains__(self, name: str) -> bool:
        return name in self._variables

    def __getitem__(self, name: str) -> Any:
        return spread(self._variables[name], self.sizes) if name in self else np.float64("nan")


def _unwanted(terms: Terms, cells: _Cells) -> Concerns:
    """Return the cautions that an answer is probably not what was wanted, with their masks."""
    concerns = terms.unwanted(cells)
    if cells.rule in FORMULA_RULES:
        power = np.fmax(cells["exact_power"], cells["empirical_power"])
        text = f'{terms.short_by_formula} The rule "exact" goes by the true power.'
        concerns[text] = power < cells[terms.target] - SHORT_BY
    return concerns


def _unless_explained(concerns: Concerns, status: Status, is_explained: Any) -> Concerns:
    """Return the general caution on a status, less the cells that a more specific one explains."""
    return {
        text: applies & ~is_explained
        for text, applies in concerns.items()
        if text.startswith(f"Status {status.name}:")
    }


def _of_a_decision(cells: _Cells, earlier: Concerns) -> Concerns:
    """Return the cautions on a budget and on an optimum's net benefit, with their masks.

    One that explains a status replaces the `earlier` caution on it.
    """
    concerns = {}
    if "least_enrol" in cells:
        is_short = cells["least_enrol"] > 0
        if is_short.any():
            least = np.unique(cells["least_enrol"][is_short])
            amount = f"{least[0]:,.0f}" if least.size == 1 else "in the variable least_enrol"
            concerns[f"No test is within max_enrol: the least that would do is {amount}."] = (
                is_short
            )
        concerns |= _unless_explained(earlier, Status.infeasible, is_short)
        concerns |= _unless_explained(earlier, Status.at_bound, cells["slope"] != 0)
    concerns[_OVER_BUDGET] = cells["n_verified_enrol"] > cells["max_enrol"]
    if cells.objective == "net_benefit" and "prevalence" in cells:
        risk = cells["source_prevalence" if "source_prevalence" in cells else "prevalence"]
        of_all = (risk - cells["risk_threshold"]) / (1 - cells["risk_threshold"])
        concerns[_NO_BENEFIT] = cells["net_benefit"] <= np.maximum(of_all, 0)
    return concerns


def _concerns(terms: Terms, cells: _Cells) -> Concerns:
    """Return every caution that may apply to a result, with a mask of the cells where it does."""
    status = cells["status"]
    concerns = {text: status == code for code, text in terms.status_cautions(cells).items()}
    if "max_assurance" in cells:
        # That variable is NaN if the inputs themselves are impossible.
        lacks_only_a_size = (status == Status.out_of_range) & (cells["max_assurance"] >= 0)
        concerns |= _unless_explained(concerns, Status.out_of_range, lacks_only_a_size)
        concerns[_NO_SIZE_AT_PILOTS_RATES] = lacks_only_a_size
    concerns |= terms.weaknesses(cells) | _unwanted(terms, cells) | terms.doubts_on_power(cells)
    concerns |= _of_a_decision(cells, concerns)
    if cells.rule is not None:
        has_true_power = np.asarray(cells.rule == "exact")
        if "exact_power" in cells or "empirical_power" in cells:
            has_true_power = np.fmax(cells["exact_power"], cells["empirical_power"]) >= 0
        concerns[_EXCEEDS_LEVEL] = cells["reason"] == Reason.exceeds_level
        is_refined = terms.is_refined and cells.rule not in FORMULA_RULES
        has_answer = np.isin(status, (Status.ok, Status.at_bound))
        concerns[_BY_THE_REFINED if is_refined else _BY_THE_FORMULA] = has_answer & ~has_true_power
    return concerns


def _cautions_of(result: xr.Dataset, *, only_unwanted: bool = False) -> list[Caution]:
    """Return each caution that applies to some cell of a result, once.

    With `only_unwanted`, return just those that Python warns of.
    """
    terms = terms_of(result)
    cells = _Cells(result)
    size = result.variables["status"].size
    if size > _READ_BACK and "source" in result.encoding:
        more = terms.unread_caution(result, only_unwanted=only_unwanted)
        text = f"This cube is too large to be read back for cautions (over {_READ_BACK:,} cells)."
        return [] if more is None else [Caution(f"{text} {more}".rstrip())]
    concerns: Concerns = {}
    if "notes" not in result.attrs:  # a pilot has notes of its own instead
        concerns = _unwanted(terms, cells) if only_unwanted else _concerns(terms, cells)
    approximate = result.attrs.get("approximate")
    if approximate and not only_unwanted and "verified_by" not in cells:
        concerns[f"{approximate.capitalize()}."] = True
    if cells.is_of_a_pilot and (cells.function == "optimize" or not only_unwanted):
        concerns[_OF_A_PILOT] = True
    found = []
    for text, mask in concerns.items():
        where = np.broadcast_to(mask, cells["status"].shape) if np.any(mask) else False
        count = np.count_nonzero(where)
        if count == size:
            found.append(Caution(text))
        elif count and set(cells.sizes) in ({"estimand"}, {"measure"}):
            (dim,) = cells.sizes
            found.append(Caution(text, ", ".join(cells[str(dim)][where])))
        elif count:
            found.append(Caution(text, f"In {count:,} of {size:,} rows"))
    return found


def cautions(result: xr.Dataset) -> list[str]:
    """Return the warnings that the command prints beneath a result, on where its numbers are weak.

    The functions themselves warn only where the answer is probably not what was wanted.
    """
    if not isinstance(result, xr.Dataset) or "status" not in result:
        raise InputError("cautions takes a result, or a part of one, with its variable status")
    return [*map(str, _cautions_of(result)), *notes_of(result)]


def cautions_by_cell(result: xr.Dataset) -> tuple[np.ndarray, list[list[str]]]:
    """Group a result's cells by what `cautions` would give for each alone.

    Return the number of each cell's group, and each group's cautions.
    """
    terms = terms_of(result)
    cells = _Cells(result)
    shape = cells["status"].shape
    groups = np.zeros(cells["status"].size, int)
    # Cells share a group if the same cautions apply to them, and quote the same values.
    masks = _concerns(terms, cells).values()
    for values in (*masks, *(cells[name] for name in (*terms.quoted, "least_enrol"))):
        flat = np.broadcast_to(values, shape).ravel()
        codes, distinct = pd.factorize(flat, use_na_sentinel=False)
        if len(distinct) > 1:
            groups, _ = pd.factorize(groups * len(distinct) + codes)
    _, first_cells = np.unique(groups, return_index=True)
    places = (np.unravel_index(first, shape) for first in first_cells)
    examples = (result.isel(dict(zip(cells.sizes, at, strict=True))) for at in places)
    return groups.reshape(shape), list(map(cautions, examples))


def with_raised(result: xr.Dataset, raised: Iterable[Warning]) -> list[str]:
    """Return a result's cautions, then those warnings `raised` in making it that say more."""
    found = _cautions_of(result)
    already_said = tuple(each.text for each in found)
    more = [text for text in map(str, raised) if not text.startswith(already_said)]
    if any(text.startswith(NOT_VERIFIED) for text in more):  # which also says why
        found = [each for each in found if not each.text.startswith(NOT_VERIFIED)]
    return [*map(str, found), *more]


def warn_of(result: xr.Dataset) -> None:
    """Issue a `CautionWarning` wherever a result is probably not what was wanted."""
    for text, scope in _cautions_of(result, only_unwanted=True):
        warn(f"{text} ({scope}.)" if scope else text, CautionWarning)
