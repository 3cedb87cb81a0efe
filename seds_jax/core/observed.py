"""A study's table with its censoring or its clusters, as the counts of a plain study as precise.

The analysis of a finished study and that of a simulated one both start here.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from .analysis import wald_fit
from .estimands import Estimand
from .likelihood import LEAST_COUNT
from .numerics import namespace_of
from .precision import proportion
from .sites import Sites, estimated_design_effect
from .table import Cells, counted
from .wald import Plan


class Observed(NamedTuple):
    """Under censoring the `cells` are those that the estimated risks imply for all the patients."""

    cells: Cells
    # Under censoring, for the test-positives and the negatives: the size over the effective size.
    factors: tuple[Any, Any] | None = None
    sites: Sites | None = None


def censoring_factor(rate: str, cells: Cells, factors: tuple[Any, Any]) -> Any:
    """How many times censoring multiplies the variance of Se, Sp, PPV or NPV, for JAX or NumPy.

    Se and Sp come from both test groups by Bayes' rule, and their variances by the delta method.
    """
    if rate in ("ppv", "npv"):
        return factors[rate == "npv"]
    xp, (tp, fp, fn, tn) = namespace_of(*cells), cells
    in_positives, in_negatives = (tp, fn) if rate == "se" else (fp, tn)
    # The Poisson variance of each of the two counts grows by its group's factor, in part.
    by_positives = 1 + (factors[0] - 1) * (1 - in_positives / xp.maximum(tp + fp, 1e-300))
    by_negatives = 1 + (factors[1] - 1) * (1 - in_negatives / xp.maximum(fn + tn, 1e-300))
    weighted = by_positives * in_negatives + by_negatives * in_positives
    return weighted / (in_positives + in_negatives)


def rate_factor(rate: str, observed: Observed) -> Any:
    """How many times censoring or clusters multiply the variance of Se, Sp, PPV or NPV."""
    if observed.factors is not None:
        return censoring_factor(rate, observed.cells, observed.factors)
    if observed.sites is None:
        return 1
    right, wrong = proportion(rate, counted(*observed.cells))
    places = {"se": (0, 2), "sp": (3, 1), "ppv": (0, 1), "npv": (3, 2)}[rate]
    weights = dict(zip(places, (wrong, -right), strict=True))
    slopes = [weights.get(place, 0) for place in range(4)]
    return estimated_design_effect(slopes, observed.cells, observed.sites)


def rate_counts(rate: str, observed: Observed) -> tuple[Any, Any]:
    """The patients whom a rate counts as right and as wrong, in a plain study as precise."""
    factor = rate_factor(rate, observed)
    right, wrong = proportion(rate, counted(*observed.cells))
    return right / factor, wrong / factor


def effect_counts(estimand: Estimand, observed: Observed, test: Plan, known: Any = None) -> Cells:
    """The table of a plain study whose effect is as precise. For `known` see `wald_fit`."""
    tp, fp, fn, tn = observed.cells
    positives, negatives = observed.factors or (1, 1)
    if observed.sites is not None:

        def effect(cells: Cells) -> Any:
            return estimand.effect(wald_fit(estimand, cells, test, known, 0.0)[0]).sum()

        slopes = jax.grad(effect)(tuple(jnp.maximum(n, LEAST_COUNT) for n in observed.cells))
        positives = negatives = estimated_design_effect(slopes, observed.cells, observed.sites)
    return tp / positives, fp / positives, fn / negatives, tn / negatives


def ratio_factor(observed: Observed, *, positive: bool) -> Any:
    """How many times clusters multiply the variance of a log likelihood ratio."""
    if observed.sites is None:
        return 1
    xp = namespace_of(*observed.cells)
    tp, fp, fn, tn = (xp.maximum(count, LEAST_COUNT) for count in observed.cells)
    cases, others = 1 / (tp + fn), 1 / (fp + tn)
    if positive:
        slopes = 1 / tp - cases, others - 1 / fp, -cases, others
    else:
        slopes = -cases, others, 1 / fn - cases, others - 1 / tn
    return estimated_design_effect(slopes, observed.cells, observed.sites)


def predictive_counts(rate: str, observed: Observed) -> list[Any]:
    """The table of a plain case-control study whose PPV, or NPV, is as precise."""
    factor = ratio_factor(observed, positive=rate == "ppv")
    return [count / factor for count in observed.cells]
