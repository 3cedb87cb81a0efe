"""Simulated studies of two tests: their rates as part of a plan, and their areas."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import betainc

from ..._engine.problem import Inputs
from ..._power.columns import Columns
from ..._power.simulator import Experiment
from ...core import Plan
from ...core.analysis import TIE
from ...core.normal import normal_quantile, normal_tails
from ...core.paired import Discordant, discordance_range, discordant, score_statistic
from ...core.precision import proportion
from ...core.sampled import cases_among
from ...core.table import counted
from ...core.variates import Draws, keep, split
from ..patients import Aim, SimulatedPatients
from .formula import discordance_of
from .terms import AGREEMENT, CLASSES

# Scores are rounded to so many steps over the stretch that the classes share, to spare a sort.
# That stretch reaches so many SDs from each class's mean. Both are judgements.
_STEPS = 512
_REACH = 5
_ROWS = 16  # patients of each study that are drawn at once
_REPLICATES = 12_000  # fewer than usual, since their cost goes by the patients
_PATIENTS_A_CALL = 16_000  # summed over the designs of one call, which then takes about a second


@dataclass(frozen=True)
class PairedRatesAim(Aim):
    """To show each of the `claims`. The old test's results are drawn given the new one's."""

    inputs = (*(f"{rate}_{part}" for rate in CLASSES for part in ("old", "margin")), *AGREEMENT)

    claims: tuple[str, ...]
    analysis: str

    def _is_shown(
        self, rate: str, patients: SimulatedPatients, design: Inputs, test: Plan
    ) -> Array:
        """Draw the old test's results in one class, and say which studies show its claim."""
        assert patients.observed is not None
        right, wrong = proportion(rate, counted(*patients.observed.cells))
        chances = proportion(rate, counted(*patients.chances))
        new = chances[0] / (chances[0] + chances[1])
        old = design[f"{rate}_old"]
        # After a pilot the new test's rate varies, and may not allow the planned agreement.
        disagree = jnp.clip(discordance_of(rate, new, design), *discordance_range(new, old))
        shares = discordant(new, old, disagree)
        row = 2 * list(CLASSES).index(rate)  # each class has two rows of the spare numbers
        new_only, _ = split(
            patients.spare.row(row), right, shares.new_only, jnp.maximum(new - shares.new_only, 0)
        )
        both_wrong = jnp.maximum(1 - new - shares.old_only, 0)
        old_only, _ = split(patients.spare.row(row + 1), wrong, shares.old_only, both_wrong)
        if self.analysis == "exact":
            p_value = betainc(jnp.maximum(new_only, 1), old_only + 1, 0.5)
            return (new_only > 0) & (p_value <= TIE * normal_tails(test.critical)[1])
        margin = design.get(f"{rate}_margin", 0.0)
        size = right + wrong
        z = score_statistic(Discordant(new_only, old_only), jnp.maximum(size, 1), margin)
        return (size > 0) & (z >= test.critical)

    def verdicts(self, patients: SimulatedPatients, design: Inputs, test: Plan) -> Array:
        shown = [self._is_shown(rate, patients, design, test) for rate in self.claims]
        return jnp.stack(shown).all(axis=0)


def _rounded_scores(draws: Draws, design: Inputs, *, are_cases: bool) -> Array:
    """Draw `_ROWS` patients' scores in each study by both tests, rounded to whole steps."""
    ratio, r = design["sd_ratio"], design["correlation"]
    mean = normal_quantile(jnp.stack([design["auc"], design["auc_old"]])) * jnp.hypot(1, ratio)
    low = jnp.maximum(-_REACH, mean - _REACH * ratio)
    high = jnp.minimum(_REACH, mean + _REACH * ratio)
    low, high = jnp.where(low < high, jnp.stack([low, high]), jnp.stack([mean - 2, mean + 2]) / 2)
    centre, spread = (mean, ratio) if are_cases else (0 * mean, 1.0)
    weights = spread * jnp.array([[1, 0], [r, jnp.sqrt(1 - r**2)]])
    terms = jnp.stack([centre - low, weights[:, 0], weights[:, 1]]) * _STEPS / (high - low)
    start, by_own, by_other = keep(terms.astype(jnp.float32)[..., None, None])
    own, other = keep(draws.levels(2, _ROWS).normal)
    return jnp.clip(start + by_own * own + by_other * other, 0, _STEPS - 1).astype(jnp.int32)


@dataclass(frozen=True)
class DeLongExperiment(Experiment):
    """Two correlated binormal scores for each patient, and DeLong's test of their areas."""

    analysis: str

    def columns(self, designs: Columns) -> Columns:
        names = ("auc", "auc_old", "sd_ratio", "prevalence", "controls_per_case", "alpha", "sides")
        own = {name: designs[name] for name in names if name in designs}
        return own | {"correlation": designs.get("correlation", 0 * designs["auc"])}

    def replicates(self, designs: Columns) -> int:
        return _REPLICATES

    def designs_at_once(self, designs: Columns) -> int:
        return min(
            math.ceil(_PATIENTS_A_CALL / designs["n"].max()), super().designs_at_once(designs)
        )

    def verdicts(self, numbers: Draws, design: Inputs) -> Array:
        studies = numbers.studies.size
        p = design["prevalence"]
        n = jnp.full(studies, design["n"])
        if "controls_per_case" in design:
            cases = cases_among(n, design["controls_per_case"])
        else:
            cases, _ = split(numbers.even_levels(), n, p, 1 - p)
        sizes = cases, n - cases
        # Each test and study has its own run of steps in one flat table.
        offsets = (_STEPS * jnp.arange(2 * studies, dtype=jnp.int32)).reshape(2, 1, studies)

        def over_patients(which: int, add: Callable[..., Array], start: Array) -> Array:
            """Fold `add(total, places, is_there)` over the cases (0) or the non-cases (1)."""

            def step(number: Array, total: Array) -> Array:
                draws = numbers.part(which).part(number)
                places = keep(offsets + _rounded_scores(draws, design, are_cases=which == 0))
                is_there = _ROWS * number + jnp.arange(_ROWS)[:, None] < sizes[which]
                return add(total, places, keep(is_there.astype(jnp.float32)))

            return lax.fori_loop(0, jnp.ceil(sizes[which].max() / _ROWS).astype(int), step, start)

        def count(table: Array, places: Array, is_there: Array) -> Array:
            return table.at[places].add(is_there, mode="promise_in_bounds")

        def gaps_of(which: int) -> tuple[Array, Array]:
            """Return a class's mean gap between the tests' placements, and that mean's variance.

            A score's placement is the share of the other class that scores lower.
            """
            table = over_patients(1 - which, count, jnp.zeros(2 * studies * _STEPS, jnp.float32))
            table = table.reshape(-1, _STEPS)
            lower = keep((jnp.cumsum(table, axis=1) - table / 2).ravel())

            def add_gaps(sums: Array, places: Array, is_there: Array) -> Array:
                new, old = keep(lower.at[places].get(mode="promise_in_bounds"))
                gaps = list(((new - old) * is_there).astype(float))
                return sums + jnp.stack([sum(gaps), sum(gap * gap for gap in gaps)])

            total, squares = over_patients(which, add_gaps, jnp.zeros((2, studies)))
            own, others = sizes[which], sizes[1 - which]
            variance = (squares - total**2 / own) / (own * (own - 1) * others**2)
            return total / (own * others), variance

        gap, by_cases = gaps_of(0)
        _, by_others = gaps_of(1)
        variance = by_cases + by_others
        is_sound = (jnp.minimum(*sizes) > 1) & (variance > 1e-24) & (gap > 0)
        square = jnp.where(is_sound, gap**2 / variance, 0)
        tail = normal_tails(jnp.sqrt(square))[1]
        if self.analysis == "delong_t":
            degrees = variance**2 / (by_cases**2 / (sizes[0] - 1) + by_others**2 / (sizes[1] - 1))
            degrees = jnp.where(is_sound, degrees, 1)
            tail = betainc(degrees / 2, 0.5, degrees / (degrees + square)) / 2
        return is_sound & (tail <= TIE * design["alpha"] / design["sides"])
