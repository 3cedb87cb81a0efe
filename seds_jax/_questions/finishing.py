"""What the boundary and the envelope share: the true power at an answer of the smooth search."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._engine.call import in_python
from .._engine.problem import Answers, Convention, Inputs, Kernel
from .._power.method import power_needed
from .._power.true_power import Sized
from .._studies.study import Study, Traits
from .._studies.verification import Verifier, with_power_needs
from .._vocabulary.inputs import FORMULA_RULES
from ..core.counts import LEFT_OUT

# Designs in one call: many where their sums share work, and else few, so that Ctrl-C loses little.
_SHARING, _SEPARATELY = 2048, 16
_LEAST_SECONDS = 1e-3  # for one design's sums, roughly; it decides only whether to show progress


def simulates(study: Study) -> bool:
    """Say whether a search may simulate the study. If not, its smooth power stands in."""
    return not study.terms.is_refined


def is_finished(study: Study, rule: str) -> bool:
    """Say whether the true power is computed under this rule.

    Only "exact" moves the answer by it. But a study with no refined power shows its true power
    beside its formula's answer too, since the two may be far apart.
    """
    return rule == "exact" or (rule in FORMULA_RULES and not study.terms.is_refined)


class PowerAtN(NamedTuple):
    """Some designs' true powers, each with its `n` patients. NaN marks those that none reaches."""

    power: np.ndarray
    replicates: np.ndarray  # the studies that were simulated; infinitely many for a sum

    def needed(self, target: np.ndarray) -> np.ndarray:
        """Return the least power that counts as on target, as it does for a verified size."""
        return power_needed(target, self.replicates)

    def record(self, found: Answers, rows: np.ndarray) -> None:
        """Put the powers in these rows of `exact_power` if summed, and else `empirical_power`."""
        is_summed = self.replicates == np.inf
        found["exact_power"][rows[is_summed]] = self.power[is_summed]
        found["empirical_power"][rows[~is_summed]] = self.power[~is_summed]


def power_at_n(study: Study, inputs: Inputs, left_out: float = LEFT_OUT) -> PowerAtN:
    """Find the true power of designs whose inputs are flat arrays, with `n` among them."""
    truth = Verifier(study, with_power_needs(study, inputs)).power
    method = truth.method_at(inputs["n"], simulate=simulates(study))
    return PowerAtN(truth.by(method, inputs["n"], left_out).either, truth.replicates(method))


def exceeds_its_level(study: Study, inputs: Inputs) -> np.ndarray:
    """Say for the same kind of designs whether the test rejects too often with `n` patients."""
    verifier = Verifier(study, with_power_needs(study, inputs))
    method = verifier.power.method_at(inputs["n"], simulate=simulates(study))
    return verifier.exceeds_its_level(Sized(inputs["n"], method))


def smooth_answers(smooth: Kernel, inputs: Inputs, labels: dict[str, Any]) -> Answers:
    """Run the smooth search on flat arrays. Its answers may be changed, and have no power yet."""
    found = in_python(smooth).function(inputs, **labels)
    no_power = np.full(found["status"].size, np.nan)
    found = {**found, "exact_power": no_power, "empirical_power": no_power}
    return {name: values.copy() for name, values in found.items()}


def finishing_kernel(
    study: Study,
    inputs: Collection[str],
    traits: Traits,
    smooth: Kernel,
    finisher: Callable[[Kernel], Any],
    reads: tuple[str, ...],
) -> Kernel:
    """Return a kernel of the `smooth` one's variables, with the true power.

    `finisher` makes its function from the smooth kernel, whose further variables it `reads`.
    """
    powers = ["exact_power"] if "exact_power" in study.variables(inputs).verified else []
    if traits.may_simulate and simulates(study):
        powers.append("empirical_power")
    at_once = _SHARING if traits.shares_sums else _SEPARATELY
    return Kernel(
        finisher(replace(smooth, variables=(*smooth.variables, *reads))),
        (*smooth.variables[:-1], *powers, "status"),
        Convention.NUMPY_ARRAYS,
        tile_points=at_once,
        chunk_points=at_once,
        seconds_each=max(smooth.seconds_for(1), _LEAST_SECONDS),
        calls_devices=True,
    )
