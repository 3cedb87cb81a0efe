"""The kernel of `simulate`: the bias, coverage and power of an analysis in random studies."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from ... import core
from ..._engine.problem import Answers, Inputs
from ..._power.columns import without
from ..._power.simulator import MOST_PATIENTS
from ..._vocabulary.flags import Status
from ..._vocabulary.inputs import OF_NO_ASSOCIATION, TABLE_ANALYSES
from ...core import Estimand, Strata
from ...core.table import Cells
from ..common import only_if, point_of
from ..study import Study, labelled
from .replicates import Batches, along_replicates, share_of_successes, summed_over_replicates
from .trial import Keys, TrialFit, draw_trials, fit_trials

_METRICS = ("relative_bias", "se_calibration", "coverage", "empirical_power", "ppv_npv_covariance")
VARIABLES = (
    "effect",
    *(f"{metric}{suffix}" for metric in _METRICS for suffix in ("", "_mcse")),
    *("ppv_npv_correlation", "not_converged"),
)
# A useless test, whose rates are safe to compute with, stands in for a design that has no answer.
_SAFE = {"se": 0.5, "sp": 0.5, "auc": 0.5, "threshold": 0.0, "sd_ratio": 1.0}


def _in_population(cells: Cells, share_of_cases: Array) -> Cells:
    """Weight a sample's table up to the counts of a large population with this prevalence."""
    tp, fp, fn, tn = cells
    cases = share_of_cases / jnp.maximum(tp + fn, 1)
    others = (1 - share_of_cases) / jnp.maximum(fp + tn, 1)
    return (
        MOST_PATIENTS * (tp * cases),
        MOST_PATIENTS * (fp * others),
        MOST_PATIENTS * (fn * cases),
        MOST_PATIENTS * (tn * others),
    )


def _moments(
    fits: TrialFit,
    cells: tuple[Array, ...],
    counted: Array,
    truth: Strata,
    effect: Array,
    alpha: Array,
) -> Answers:
    """Sum one batch's errors and their powers, centred on the truth so that no digits cancel."""
    used = counted & fits.converged
    error = fits.estimate - effect
    std_error = jnp.sqrt(fits.variance)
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
        "ppv": ppv,
        "npv": npv,
        "ppv2": ppv**2,
        "npv2": npv**2,
        "cross": ppv * npv,
        "cross2": (ppv * npv) ** 2,
    }
    return {
        name: jnp.where(used if name in terms else counted, term, 0.0).sum(-1)
        for name, term in {**terms, **always}.items()
    }


def _metrics(sums: Answers, replicates: Array, effect: Array) -> Answers:
    """Turn the totals of `_moments` into the metrics, each with its Monte Carlo error."""
    used = sums["used"]
    m1, m2, m3, m4 = (sums[f"error{k}"] / used for k in (1, 2, 3, 4))
    spread = m2 - m1**2
    mean_se = sums["error0_se"] / used
    calibration = jnp.sqrt(spread * used / (used - 1)) / mean_se
    # The delta method for log(SD / mean SE), with the covariance of the two.
    fourth = m4 - 4 * m3 * m1 + 6 * m2 * m1**2 - 3 * m1**4
    joint = (sums["error2_se"] - 2 * m1 * sums["error1_se"]) / used + m1**2 * mean_se
    variance_of_log = (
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
        "se_calibration_mcse": calibration * jnp.sqrt(variance_of_log / used),
        "coverage": coverage,
        "coverage_mcse": jnp.sqrt(coverage * (1 - coverage) / used),
        "ppv_npv_covariance": (cross - ppv * npv) * replicates / (replicates - 1),
        "ppv_npv_covariance_mcse": jnp.sqrt((sums["cross2"] / replicates - cross**2) / replicates),
        "ppv_npv_correlation": (cross - ppv * npv) / jnp.sqrt(scale),
        "not_converged": replicates - used,
    }


@dataclass(frozen=True)
class SimulateKernel:
    """A kernel that simulates and analyses the studies of flat arrays of designs."""

    study: Study
    batches: Batches

    def __call__(self, inputs: Inputs, estimand: Estimand, analysis: str) -> Answers:
        if analysis not in TABLE_ANALYSES and estimand != core.LOG_HR:
            blank = dict.fromkeys(VARIABLES, jnp.nan)
            return {**blank, "n": inputs["n"], "status": Status.not_applicable.value}
        study = self.study
        replicates = inputs["replicates"]
        unnulled = without(inputs, ["null"])  # a study at or below its null is simulated too
        design = labelled(study, {"estimand": estimand}).formula(unnulled, ("effect", "status"))
        # `size_status` is what the formula said when it supplied n.
        status = jnp.where(design["status"] == Status.ok, inputs["size_status"], design["status"])
        if analysis in OF_NO_ASSOCIATION:
            unfit = sum(inputs[name] != 0 for name in ("censoring", "null") if name in inputs) > 0
            status = jnp.where(unfit, Status.not_applicable.value, status)
        valid = status == Status.ok
        # A design with no answer draws no patient.
        sized = {**inputs, "n": jnp.where(valid, inputs["n"], 0)}
        rates = {
            name: jnp.where(valid, inputs[name], safe)
            for name, safe in _SAFE.items()
            if name in inputs
        }
        columns = along_replicates(sized | rates)
        s = core.strata(point_of(columns), columns["prevalence"])

        def sums_of(keys: Keys, counted: Array) -> Answers:
            trials = draw_trials(study.sampling, keys, columns, self.batches.capacity, analysis)
            fits = fit_trials(study.sampling, trials, columns, estimand, analysis)
            cells = trials.cells
            if study.sampling.is_sample:
                cells = _in_population(cells, study.sampling.share_of_cases(cells, columns))
            moments = _moments(fits, cells, counted, s, estimand.effect(s), columns["alpha"])
            return {"rejected": jnp.where(counted, fits.rejected, 0.0).sum(-1), **moments}

        sums = summed_over_replicates(sized, self.batches.size, sums_of)
        answers = {"effect": design["effect"], **share_of_successes(sums["rejected"], replicates)}
        answers |= _metrics(sums, replicates, design["effect"])
        return {**only_if(valid, answers), "n": inputs["n"], "status": status}
