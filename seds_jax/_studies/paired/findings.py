"""What a finished paired study shows, by the very tests whose power was computed."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..._engine.problem import Answers, Inputs
from ..._vocabulary.flags import Status
from ..._vocabulary.inputs import MEASURES, PAIRED_ANALYSES
from ..._words.layout import percent
from ..._words.phrases import Row, disagreement, has, the_p_value
from ...core.analysis import TIE
from ...core.paired import Discordant, score_statistic
from .terms import claims_in
from .verdict import Areas, p_value

_ENDINGS = ("", "_old", "_difference", "_difference_low", "_difference_high", "_p_value")
_HALVINGS = 50  # which leave a limit good to about 1e-15
# A measure, with the patients for whom both tests are right, only the new, only the old, neither.
RightAndWrong = tuple[str, tuple[int, ...]]


def _score_limit(counts: Discordant, patients: int, statistic: np.ndarray) -> np.ndarray:
    """Find by halving the difference against which Tango's statistic has this value."""
    low, high = np.full(statistic.shape, -1.0), np.full(statistic.shape, 1.0)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_low = score_statistic(counts, patients, -middle) > statistic
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return (low + high) / 2


@dataclass(frozen=True)
class PairedFindings:
    """A kernel that tests a paired study's tables, or its areas, at flat arrays of levels."""

    analysis: str
    tables: tuple[RightAndWrong, ...] = ()
    areas: tuple[float, ...] = ()  # the fields of `Areas`

    @property
    def variables(self) -> tuple[str, ...]:
        measures = [rate for rate, _ in self.tables] or ["auc"]
        own = (f"{name}{ending}" for name in measures for ending in (*_ENDINGS, "_goal_met"))
        return (*own, "goals_met", "status")

    def _measures(self, inputs: Inputs) -> Iterator[tuple[str, tuple]]:
        """Yield each measure that is compared, with its values in the order of `_ENDINGS`."""
        critical = -ndtri(inputs["alpha"] / 2)
        for rate, (both, new_only, old_only, neither) in self.tables:
            counts = Discordant(new_only, old_only)
            patients = both + new_only + old_only + neither
            limits = (_score_limit(counts, patients, z) for z in (critical, -critical))
            p = p_value(counts, patients, inputs.get(f"{rate}_margin", 0), self.analysis)
            shares = np.array([both + new_only, both + old_only, new_only - old_only]) / patients
            yield rate, (*shares, *limits, p)
        if self.areas:
            found = Areas(*self.areas)
            gap = found.new - found.old
            half_width = found.half_width(self.analysis, inputs["alpha"])
            low, high = np.maximum(gap - half_width, -1), np.minimum(gap + half_width, 1)
            yield "auc", (found.new, found.old, gap, low, high, found.p_value(self.analysis))

    def __call__(self, inputs: Inputs) -> Answers:
        flat = np.broadcast_arrays(*map(np.ravel, inputs.values()))
        inputs = dict(zip(inputs, flat, strict=True))
        answers = {}
        p_values = []
        level = TIE * inputs["alpha"] / inputs["sides"]
        for name, values in self._measures(inputs):
            for ending, value in zip(_ENDINGS, values, strict=True):
                answers[f"{name}{ending}"] = value + 0 * level
            p_values.append(answers[f"{name}_p_value"])
            answers[f"{name}_goal_met"] = p_values[-1] <= level
        worst = np.max(p_values, axis=0)
        status = np.where(np.isnan(worst), Status.out_of_range, Status.ok)
        return {**answers, "goals_met": worst <= level, "status": status}


def _sentence(row: Row, name: str) -> str:
    """Word what the study showed for one measure."""

    def said(ending: str, unit: str = "") -> str:
        value = row[f"{name}{ending}"]
        return f"{value:.3f}" if name == "auc" else f"{100 * value:.1f}{unit}"

    new, old = said("", "%"), said("_old", "%")
    text = f"The new test's {MEASURES[name]} was {new} and the old test's {old}"
    if not has(row, f"{name}_p_value"):
        return f"{text}; their difference has no standard error, and cannot be tested."
    claim = "superiority"
    if margin := row.get(f"{name}_margin"):
        claim = f"non-inferiority with a margin of {100 * margin:.6g} points"
    is_shown = row[f"{name}_goal_met"] == "yes"
    agrees = is_shown == (row[f"{name}_difference_low"] > -(margin or 0))
    interval = "CI" if name == "auc" else "score CI"
    text += (
        f", a difference of {said('_difference', ' points')} ({percent(1 - row['alpha'])} "
        f"{interval} {said('_difference_low')} to {said('_difference_high')}); "
        f"{claim} was {'' if is_shown else 'not '}shown "
        f"({PAIRED_ANALYSES[row['analysis']]}, one-sided {the_p_value(row[f'{name}_p_value'])})."
    )
    if not agrees:
        text += " " + disagreement(row, "the interval", row["analysis"] != "exact")
    return text


def sentence(row: Row) -> str:
    """Word what a paired study showed, for a results section."""
    return " ".join(_sentence(row, name) for name in claims_in(row))
