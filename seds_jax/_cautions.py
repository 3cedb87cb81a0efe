"""Where a result's numbers are weak, in plain words, for Python, the command and the dashboard."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ._cube.labelled import spread
from ._cube.overlays import SHORT_BY
from ._errors import CautionWarning, warn
from ._vocabulary.flags import MAX_ENUMERATED, SPARSE_CELL, STATUS_WORDS, Goal, Status

_READ_BACK = 10**7
_UNVERIFIED = "Not verified: the final size is the formula's, and its true power may be lower."
_UNDERPOWERED = "The study is underpowered: with n patients its power is below the target."
_INFLATED = (
    "The exact type I error is well above its level, in all or in the test's favour: "
    "this analysis rejects too often here. Fisher's test"
)


class Caution(NamedTuple):
    text: str
    scope: str = ""  # the estimands or the number of rows, unless it applies to all

    def __str__(self) -> str:
        return f"{self.scope}: {self.text}" if self.scope else self.text


class _Cells:
    """A result's values in every cell; NaN for what it lacks, so that comparisons are false."""

    def __init__(self, result: xr.Dataset) -> None:
        self._variables, self.sizes = result.variables, result.variables["status"].sizes
        self.shape, self.approximate = (
            result.variables["status"].shape,
            result.attrs.get("approximate"),
        )
        self.function = result.attrs.get("function")

    def __contains__(self, name: str) -> bool:
        return name in self._variables

    def __getitem__(self, name: str) -> Any:
        return spread(self._variables[name], self.sizes) if name in self else np.float64("nan")


def _unwanted(cells: _Cells) -> dict[str, Any]:
    """Where the answer is probably not what was wanted."""
    if "effect" not in cells and "sparse" not in cells:
        return {}
    return {
        "The effect is below the null: this is the size to show that the test is worse than the "
        "null, not better. A ratio's null is given on the log scale.": (
            (cells["effect"] < cells["null"]) & (cells["status"] == Status.ok)
        ),
        f"sparse cells at the optimum: under {SPARSE_CELL} patients are expected in a cell, so the "
        "formula is rough there.": "n_verified" not in cells and cells["sparse"] == 1,
    }


def _weak(cells: _Cells) -> dict[str, Any]:
    status, final, searched = cells["status"], cells["n_final"], "sparse" in cells
    words = {code: f"Status {code.name}: {STATUS_WORDS[code]}." for code in Status}
    if "n_wald" in cells and not searched:
        words[Status.infeasible] = (
            "No study size is enough: the effect is not beyond the null on a side that is tested."
        )
    if "binding_goal" in cells and "threshold_low" not in cells:
        del words[Status.infeasible]
    del words[Status.ok], words[Status.not_applicable]
    least_cell = cells["min_cell"] * cells["n" if "n" in cells else "n_final"] / final
    is_rd, inflated = np.asarray(cells["estimand"] == "RD"), cells["type1_inflated"] == 1
    return {
        **{text: status == code for code, text in words.items()},
        **{
            f"No study size is enough: {goal.name}_goal is not below the expected rate.": (
                (status == Status.infeasible) & (cells["binding_goal"] == goal)
            )
            for goal in list(Goal)[1:]
        },
        f"Sparse cells: fewer than {SPARSE_CELL} patients are expected in a cell of the 2x2 table, "
        "so the large-sample formula is rough.": not searched and least_cell < SPARSE_CELL,
        "Very large effect: above a ratio of about 12 the formula's standard error is far too "
        "large, and an unpenalised regression may not converge.": ~is_rd & (cells["effect"] > 2.5),
        "Very large effect: the Wald test of such a risk difference rejects too easily.": (
            is_rd & (cells["effect"] > 0.6)
        ),
        "The continuity correction more than triples the Wald size. It is unstable here, and a "
        "small change of input may change the size greatly.": (
            (cells["n_cc"] > 3 * cells["n_wald"]) & (cells["n_cc"] == final)
        ),
        "Wald's interval is too narrow for a rate so near 0 or 1: plan with Wilson's size.": (
            cells["n_wilson"] > 1.1 * cells["n_needed"]
        ),
        f"{_INFLATED} (--analysis fisher) holds its level.": inflated & (cells["null"] == 0),
        f"{_INFLATED} holds its level, but only for a null of 0.": inflated & (cells["null"] != 0),
    }


def _on_power(cells: _Cells) -> dict[str, Any]:
    if cells.approximate:
        short = "n" in cells and cells["achieved_power"] < cells["power"]
        return {
            f"Not verified: {cells.approximate}.": ~np.zeros(cells.shape, bool),
            _UNDERPOWERED: short,
        }
    if "n_goals" in cells:
        text = "Not verified: the formula's size often lacks its power with exact tests."
        short = "n" in cells and cells["exact_power"] < cells["power"]
        return {
            text: np.isfinite(cells["n_goals"]) & np.isnan(cells["n_exact"]),
            _UNDERPOWERED: short,
        }
    if "n_final" not in cells or "assurance" in cells:
        return {}
    final, verified = cells["n_final"], cells["n_verified"]
    unverified = np.isfinite(final) & np.isnan(verified)
    beyond = (final > MAX_ENUMERATED) | (cells["censoring"] > 0) | ("n_verified" in cells)
    ask = "Ask for n_verified" if cells.function == "exact" else "Check it with seds exact"
    power = np.fmax(cells["exact_power"], cells["empirical_power"])
    short = np.where(np.isnan(power), cells["achieved_power"], power) < cells["power"]
    return {
        "Plan with the verified size: the paper's final size does not hold its power here.": (
            verified > final
        ),
        "To second order, this size lacks the power that was asked for.": (
            np.isnan(verified) & (cells["refined_power"] < cells["power"] - SHORT_BY)
        ),
        f"{_UNVERIFIED} {ask}.": unverified & ~beyond,
        f"{_UNVERIFIED} Check it with seds simulate.": unverified & beyond,
        _UNDERPOWERED: "n" in cells and short,
    }


def cautions(result: xr.Dataset, *, only_unwanted: bool = False) -> list[Caution]:
    """Each concern once. A result that comes with notes of its own, as a pilot does, has none."""
    cells, size = _Cells(result), result.variables["status"].size
    if "notes" in result.attrs:
        return []
    if size > _READ_BACK and "source" in result.encoding:
        said = (
            not only_unwanted
            or "sparse" in cells
            or ("effect" in cells and result["null"].values.any())
        )
        text = f"This cube is too large to be read back for cautions (over {_READ_BACK:,} cells)."
        return [Caution(f"{text} {_UNVERIFIED}" if "n_final" in cells else text)] * bool(said)
    kinds = [_unwanted] if only_unwanted else [_weak, _unwanted, _on_power]
    found = []
    for text, where in (concern for kind in kinds for concern in kind(cells).items()):
        if (count := np.count_nonzero(where)) == size:
            found.append(Caution(text))
        elif count and set(cells.sizes) in ({"estimand"}, {"measure"}):
            found.append(Caution(text, ", ".join(cells[str(*cells.sizes)][where])))
        elif count:
            found.append(Caution(text, f"In {count:,} of {size:,} rows"))
    return found


def warn_of(result: xr.Dataset) -> None:
    for text, scope in cautions(result, only_unwanted=True):
        warn(f"{text} ({scope}.)" if scope else text, CautionWarning)
