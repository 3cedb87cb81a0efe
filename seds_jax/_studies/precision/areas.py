"""The chance that DeLong's interval for an AUC is narrow enough, by simulating binormal scores."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr

from ..._engine.problem import Inputs
from ..._power.columns import Columns
from ..._power.simulator import Experiment
from ...core.normal import normal_quantile
from ...core.variates import Draws, Level, split

# Scores are drawn as counts in bins, so that a study of any size takes as long. These are the edges
# in each class's SDs, and their number is a judgement.
_EDGES = np.linspace(-4, 4, 41)
_BINS = 2 * _EDGES.size + 1


@dataclass(frozen=True)
class AreaWidthExperiment(Experiment):
    """Draws binormal scores, and succeeds if DeLong's interval for their AUC is narrow enough.

    Its arrays have a row for the cases and one for the non-cases.
    """

    def columns(self, designs: Columns) -> Columns:
        return {n: designs[n] for n in ("auc", "sd_ratio", "prevalence", "half_width", "alpha")}

    def prepared(self, design: Inputs) -> Inputs:
        """Add to the design each class's chance of a score in each bin, and of a higher one."""
        ratio = design["sd_ratio"]
        mean = normal_quantile(design["auc"]) * jnp.hypot(1, ratio)
        edges = jnp.sort(jnp.concatenate([_EDGES, mean + ratio * _EDGES]))
        higher = ndtr(-jnp.stack([(edges - mean) / ratio, edges], axis=1))
        higher = jnp.pad(higher, ((0, 1), (0, 0)))[..., None]
        inside = jnp.maximum(-jnp.diff(higher, axis=0, prepend=1), 0)
        most = (design["half_width"] / normal_quantile(design["alpha"] / 2)) ** 2
        return {**design, "inside": inside, "higher": higher, "greatest_variance": most}

    def numbers(self, draws: Draws, inputs: tuple[str, ...]) -> tuple[Level, Level]:
        return draws.even_levels(), draws.levels(_BINS, 2)

    def verdicts(self, numbers: tuple[Level, Level], design: Inputs) -> Array:
        first, levels = numbers
        p = design["prevalence"]
        sizes = jnp.stack(split(first, jnp.full(first.uniform.shape, design["n"]), p, 1 - p))
        others = jnp.maximum(sizes[::-1], 1)

        def add_bin(sums: tuple[Array, ...], own: tuple[Level, Array, Array]) -> tuple[tuple, None]:
            """Draw one bin's counts, and add their placements: the other class's share below."""
            left, total, squares = sums
            counts, above = split(own[0], left, *own[1:])
            tied = counts[::-1]
            placement = 1 - (above[::-1] + tied / 2) / others
            # Within its bin, a score is about as likely to have any place among the other class's.
            within = tied * (tied + 2) / (12 * others**2)
            total = total + counts * placement
            squares = squares + counts * (placement**2 + within)
            return (above, total, squares), None

        bins = levels, design["inside"], design["higher"]
        (_, total, squares), _ = lax.scan(add_bin, (sizes, 0 * sizes, 0 * sizes), bins)
        variance = ((squares / sizes - (total / sizes) ** 2) / (sizes - 1)).sum(axis=0)
        # Classes that do not overlap give an interval of no width, which is no interval.
        has_interval = (sizes > 1).all(axis=0) & (variance > 1e-15 / design["n"])
        return has_interval & (variance <= design["greatest_variance"])
