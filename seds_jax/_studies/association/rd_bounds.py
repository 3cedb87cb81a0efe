"""The bounds on the risk difference for a least Youden index, and the tests that attain them."""

import jax.numpy as jnp

from ..._engine.problem import Answers, Inputs
from ..._vocabulary.flags import Status
from ...core.bounds import rd_bounds, weakest_tau

VARIABLES = ("rd_min", "se_at_min", "sp_at_min", "rd_max", "se_at_max", "sp_at_max", "status")


def bounds_kernel(inputs: Inputs) -> Answers:
    """Compute one design's least and greatest risk difference, and the Se and Sp at each."""
    prevalence, youden = inputs["prevalence"], inputs["youden"]
    least, most = rd_bounds(prevalence, youden)
    tau = weakest_tau(prevalence, youden)
    se = jnp.minimum(tau + (1 - prevalence) * youden, 1)
    sp = 1 - (tau - prevalence * youden)
    return dict(zip(VARIABLES, (least, se, sp, most, 1.0, 1.0, Status.ok.value), strict=True))
