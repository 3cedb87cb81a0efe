"""The power of DeLong's test for two areas, by simulating correlated binormal scores."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..._engine import task
from ..._engine.local import in_threads
from ..._power.clearly_on_target import REPLICATES, LeastThatIsClear
from ..._power.method import Columns
from ..._power.simulation import SEED, Estimates
from ...core.analysis import TIE
from ...core.sampled import cases_among
from .terms import MOST_SIMULATED
from .verdict import delong

_DRAWN = (
    *("auc", "auc_old", "sd_ratio", "correlation", "prevalence", "controls_per_case"),
    *("alpha", "sides"),
)
# Scores are rounded to so many levels over the stretch that the classes share, to spare a sort.
_LEVELS, _REACH = 512, 5
_TASKS, _AT_ONCE = 8, 1 << 16  # patients


def _covariance(a: Any, b: Any, correlation: Any) -> Any:
    """Of the events that two standard normal variables are under `a` and under `b`."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    a, b, top = (np.asarray(each)[..., None] for each in (a, b, np.arcsin(correlation)))
    angle = top * (nodes + 1) / 2
    heights = np.exp((2 * a * b * np.sin(angle) - a * a - b * b) / (2 * np.cos(angle) ** 2))
    return (top * heights) @ weights / (4 * np.pi)


def large_sample_size(designs: Mapping[str, Any]) -> np.ndarray:
    """By the variance that DeLong's tends to. It is much nearer the truth than `n_paired`."""
    new, old, r = ndtri(designs["auc"]), ndtri(designs["auc_old"]), designs.get("correlation", 0)
    ratio = designs.get("controls_per_case", 1 / designs["prevalence"] - 1)
    own = designs["sd_ratio"] ** 2 / (1 + designs["sd_ratio"] ** 2)
    of_cases, of_others = (
        _covariance(new, new, part)
        + _covariance(old, old, part)
        - 2 * _covariance(new, old, r * part)
        for part in (own, 1 - own)
    )
    reach = ndtri(designs["power"]) - ndtri(designs["alpha"] / designs["sides"])
    variance = (of_cases + of_others / ratio) * (1 + ratio)
    gap = np.maximum(designs["auc"] - designs["auc_old"], 1e-12)
    return np.ceil(variance * (reach / gap) ** 2)


def _ranks(noise: np.ndarray, is_case: np.ndarray, auc: float, sd_ratio: float) -> np.ndarray:
    mean = float(ndtri(auc) * np.hypot(1, sd_ratio))
    low, high = max(-_REACH, mean - _REACH * sd_ratio), min(_REACH, mean + _REACH * sd_ratio)
    low, high = (low, high) if low < high else (mean / 2 - 1, mean / 2 + 1)
    scores = np.where(is_case, mean + sd_ratio * noise, noise)
    return ((scores - low) * (_LEVELS / (high - low))).clip(0, _LEVELS).astype(np.intp)


def _shown(
    design: dict[str, float], analysis: str, random: np.random.Generator, studies: int
) -> int:
    n, correlation = int(design["n"]), design.get("correlation", 0)
    if "controls_per_case" in design:
        cases = np.full(studies, cases_among(n, design["controls_per_case"]))
    else:
        cases = random.binomial(n, design["prevalence"], studies)
    is_case = np.arange(n) < cases[:, None]
    noise, other = random.standard_normal((2, studies, n), np.float32)
    other = correlation * noise + (1 - correlation**2) ** 0.5 * other
    new = _ranks(noise, is_case, design["auc"], design["sd_ratio"])
    old = _ranks(other, is_case, design["auc_old"], design["sd_ratio"])
    p_values = delong(new, old, is_case).p_value(analysis)
    return int(np.sum(p_values <= TIE * design["alpha"] / design["sides"]))


@functools.lru_cache(maxsize=256)
def _share_shown(inputs: tuple[tuple[str, float], ...], analysis: str) -> float:
    design = dict(inputs)
    each, at_once = REPLICATES // _TASKS, max(_AT_ONCE // max(int(design["n"]), _LEVELS), 1)

    def count(number: int) -> int:
        random, shown = np.random.Generator(np.random.PCG64([SEED, int(design["n"]), number])), 0
        for done in range(0, each, at_once):
            task.stop_if_asked()
            shown += _shown(design, analysis, random, min(at_once, each - done))
        return shown

    return sum(in_threads(count, range(_TASKS))) / REPLICATES


class DeLongSimulation(Estimates):
    rule, first_leap, resolution = LeastThatIsClear, 1.04, 1.01

    def __init__(self, designs: Columns, analysis: str) -> None:
        super().__init__(
            {name: designs[name] for name in _DRAWN if name in designs}, MOST_SIMULATED
        )
        self.first_size, self._analysis = 1.03 * large_sample_size(designs), analysis

    def shares(self, design: dict[str, float]) -> tuple[float, ...]:
        return (_share_shown(tuple(sorted(design.items())), self._analysis),) * 2
