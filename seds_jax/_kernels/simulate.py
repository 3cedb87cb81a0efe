"""Simulated studies, vmapped over replicates and designs, reduced to operating characteristics."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .. import core
from .._vocabulary.flags import Status
from ..core import Estimand, Plan, Strata
from ..core.analysis import TABLE_ANALYSES, rejects, verdict, wald_fit
from ..core.sampling import draw_follow_up, draw_sample, draw_table
from ..core.survival import cox, kaplan_meier_strata, log_rank
from .common import Answers, Inputs, only_if, plan_of, point_of
from .design import Design

_METRICS = ("relative_bias", "se_calibration", "coverage", "empirical_power", "ppv_npv_covariance")
VARIABLES = (
    "effect",
    *(f"{metric}{suffix}" for metric in _METRICS for suffix in ("", "_mcse")),
    *("ppv_npv_correlation", "not_converged"),
)
MAX_N = 10**9
BATCH = 256
# NumPy follows this many patients to their exits in less time than compiling takes.
_QUICK_EXITS = 3e6
# The inputs that decide what is drawn. A study is the same study in any grid.
_DRAWN_FROM = ("se", "sp", "auc", "threshold", "sd_ratio", "prevalence", "n")


class _Fits(NamedTuple):
    estimate: Array
    variance: Array
    rejected: Array
    converged: Array


def _design_keys(seed: Array, inputs: Inputs) -> Array:
    values = jnp.stack([inputs[name] for name in _DRAWN_FROM if name in inputs], axis=1)
    # Single precision, so that 0.7 and linspace's 0.7000000000000001 are one design.
    words = lax.bitcast_convert_type(values.astype(jnp.float32), jnp.uint32)
    root = jax.random.key(seed.astype(jnp.uint32), impl="threefry2x32")
    return jax.vmap(
        lambda row: lax.scan(lambda key, word: (jax.random.fold_in(key, word), None), root, row)[0]
    )(words)


def _draw(key: Array, s: Strata, n: Array, sampling: Any) -> tuple[Array, ...]:
    return draw_table(key, s, n) if sampling is None else draw_sample(key, s, n, sampling)


def _in_population(cells: tuple[Array, ...], inputs: Inputs) -> tuple[Array, ...]:
    """An assayed table, weighted to the counts of a large population."""
    tp, fp, fn, tn = cells
    share = (tp + fn) / inputs["n"] if "nested" in inputs else inputs["prevalence"]
    cases, others = share / jnp.maximum(tp + fn, 1), (1 - share) / jnp.maximum(fp + tn, 1)
    return tuple(MAX_N * cell for cell in (tp * cases, fp * others, fn * cases, tn * others))


def _wald_fits(estimand: Estimand, table: Strata, variance: Array, test: Plan) -> _Fits:
    estimate = estimand.effect(table)
    rejected = rejects(estimate, variance, test)
    return _Fits(estimate, variance, rejected, jnp.isfinite(estimate))


def _moments(
    fits: _Fits,
    cells: tuple[Array, ...],
    counted: Array,
    truth: Strata,
    effect: Array,
    alpha: Array,
) -> Answers:
    """Sums over one batch, centred on the truth so that the variances do not cancel."""
    used = counted & fits.converged
    error, std_error = fits.estimate - effect, jnp.sqrt(fits.variance)
    low, high = core.interval(fits.estimate, std_error, alpha)
    # The plain proportions, since the analysis's 1/4 would tie the two strata together.
    tp, fp, fn, tn = cells
    ppv = (tp - truth.ppv * (tp + fp)) / jnp.maximum(tp + fp, 1)
    npv = (tn - truth.npv * (fn + tn)) / jnp.maximum(fn + tn, 1)
    terms = {
        **{f"error{k}": error**k for k in (1, 2, 3, 4)},
        **{f"error{k}_se": error**k * std_error for k in (0, 1, 2)},
        "se2": fits.variance,
        "covered": (low <= effect) & (effect <= high),
        "used": used,
    }
    always = {
        **{"ppv": ppv, "npv": npv, "ppv2": ppv**2, "npv2": npv**2, "cross": ppv * npv},
        "cross2": (ppv * npv) ** 2,
    }
    return {
        name: jnp.where(used if name in terms else counted, term, 0.0).sum(-1)
        for name, term in {**terms, **always}.items()
    }


def _power(sums: Answers, replicates: Array) -> Answers:
    power = sums["rejected"] / replicates
    return {
        "empirical_power": power,
        "empirical_power_mcse": jnp.sqrt(power * (1 - power) / replicates),
    }


def _metrics(sums: Answers, replicates: Array, effect: Array) -> Answers:
    used = sums["used"]
    m1, m2, m3, m4 = (sums[f"error{k}"] / used for k in (1, 2, 3, 4))
    spread, mean_se = m2 - m1**2, sums["error0_se"] / used
    calibration = jnp.sqrt(spread * used / (used - 1)) / mean_se
    # The delta method for log(SD / mean SE), with the covariance of the two.
    fourth = m4 - 4 * m3 * m1 + 6 * m2 * m1**2 - 3 * m1**4
    joint = (sums["error2_se"] - 2 * m1 * sums["error1_se"]) / used + m1**2 * mean_se
    wobble = (
        (fourth / spread**2 - 1) / 4
        + (sums["se2"] / used / mean_se**2 - 1)
        - (joint / (spread * mean_se) - 1)
    )
    coverage = sums["covered"] / used
    ppv, npv, cross = (sums[name] / replicates for name in ("ppv", "npv", "cross"))
    scale = (sums["ppv2"] / replicates - ppv**2) * (sums["npv2"] / replicates - npv**2)
    return {
        "relative_bias": m1 / effect,
        "relative_bias_mcse": jnp.sqrt(spread / (used - 1)) / jnp.abs(effect),
        "se_calibration": calibration,
        "se_calibration_mcse": calibration * jnp.sqrt(wobble / used),
        "coverage": coverage,
        "coverage_mcse": jnp.sqrt(coverage * (1 - coverage) / used),
        "ppv_npv_covariance": (cross - ppv * npv) * replicates / (replicates - 1),
        "ppv_npv_covariance_mcse": jnp.sqrt((sums["cross2"] / replicates - cross**2) / replicates),
        "ppv_npv_correlation": (cross - ppv * npv) / jnp.sqrt(scale),
        "not_converged": replicates - used,
    }


@dataclass(frozen=True)
class SimulateKernel:
    """Takes flat arrays of designs. `capacity` is the most exits that a study may have."""

    capacity: int
    batch: int = BATCH  # replicates at once, which changes no draw
    # Unread sums would still be traced, and NumPy computes all that a loop carries.
    only_power: bool = False

    def _fits(
        self,
        keys: Array,
        cells: tuple[Array, ...],
        inputs: Inputs,
        s: Strata,
        estimand: Estimand,
        analysis: str,
    ) -> _Fits:
        """One study for each key; a row is a design and a column a replicate."""
        test, censoring = plan_of(inputs), inputs.get("censoring")
        tp, fp, fn, tn = cells
        table, known = (tp, fp, fn, tn), inputs["n" if "nested" in inputs else "prevalence"]
        binary = _wald_fits(estimand, *wald_fit(estimand, table, test, known), test)
        if analysis in TABLE_ANALYSES:
            side = verdict(analysis, estimand, table, test, known=known)
            binary = binary._replace(rejected=side != 0)
        if analysis in ("score", "fisher") or (analysis == "wald" and censoring is None):
            return binary
        enrolled = tp + fp, fn + tn
        sets, rows, followed = draw_follow_up(
            keys, s, enrolled, censoring, inputs["weibull_shape"], self.capacity
        )
        if analysis == "wald":
            risks = kaplan_meier_strata(sets, rows, enrolled, followed)
            survival = _wald_fits(estimand, risks, estimand.variance(risks), test)
            # The table's columns are now the events seen, and those followed to the horizon.
            margins = *enrolled, (sets.events1 + sets.events0).sum(0), followed[0] + followed[1]
            survival = survival._replace(
                rejected=survival.rejected & (jnp.stack(margins) > 0).all(0)
            )
            uncensored = censoring == 0
            return jax.tree.map(lambda a, b: jnp.where(uncensored, a, b), binary, survival)
        fit = cox(sets, rows, test.null, firth=analysis == "firth")
        if analysis == "logrank":
            excess, variance = log_rank(sets, rows, test.null)
            rejected = (variance > 0) & rejects(excess, variance, test._replace(null=0.0))
        elif analysis == "cox":
            rejected = fit.converged & rejects(fit.log_hr, fit.variance, test)
        else:
            tested = (fit.log_hr > test.null) | (test.sides == 2)
            rejected = tested & (fit.likelihood_ratio > test.critical**2)
        return _Fits(fit.log_hr, fit.variance, rejected, fit.converged)

    def __call__(self, inputs: Inputs, estimand: Estimand, analysis: str) -> Answers:
        if analysis not in TABLE_ANALYSES and estimand != core.LOG_HR:
            blank = dict.fromkeys(VARIABLES, jnp.nan)
            return {**blank, "n": inputs["n"], "status": Status.not_applicable.value}
        replicates = inputs["replicates"]
        design = Design({name: v for name, v in inputs.items() if name != "null"}, estimand)
        # `size_status` is what the formula said when it supplied n.
        status = jnp.where(design.status == Status.ok, inputs["size_status"], design.status)
        if analysis in ("score", "fisher"):
            unfit = sum(inputs[name] != 0 for name in ("censoring", "null") if name in inputs) > 0
            status = jnp.where(unfit, Status.not_applicable.value, status)
        valid = status == Status.ok
        safe = {**inputs, "n": jnp.where(valid, inputs["n"], 0)}
        keys = _design_keys(inputs["seed"], safe)
        columns = {name: value[:, None] for name, value in safe.items() if value.ndim}
        point = jax.tree.map(lambda rate: jnp.where(valid, rate, 0.5)[:, None], point_of(inputs))
        s = core.strata(point, columns["prevalence"])

        @jax.jit  # so that it is traced once, for its shapes and for the loop
        def batch(number: Array) -> Answers:
            which = number * self.batch + jnp.arange(self.batch)
            # Each replicate has two keys: one for its table, and one for its follow-up.
            fold = jax.vmap(jax.vmap(jax.random.fold_in, (None, 0)), (0, None))
            each = fold(keys, jnp.concatenate([2 * which, 2 * which + 1]))
            sampling = plan_of(columns).sampling
            designs = jax.tree.map(lambda column: column[:, 0], (s, columns["n"], sampling))
            cells = jax.vmap(jax.vmap(_draw, (0, None, None, None)))(
                each[:, : self.batch], *designs
            )
            fits = self._fits(each[:, self.batch :], cells, columns, s, estimand, analysis)
            counted = which < replicates
            sums = {"rejected": jnp.where(counted, fits.rejected, 0.0).sum(-1)}
            if self.only_power:
                return sums
            if sampling is not None:
                cells = _in_population(cells, columns)
            return sums | _moments(fits, cells, counted, s, estimand.effect(s), columns["alpha"])

        zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(batch, jnp.int32(0)))
        sums = lax.fori_loop(
            jnp.int32(0),
            jnp.ceil(replicates / self.batch).astype(jnp.int32),
            lambda number, sums: jax.tree.map(jnp.add, sums, batch(number)),
            zeros,
        )
        answers = {"effect": design.effect, **_power(sums, replicates)}
        if not self.only_power:
            answers |= _metrics(sums, replicates, design.effect)
        return {**only_if(valid, answers), "n": inputs["n"], "status": status}


def sized_for(exits: float, replicates: float, passes: int = 1) -> tuple[SimulateKernel, bool]:
    """The kernel for studies with at most so many exits, and whether its loops are long."""
    is_long = exits * replicates * passes > _QUICK_EXITS
    # NumPy draws many about as fast as a few, while compiled follow-up must stay in cache.
    batch = BATCH if is_long or replicates < 1000 else 4 * BATCH
    return SimulateKernel(2 ** math.ceil(math.log2(max(exits, 64))), batch), is_long
