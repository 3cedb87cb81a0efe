"""Precision of proportions, likelihood ratios and the AUC, and of PPV and NPV together."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from .estimands import fisher_information
from .normal import normal_quantile
from .numerics import Real
from .table import Strata


def d_efficiency(s: Strata) -> Array:
    """The determinant of one patient's information about (PPV, NPV)."""
    information1, information0 = fisher_information(s)
    return information1 * information0


def precision_size(s: Strata, half_width: Real = 0.1, alpha: Real = 0.05) -> Array:
    """The unrounded size at which the PPV and NPV intervals have this geometric mean half-width.

    It is (z(1 - alpha / 2) / half_width)^2 / sqrt(d_efficiency). One of the two intervals is
    therefore wider than `half_width`.
    """
    return (normal_quantile(alpha / 2) / half_width) ** 2 / d_efficiency(s) ** 0.5


def proportion(name: str, s: Strata) -> tuple[Array, Array]:
    """The cells that Se, Sp, PPV or NPV counts as right and as wrong."""
    return {"se": (s.tp, s.fn), "sp": (s.tn, s.fp), "ppv": (s.tp, s.fp), "npv": (s.tn, s.fn)}[name]


def log_lr_variance(s: Strata, *, positive: bool) -> Array:
    """The variance of the log likelihood ratio of a positive result, or of a negative one."""
    cases, others = (s.fn / s.tp, s.tn / s.fp) if positive else (s.tp / s.fn, s.fp / s.tn)
    return cases / (s.tp + s.fn) + others / (s.fp + s.tn)


def _auc_terms(auc: Real, prevalence: Real) -> tuple[Any, Any]:
    """Newcombe's variance of the AUC is first / n + second / n^2."""
    pairs, scale = (
        (1 - auc) / (2 - auc) + auc / (1 + auc),
        auc * (1 - auc) / (prevalence * (1 - prevalence)),
    )
    return scale * pairs / 2, scale * (1 - pairs)


def auc_variance(auc: Real, prevalence: Real, n: Real) -> Array:
    """Per patient, which depends a little on n."""
    first, second = _auc_terms(auc, prevalence)
    return first + second / n


def auc_size(auc: Real, prevalence: Real, wanted_variance: Real) -> Array:
    first, second = _auc_terms(auc, prevalence)
    return (first + (first**2 + 4 * wanted_variance * second) ** 0.5) / (2 * wanted_variance)


def wilson_size(bernoulli: Array, half_width: Real, z: Real) -> Array:
    """The trials that give Wilson's interval this half-width, for a rate with this r (1 - r)."""
    width = jnp.minimum(half_width, 0.5) ** 2
    excess = bernoulli - 2 * width
    return z**2 * (excess + (excess**2 + width * (1 - 4 * width)) ** 0.5) / (2 * width)


def wilson_bound(successes: Any, failures: Any, z: Any) -> Any:
    """The proportion whose score statistic is -z: Wilson's upper limit, or lower if z < 0."""
    trials = successes + failures
    reach = z * (successes * failures / trials + z**2 / 4) ** 0.5
    return (successes + z**2 / 2 + reach) / (trials + z**2)
