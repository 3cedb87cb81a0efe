"""A plan: several aims that must all succeed in the same patients, and so share one size."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._power.columns import as_columns
from .._power.simulator import Simulation
from .._studies.patients import Aim, PatientExperiment
from .._studies.study import Study


class JointPower:
    """The simulated chance that every one of some studies succeeds, in one design.

    The design has the inputs of them all. With a pilot's counts in place of its rates, the chance
    is averaged over their posteriors.
    """

    def __init__(self, studies: Sequence[Study], design: dict[str, Any]) -> None:
        aims: list[Aim] = []
        for study in studies:
            experiment = study.experiment()
            assert isinstance(experiment, PatientExperiment)
            aims += experiment.aims
        joint = PatientExperiment(studies[0].sampling, tuple(dict.fromkeys(aims)))
        self._simulation = Simulation(joint, as_columns(design))
        self._target = design["power"]
        self.replicates = int(self._simulation.replicates)

    def least_size(self, start: float) -> float:
        """Find the least size from `start` on at which the chance is on target; NaN if none is."""
        return float(self._simulation.least_size(self._target, start, start)[0])

    def at(self, n: float) -> tuple[float, float]:
        """Return the chance with `n` patients, and its Monte Carlo error."""
        found = self._simulation.power(np.zeros(1, int), np.array([n]))
        return float(found.favour[0]), float(found.mcse[0])
