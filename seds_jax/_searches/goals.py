"""The assurance of a study against goals, for one design at a time."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._engine import task
from .._engine.problem import Answers, Inputs, as_numbers
from .._kernels.assurance import expected_design, observed_design, posteriors
from .._power.method import PowerMethod, Powers, least_size, without
from .._power.scaling import for_whole_counts, scaled_down, scaled_up
from .._studies.goals.study import Goals
from .._studies.goals.verdict import meets_binomial_tests
from .._studies.verification import verified_sizes
from .._vocabulary.flags import Method, Status
from .._vocabulary.inputs import INFLATING
from .assurance import FirstCrossing

_DRAWS, _MOST_ASSURED = 200_000, 1e9


def _lasting_random(*seed: int) -> np.random.RandomState:
    """NumPy keeps these draws the same in every version, which it does not for a Generator."""
    return np.random.RandomState(np.random.PCG64(seed))


class SimulatedAssurance(PowerMethod):
    """Each study is drawn from rates of its own, which are drawn from a pilot's posteriors."""

    rule = FirstCrossing

    def __init__(self, study: Goals, inputs: Inputs) -> None:
        super().__init__({name: np.atleast_1d(v) for name, v in inputs.items()}, _MOST_ASSURED)
        random, self._study, self._inputs = _lasting_random(0), study, inputs
        se, sp, p = (random.beta(a, b, _DRAWS) for a, b in posteriors(inputs).values())
        p = inputs.get("prevalence", p)
        self._rates = se, sp, p
        cells = np.stack([se * p, (1 - sp) * (1 - p), (1 - se) * p, sp * (1 - p)])
        self.ceiling = float(study.are_above_goals(cells, inputs).mean())
        self.favour_at = functools.cache(self._simulated)  # of a study without clusters
        self._factor = max(inputs.get("design_effect", 1), 1)

    def _simulated(self, n: float) -> float:
        task.stop_if_asked()
        patients = int(n)
        random, (se, sp, p) = _lasting_random(1, patients), self._rates
        cases = random.binomial(patients, p, _DRAWS)
        tp, tn = random.binomial(cases, se), random.binomial(patients - cases, sp)
        tables = np.stack([tp, patients - cases - tn, cases - tp, tn])
        return float(meets_binomial_tests(tables, self._inputs, self._study.interval).mean())

    def power(self, rows: np.ndarray, n: np.ndarray, left_out: Any = 0) -> Powers:
        favour = np.array(list(map(self.favour_at, n.tolist())))
        return Powers(favour, favour, 0 * favour)

    def at(self, n: float) -> float:
        return self.favour_at(float(scaled_down(n, self._factor)))

    def size_for(self, target: float, design: Inputs) -> float:
        """NaN if even an unlimited study has too little assurance. The search starts at `design`'s.

        It is the same search with clusters as without, so that its noise cannot lower the size.
        """
        start = 1 if self.ceiling > target else np.nan
        (guess,) = self._study.formula_at(without(design, INFLATING), "n_goals")["n_goals"]
        (size,) = least_size(self, target, start, np.fmin(guess, 10_000))

        def verified(designs: Inputs) -> np.ndarray:
            return verified_sizes(self._study, designs)[0]

        more = for_whole_counts(verified, expected_design(self._inputs, target))
        return float(scaled_up(size, self._factor * more))


@dataclass(frozen=True)
class GoalsAssurance:
    study: Goals

    def __call__(self, inputs: Inputs) -> Answers:
        inputs = as_numbers(inputs)
        observed = observed_design(inputs)
        size, status = (v[0] for v in self.study.formula_at(observed, "n_goals", "status").values())
        posterior, n = SimulatedAssurance(self.study, inputs), inputs.get("n", size)
        found = {
            "assurance": posterior.at(n) if n <= _MOST_ASSURED else np.nan,
            "n_assurance": posterior.size_for(inputs["target"], observed),
        }
        status = Status.ok if "n" in inputs else status
        return {
            **found,
            **{
                f"{name}_method": Method.none if np.isnan(v) else Method.simulation
                for name, v in found.items()
            },
            **{"n_goals": size, "max_assurance": posterior.ceiling},
            "status": Status.infeasible if np.isnan(found["n_assurance"]) else status,
        }
