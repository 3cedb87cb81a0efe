"""The one simulator: any study's true power, on the task's device, from draws that all share."""

import abc
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from .._engine.arrays import ArrayRunner
from .._engine.local import in_threads
from .._engine.problem import Inputs
from ..core.counts import LEFT_OUT
from ..core.variates import Draws, keep
from .columns import Columns, rows_of
from .method import PowerMethod, Powers
from .search import SizeRule
from .search.crosses_target import CrossesTarget

REPLICATES = 40_000  # which give a power of 0.8 a Monte Carlo error of 0.002
SEED = 0  # unless a design has its own
MOST_PATIENTS = 10**9  # the largest study that is simulated
_MOST_DESIGNS = 32  # in one call, which makes their draws once
_BLOCK = 400  # studies whose arrays fit in the cache of one core
_PARTS = 10  # of the replicates. Threads share them out, and a rough power takes only the first.
# A search, and then a report, comes back to the same designs and sizes.
_recent: dict[Hashable, tuple[float, ...]] = {}
_MOST_RECENT = 4096  # far more than one report needs, and under a megabyte


class Experiment(abc.ABC):
    """How a study turns random numbers into its data, and judges them, in pure JAX.

    It is hashable, as a frozen dataclass is. A design is one study's inputs by name, with its `n`.
    """

    def replicates(self, designs: Columns) -> int:
        """Return how many studies to simulate for these designs: a multiple of 4,000."""
        return REPLICATES

    def columns(self, designs: Columns) -> Columns:
        """Return the inputs that it reads, with `alpha`. Each set of names compiles a program."""
        return designs

    def designs_at_once(self, designs: Columns) -> int:
        """Return how many designs go in one call, which must be short enough for Ctrl-C to work."""
        return _MOST_DESIGNS

    def prepared(self, design: Inputs) -> Any:
        """Compute what `verdicts` needs of a design, once for all its studies."""
        return design

    def numbers(self, draws: Draws, inputs: tuple[str, ...]) -> Any:
        """Compute what `verdicts` needs of the draws, once for all the designs."""
        return draws

    @abc.abstractmethod
    def verdicts(self, numbers: Any, design: Any) -> Array:
        """Judge each study: 1 or true if it shows its aim, -1 if the opposite, and else 0."""


@dataclass(frozen=True)
class SimulatorProgram:
    """Counts the verdicts of some designs in some blocks of studies."""

    experiment: Experiment
    inputs: tuple[str, ...]
    width: int  # blocks at once

    def __call__(self, table: Array, job: Array) -> list[Array]:
        """`table` has a row for each input, and a column for each design.

        `job` is the seed, the number of designs in use, the first block and the number of blocks.
        """
        experiment, seed = self.experiment, job[0]
        designs, first, blocks = job[1:].astype(int)
        prepared = keep(jax.vmap(experiment.prepared)(dict(zip(self.inputs, table, strict=True))))

        def add_blocks(step: Array, counts: Array) -> Array:
            draws = Draws.of(seed, _BLOCK * (first + step * self.width), _BLOCK * self.width)
            numbers = keep(experiment.numbers(draws, self.inputs))

            def add_design(place: Array, counts: Array) -> Array:
                design = keep(jax.tree.map(lambda values: values[place], prepared))
                sides = keep(experiment.verdicts(numbers, design))
                return counts.at[place].add(jnp.stack([(sides > 0).sum(), (sides != 0).sum()]))

            return lax.fori_loop(0, designs, add_design, counts)

        start = jnp.zeros((table.shape[1], 2), int)
        return [lax.fori_loop(0, blocks // self.width, add_blocks, start)]


def forget() -> None:
    """Drop the powers that were lately simulated, so that they are computed again."""
    _recent.clear()


def _shares(experiment: Experiment, designs: Columns, parts: int) -> np.ndarray:
    """Simulates `parts` tenths of each design's replicates, and gives two rows of shares.

    They are the studies that reject in the test's favour, and those that reject on either side.
    """
    seeds = designs.get("seed", np.full(designs["n"].size, SEED))
    inputs = tuple(name for name in designs if name != "seed")
    table = np.array([designs[name] for name in inputs])
    blocks = experiment.replicates(designs) // _BLOCK
    run, at_once = ArrayRunner(is_long=True), experiment.designs_at_once(designs)
    # An accelerator takes all of a design's studies at once, and a core one block at a time.
    per_call = blocks // _PARTS * (parts if run.scale > 1 else 1)
    program = SimulatorProgram(experiment, inputs, per_call if run.scale > 1 else 1)
    first_blocks = range(0, blocks // _PARTS * parts, per_call)
    calls: list[tuple[np.ndarray, float, int]] = []
    for seed in np.unique(seeds):
        with_seed = np.flatnonzero(seeds == seed)
        for rows in np.array_split(with_seed, math.ceil(with_seed.size / at_once)):
            calls += [(rows, seed, first) for first in first_blocks]

    def count(call: tuple[np.ndarray, float, int]) -> np.ndarray:
        rows, seed, first = call
        job = np.array([seed, rows.size, first, per_call], float)
        return run(program, table[:, np.resize(rows, _MOST_DESIGNS)], job)[0][: rows.size]

    counts = np.zeros((seeds.size, 2))
    for (rows, *_), found in zip(calls, in_threads(count, calls), strict=True):
        counts[rows] += found
    return counts.T / (_BLOCK * blocks // _PARTS * parts)


class Simulation(PowerMethod):
    """The true power of an experiment. `floor` takes some rows, and gives their least sizes."""

    is_simulated = True
    rule = CrossesTarget

    def __init__(
        self,
        experiment: Experiment,
        designs: Columns,
        reach: ArrayLike = MOST_PATIENTS,
        floor: Callable[[np.ndarray], np.ndarray] = np.zeros_like,
    ) -> None:
        super().__init__(experiment.columns(designs), reach)
        self.experiment = experiment
        self._floor = floor
        self.replicates = experiment.replicates(self.designs)

    def least_size(
        self,
        target: ArrayLike,
        start: ArrayLike,
        guess: ArrayLike = np.nan,
        rule: type[SizeRule] | None = None,
    ) -> np.ndarray:
        start = np.array(np.broadcast_to(start, self.count), float)
        rows = np.flatnonzero(start <= self.search_limit)
        if rows.size:
            start[rows] = np.fmax(start[rows], self._floor(rows))
        return super().least_size(target, start, guess, rule)

    def _simulated(self, rows: np.ndarray, n: np.ndarray, parts: int) -> np.ndarray:
        """Return the `_shares` of these rows at these sizes, simulating no recent one again."""
        designs = {**rows_of(self.designs, rows), "n": n}
        what = self.experiment, tuple(designs), parts
        keys = [(what, values) for values in zip(*designs.values(), strict=True)]
        found = np.array([_recent.get(key, (np.nan, np.nan)) for key in keys]).T
        new = np.flatnonzero(np.isnan(found[0]) & (n <= self.reach[rows]))
        if new.size:
            found[:, new] = _shares(self.experiment, rows_of(designs, new), parts)
            if len(_recent) > _MOST_RECENT:
                forget()
            _recent.update({keys[place]: tuple(found[:, place]) for place in new})
        return found

    def rough_power(self, rows: np.ndarray, n: np.ndarray) -> np.ndarray:
        """Return the power by a tenth of the replicates, for a search to aim by."""
        return self._simulated(rows, n, 1)[1]

    def power(self, rows: np.ndarray, n: np.ndarray, left_out: ArrayLike = LEFT_OUT) -> Powers:
        favour, either = self._simulated(rows, n, _PARTS)
        error = np.sqrt(either * (1 - either) / self.replicates)
        return Powers(favour, either, np.zeros(rows.size), error)
