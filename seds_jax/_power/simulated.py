"""Power by seeded simulation, for the studies that enumeration does not reach."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

from .._engine.call import Call
from .._engine.problem import Convention, Kernel
from .._kernels.simulate import MAX_N, sized_for
from .._vocabulary.flags import Status
from ..core import Estimand
from ..core.analysis import TABLE_ANALYSES
from ..core.sampling import most_exits
from .judge import critical_value
from .size import size_towards

REPLICATES, SEED = 10_000, 0
# With more events and losses than this, one estimate takes longer than a few seconds.
MAX_EXITS = 2048
# A size is verified when the one-sided 95% lower limit of its power is on target.
_MARGIN = 1.645
_TRIES = 8


class Planned(NamedTuple):
    """One study, and its analysis."""

    estimand: Estimand
    analysis: str
    se: float
    sp: float
    prevalence: float
    n: float
    power: float
    alpha: float
    sides: float
    null: float
    censoring: float
    nested: float = 0  # the controls per case, for one of these two samplings
    case_control: float = 0


class Estimate(NamedTuple):
    n: float
    power: float
    mcse: float


UNKNOWN = Estimate(math.nan, math.nan, math.nan)


@functools.lru_cache(maxsize=256)
def simulated_power(study: Planned) -> Estimate:
    """What `simulate` gives with these replicates and this seed; UNKNOWN if it is too large."""
    follows_up = study.censoring > 0 or study.analysis not in TABLE_ANALYSES
    exits = most_exits(study.prevalence, study.n, study.censoring) if follows_up else 0
    if not (exits <= MAX_EXITS and study.n <= MAX_N):
        return UNKNOWN
    # Follow-up is slow to compile, so one program serves with and without a null or censoring.
    always = ("null", "censoring") if follows_up else ()
    inputs = {name: v for name, v in list(study._asdict().items())[2:] if v or name in always}
    inputs |= {"weibull_shape": 1, "size_status": Status.ok}
    kernel, is_long = sized_for(exits, REPLICATES)
    call = Call(
        Kernel(
            replace(sized_for(MAX_EXITS, REPLICATES)[0] if is_long else kernel, only_power=True),
            ("empirical_power", "empirical_power_mcse"),
            Convention.JAX_ARRAYS,
            long_loops=is_long,
        ),
        {"replicates": REPLICATES, "seed": SEED},
        tuple(inputs),
        1,
        estimand=study.estimand,
        analysis=study.analysis,
    )
    found = call(*([value] for value in inputs.values()))
    return Estimate(study.n, *(float(values[0]) for values in found.values()))


def simulated_size(study: Planned) -> Estimate:
    """The study's size, raised until its simulated power is clearly on target."""
    for _ in range(_TRIES):
        found = simulated_power(study)
        if not found.power - _MARGIN * found.mcse < study.power:
            return found
        aim = study.power + (_MARGIN + 1) * math.sqrt(study.power * (1 - study.power) / REPLICATES)
        larger = size_towards(
            min(aim, 1 - 1e-6), study.n, found.power, critical_value(study._asdict())
        )
        study = study._replace(n=float(max(math.ceil(min(larger, 2 * study.n)), study.n + 1)))
    return UNKNOWN
