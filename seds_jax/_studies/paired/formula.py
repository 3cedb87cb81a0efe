"""The size of a paired study by the normal formula."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ... import core
from ..._engine.problem import Answers, Inputs
from ..._vocabulary.flags import Goal, Status
from ...core import OperatingPoint, Plan
from ...core.goals import Endpoint, goals_power, out_of_reach, root_size, size_for_all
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
from .terms import CLASSES, NOISE, claims_in

SIZES = ("n_paired", "n_enrol", "achieved_power", "formula_power", "cases", "non_cases")
# A limit of the agreement that was typed to six decimals is that limit.
TYPED = 1e-6


class Claim(NamedTuple):
    endpoint: Endpoint
    advantage: Array  # how far the new test is above what it must beat
    room: Any = jnp.inf  # how far the agreement is within its possible range


def discordance_of(rate: str, new: Any, inputs: Inputs) -> Any:
    """As given, or as a correlation implies; for JAX's arrays or NumPy's."""
    if f"{rate}_discordance" in inputs:
        return inputs[f"{rate}_discordance"]
    return discordance_at(new, inputs[f"{rate}_old"], inputs.get("correlation", 0))


def _claims(
    sampling: SamplingScheme, inputs: Inputs, point: OperatingPoint, test: Plan
) -> list[Claim]:
    claims = []
    shares = dict(zip(CLASSES, sampling.assayed(inputs, inputs["prevalence"]), strict=True))
    for rate in claims_in(inputs):
        new, old = getattr(point, rate), inputs[f"{rate}_old"]
        discordance, margin = discordance_of(rate, new, inputs), inputs.get(f"{rate}_margin", 0)
        least, most = discordance_range(new, old)
        pairs = discordant(new, old, jnp.clip(discordance, least, most))
        claims.append(
            Claim(
                paired_endpoint(pairs, margin, shares[rate], test.critical),
                new - old + margin - _noise(new),
                jnp.minimum(discordance - least, most - discordance),
            )
        )
    return claims


def _noise(rate: Array) -> float:
    return max(NOISE, 4 * float(jnp.finfo(jnp.result_type(rate)).eps))


def _sizes(
    sampling: SamplingScheme,
    inputs: Inputs,
    claims: Sequence[Claim],
    test: Plan,
    usable: Array,
    whole: Callable[[Array], Array],
) -> Answers:
    endpoints = [claim.endpoint for claim in claims]
    is_feasible = jnp.minimum(claims[0].advantage, claims[-1].advantage) > 0
    usable &= inputs["prevalence"] >= SMALLEST_PREVALENCE
    size = jnp.where(is_feasible, whole(size_for_all(endpoints, test)), jnp.nan)
    n, (share, _) = inputs.get("n", size), sampling.assayed(inputs, inputs["prevalence"])
    enrol = whole(size / (1 - inputs.get("dropout", 0)))
    power = goals_power(endpoints, n)
    values = size, enrol, power, power, n * share, n * (1 - share)
    return {
        **only_if(usable, dict(zip(SIZES, values, strict=True))),
        "status": first_that_holds(
            {Status.out_of_range: ~usable, Status.infeasible: ~is_feasible}, Status.ok
        ),
    }


def rates_formula(
    sampling: SamplingScheme, inputs: Inputs, whole: Callable[[Array], Array] = core.round_up
) -> Answers:
    # A rate that no claim is about may be left out.
    absent = set() if "auc" in inputs else CLASSES.keys() - inputs.keys()
    point = point_of({**inputs, **dict.fromkeys(absent, jnp.full_like(inputs["power"], 0.5))})
    point, test = jax.lax.optimization_barrier((point, sampling.plan(inputs)))
    claims, rates = _claims(sampling, inputs, point, test), claims_in(inputs)
    usable = in_range(point) & (jnp.minimum(claims[0].room, claims[-1].room) >= -TYPED)
    # A claim that cannot be shown is the hardest of all.
    hardness = [jnp.where(c.advantage > 0, root_size(c.endpoint, test), jnp.inf) for c in claims]
    hardest = jnp.maximum(hardness[0], hardness[-1])
    binding = {Goal[rate].value: own == hardest for rate, own in zip(rates, hardness, strict=True)}
    s = core.strata(point, inputs["prevalence"])
    return {
        **{"se": point.se, "sp": point.sp, "ppv": s.ppv, "npv": s.npv},
        **({"threshold": threshold_of(inputs)} if "auc" in inputs else {}),
        **{
            f"discordant_{CLASSES[rate]}": discordance_of(rate, getattr(point, rate), inputs)
            for rate in rates
        },
        **only_if(usable, {"binding_goal": first_that_holds(binding, Goal.none)}),
        **_sizes(sampling, inputs, claims, test, usable, whole),
    }


def areas_formula(sampling: SamplingScheme, inputs: Inputs) -> Answers:
    new, old, test = inputs["auc"], inputs["auc_old"], sampling.plan(inputs)
    cases, others = sampling.assayed(inputs, inputs["prevalence"])
    null, truth = area_variances(
        new, old, inputs.get("correlation", 0), others / cases, inputs["sd_ratio"]
    )
    slope, offset = (new - old) * jnp.sqrt(cases / truth), test.critical * jnp.sqrt(null / truth)
    claim = Claim(Endpoint(slope, offset), new - old - _noise(new))
    return _sizes(sampling, inputs, [claim], test, jnp.asarray(True), core.round_up)


def size_and_slack(
    sampling: SamplingScheme, point: OperatingPoint, inputs: Inputs, test: Plan
) -> tuple[Array, Array]:
    claims = _claims(sampling, inputs, point, test)
    advantage = jnp.minimum(claims[0].advantage, claims[-1].advantage)
    endpoints = out_of_reach([claim.endpoint for claim in claims], advantage <= 0)
    room = jnp.minimum(claims[0].room, claims[-1].room)
    return size_for_all(endpoints, test), jnp.minimum(advantage, room + NOISE)
