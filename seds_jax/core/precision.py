"""Precision of proportions, and of PPV and NPV together."""

from typing import Any

from jax import Array

from .estimands import fisher_information
from .numerics import Real, normal_quantile
from .table import Strata


def d_efficiency(s: Strata) -> Array:
    """The determinant of one patient's information about (PPV, NPV)."""
    information1, information0 = fisher_information(s)
    return information1 * information0


def precision_size(s: Strata, half_width: Real = 0.1, alpha: Real = 0.05) -> Array:
    """The unrounded size at which the PPV and NPV intervals have this geometric mean half-width.

    It is (z(1 - alpha / 2) / half_width)^2 / sqrt(d_efficiency).
    """
    return (normal_quantile(alpha / 2) / half_width) ** 2 / d_efficiency(s) ** 0.5


def wilson_bound(successes: Any, failures: Any, z: Any) -> Any:
    """The proportion whose score statistic is -z: Wilson's upper limit, or lower if z < 0."""
    trials = successes + failures
    reach = z * (successes * failures / trials + z**2 / 4) ** 0.5
    return (successes + z**2 / 2 + reach) / (trials + z**2)
