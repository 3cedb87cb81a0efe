"""The log-rank and Cox analyses of simulated studies."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from ..._engine.problem import Inputs
from ...core import Plan
from ...core.slices import sliced_statistic
from ..patients import Aim, SimulatedPatients


@dataclass(frozen=True)
class HazardRatioAim(Aim):
    """To show, by one of the timed analyses, that the hazard ratio is not the null."""

    is_timed = True
    inputs = ("null",)

    analysis: str

    def verdicts(self, patients: SimulatedPatients, design: Inputs, test: Plan) -> Array:
        assert patients.risk_sets is not None
        z = sliced_statistic(self.analysis, patients.risk_sets, jnp.asarray(test.null))
        critical = jnp.asarray(test.critical, z.dtype)
        return (z > critical).astype(jnp.int8) - ((test.sides == 2) & (z < -critical))
