"""The log-rank and Cox analyses of arrays of risk sets, for simulated studies and real ones."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from ...core import plan
from ...core.survival import RiskSets, timed_statistic


@dataclass(frozen=True)
class TimedTest:
    analysis: str

    def __call__(self, sets: Array, rows: Array, test: Array) -> list[Array]:
        """Each study's verdict, and its normal statistic. `test` is alpha, sides and the null."""
        own = plan(alpha=test[0], sides=test[1], null=test[2])
        z = timed_statistic(self.analysis, RiskSets(*sets), rows.astype(int), own.null)
        against = (own.sides == 2) & (z < -own.critical)
        return [jnp.where(z > own.critical, 1.0, jnp.where(against, -1.0, 0.0)), z]
