"""The size of a paired study by the normal formula."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ... import core
from ..._engine.problem import Answers, Inputs
from ..._vocabulary.flags import ROUNDING_ERROR, Goal, Status
from ...core import OperatingPoint, Plan
from ...core.goals import Endpoint, goals_power, root_size, size_for_all
from ...core.paired import (
    area_variances,
    discordance_at,
    discordance_range,
    discordant,
    paired_endpoint,
)
from ..common import (
    SMALLEST_PREVALENCE,
    first_that_holds,
    in_range,
    only_if,
    point_of,
    threshold_of,
)
from ..sampling import SamplingScheme
from ..study import Rounding
from .terms import CLASSES, claims_in

SIZES = ("n_paired", "n_enrol", "achieved_power", "formula_power", "cases", "non_cases")
TYPED = 1e-6  # a limit of the agreement that was typed to six decimals counts as that limit


def discordance_of(rate: str, new: Any, inputs: Inputs) -> Any:
    """Return the share of a class on which the tests disagree: as given, or as implied.

    `new` is the new test's rate. It takes JAX's arrays or NumPy's.
    """
    if f"{rate}_discordance" in inputs:
        return inputs[f"{rate}_discordance"]
    return discordance_at(new, inputs[f"{rate}_old"], inputs.get("correlation", 0))


def _rounding_error(rate: Array) -> float:
    """Return how far apart two rates of this dtype may be, and yet count as equal."""
    return max(ROUNDING_ERROR, 4 * float(jnp.finfo(jnp.result_type(rate)).eps))


class Claim(NamedTuple):
    """That one measure of the new test is above the old test's, less any margin."""

    endpoint: Endpoint
    advantage: Array  # how far the new test is above what it must beat
    room: Any = jnp.inf  # how far the agreement is within its possible range


class PairedDesign(NamedTuple):
    """One design of a paired study: its one or two claims, and their test."""

    claims: tuple[Claim, ...]
    test: Plan

    @classmethod
    def of_rates(
        cls, sampling: SamplingScheme, inputs: Inputs, point: OperatingPoint, test: Plan
    ) -> "PairedDesign":
        """Gather the claims about Se and Sp, for a new test with this operating point."""
        claims = []
        shares = dict(zip(CLASSES, sampling.assayed(inputs, inputs["prevalence"]), strict=True))
        for rate in claims_in(inputs):
            new, old = getattr(point, rate), inputs[f"{rate}_old"]
            margin = inputs.get(f"{rate}_margin", 0)
            discordance = discordance_of(rate, new, inputs)
            least, most = discordance_range(new, old)
            pairs = discordant(new, old, jnp.clip(discordance, least, most))
            claims.append(
                Claim(
                    paired_endpoint(pairs, margin, shares[rate], test.critical),
                    advantage=new - old + margin - _rounding_error(new),
                    room=jnp.minimum(discordance - least, most - discordance),
                )
            )
        return cls(tuple(claims), test)

    @property
    def endpoints(self) -> list[Endpoint]:
        return [claim.endpoint for claim in self.claims]

    @property
    def advantage(self) -> Array:
        """The least advantage of its claims."""
        return functools.reduce(jnp.minimum, (claim.advantage for claim in self.claims))

    @property
    def room(self) -> Array:
        """The least room of its claims."""
        return functools.reduce(jnp.minimum, (claim.room for claim in self.claims))


def _sizes(
    sampling: SamplingScheme,
    inputs: Inputs,
    design: PairedDesign,
    is_usable: Array,
    whole: Rounding,
) -> Answers:
    """Compute the `SIZES` of one design, and its status."""
    is_feasible = design.advantage > 0
    is_usable &= inputs["prevalence"] >= SMALLEST_PREVALENCE
    size = jnp.where(is_feasible, whole(size_for_all(design.endpoints, design.test)), jnp.nan)
    n = inputs.get("n", size)
    share_of_cases, _ = sampling.assayed(inputs, inputs["prevalence"])
    power = goals_power(design.endpoints, n)
    answers = {
        "n_paired": size,
        "n_enrol": whole(size / (1 - inputs.get("dropout", 0))),
        "achieved_power": power,
        "formula_power": power,
        "cases": n * share_of_cases,
        "non_cases": n * (1 - share_of_cases),
    }
    status = first_that_holds(
        {Status.out_of_range: ~is_usable, Status.infeasible: ~is_feasible}, Status.ok
    )
    return {**only_if(is_usable, answers), "status": status}


def rates_formula(sampling: SamplingScheme, inputs: Inputs, whole: Rounding) -> Answers:
    """Compute the variables of one design that compares Se, Sp or both."""
    # A rate that no claim is about may be left out, and any value will do for it.
    absent = set() if "auc" in inputs else CLASSES.keys() - inputs.keys()
    point = point_of({**inputs, **dict.fromkeys(absent, jnp.full_like(inputs["power"], 0.5))})
    point, test = jax.lax.optimization_barrier((point, sampling.plan(inputs)))
    design = PairedDesign.of_rates(sampling, inputs, point, test)
    rates = claims_in(inputs)
    is_usable = in_range(point) & (design.room >= -TYPED)
    # A claim that cannot be shown is the hardest of all.
    hardness = [
        jnp.where(claim.advantage > 0, root_size(claim.endpoint, test), jnp.inf)
        for claim in design.claims
    ]
    hardest = functools.reduce(jnp.maximum, hardness)
    binding = {Goal[rate].value: own == hardest for rate, own in zip(rates, hardness, strict=True)}
    s = core.strata(point, inputs["prevalence"])
    answers = {"se": point.se, "sp": point.sp, "ppv": s.ppv, "npv": s.npv}
    if "auc" in inputs:
        answers["threshold"] = threshold_of(inputs)
    for rate in rates:
        answers[f"discordant_{CLASSES[rate]}"] = discordance_of(rate, answers[rate], inputs)
    answers |= only_if(is_usable, {"binding_goal": first_that_holds(binding, Goal.none)})
    return answers | _sizes(sampling, inputs, design, is_usable, whole)


def areas_formula(sampling: SamplingScheme, inputs: Inputs, whole: Rounding) -> Answers:
    """Compute the variables of one design that compares two areas."""
    new, old = inputs["auc"], inputs["auc_old"]
    test = sampling.plan(inputs)
    cases, others = sampling.assayed(inputs, inputs["prevalence"])
    under_null, in_truth = area_variances(
        new, old, inputs.get("correlation", 0), others / cases, inputs["sd_ratio"]
    )
    slope = (new - old) * jnp.sqrt(cases / in_truth)
    offset = test.critical * jnp.sqrt(under_null / in_truth)
    claim = Claim(Endpoint(slope, offset), new - old - _rounding_error(new))
    return _sizes(sampling, inputs, PairedDesign((claim,), test), jnp.asarray(True), whole)
