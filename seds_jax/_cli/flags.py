"""Every flag, once. A flag left out is not passed on, so defaults stand in the functions alone."""

from collections.abc import Callable
from typing import Any

import click

from .values import AXIS, NAMES, NUMBER, RANGE, SELECTION

# A flag that means something else in one command has a second entry, with a colon in its name.
_FLAGS: dict[str, tuple[Any, str]] = {
    "se": (AXIS, "Sensitivity, as a fraction."),
    "sp": (AXIS, "Specificity, as a fraction."),
    "auc": (AXIS, "Area under a binormal ROC curve."),
    "threshold": (AXIS, "Cutoff on that curve, in SDs of the non-event score."),
    "sd_ratio": (AXIS, "Score SD, events over non-events. [1]"),
    "prevalence": (AXIS, "Risk of the outcome in the study population."),
    "estimand": (NAMES, "RD, logRR, logOR, logHR, or several with commas. [all]"),
    "power": (AXIS, "Target power. [0.8]"),
    "alpha": (AXIS, "Significance level. [0.05]"),
    "sides": (AXIS, "1 (effect above the null) or 2. [2]"),
    "null": (AXIS, "Effect under H0, on the log scale for ratios. [0]"),
    "min_events": (AXIS, "Least expected number of events. [10]"),
    "dropout": (AXIS, "Fraction enrolled but not evaluable. [0]"),
    "censoring": (AXIS, "Chance of being censored before the horizon. [0]"),
    "n": (AXIS, "A fixed number of evaluable patients."),
    "half_width": (AXIS, "PPV and NPV precision for n_precision. [0.1]"),
    "variables": (NAMES, "Variables to compute, with commas."),
    "objective": (
        str,
        "efficiency, n_final, d_efficiency; in optimize also cost, n_verified. [efficiency]",
    ),
    "rule": (str, "The size that counts: final or wald; in boundary also exact. [final]"),
    "se_range": (RANGE, "Range of sensitivity."),
    "sp_range": (RANGE, "Range of specificity."),
    "prevalence_range": (RANGE, "Range of prevalence, in place of --prevalence."),
    "min_ppv": (AXIS, "Least positive predictive value."),
    "min_npv": (AXIS, "Least negative predictive value."),
    "source_prevalence": (AXIS, "Prevalence before enrichment."),
    "cost_per_patient": (AXIS, "Cost of each enrolled patient."),
    "cost_per_screen": (AXIS, "Cost of each extra person screened."),
    "tp": (AXIS, "A pilot's true positives."),
    "fn": (AXIS, "A pilot's false negatives."),
    "fp": (AXIS, "A pilot's false positives."),
    "tn": (AXIS, "A pilot's true negatives."),
    "confidence": (AXIS, "Level of the joint region for Se and Sp. [0.95]"),
    "analysis": (
        NAMES,
        "wald, score, fisher; in simulate also logrank, cox, cox_lr, firth. [wald]",
    ),
    "weibull_shape": (AXIS, "Shape of the event times. [1]"),
    "replicates": (AXIS, "Simulated studies for each design. [2000]"),
    "seed": (AXIS, "Random seed. [0]"),
    "score": (str, "The column of test scores."),
    "outcome": (str, "The column of outcomes."),
    "event": (str, "The outcome's value for the event; repeat it for several."),
    "time": (str, "The column of follow-up times."),
    "horizon": (NUMBER, "The time by which an event counts."),
    "direction": (str, "Which scores are positive: higher or lower. [higher]"),
    "bootstrap": (NUMBER, "Bootstrap resamples. [500]"),
    "pilot": (str, "A cube written by seds pilot, in place of the counts."),
    "cutoff": (NUMBER, "The cutoff at which to take the pilot's counts."),
    "target": (AXIS, "Target assurance. [0.8]"),
    "prior": (AXIS, "Both parameters of each Beta prior. [1]"),
    "scenarios": (str, "A CSV, TSV or .xlsx file with one design a row."),
    "horizon:words": (str, "The horizon, as the paragraph is to name it: '5 years'."),
    "protocol": (bool, "Write a paragraph for a study protocol."),
    "select": (SELECTION, "Take the nearest value, or several: auc=0.7,0.8. May be repeated."),
    "out": (str, "Write a .zarr cube (a path or s3://) or a .csv table."),
    "json": (bool, "Print strict JSON."),
    "overwrite": (bool, "Replace what is at --out."),
    "repair": (bool, "Recompute only a cube's missing and damaged chunks."),
    "dtype": (str, "float64 or float32. [float64]"),
    "device": (str, "auto, cpu or gpu. [auto]"),
    "scheduler": (str, "Address of a Dask scheduler."),
}
_REPEATABLE = ("event", "select")

POINT = "se sp auc threshold sd_ratio prevalence"
TEST = "estimand power alpha sides null min_events"
LIMITS = "se_range sp_range min_ppv min_npv"
COUNTS = "tp fn fp tn"
RUN = "out json overwrite repair dtype device scheduler"


def kind_of(name: str) -> Any:
    return _FLAGS[name][0]


def flags(*groups: str, required: str = "") -> Callable[[Any], Any]:
    """Give a command the flags named in these space-separated groups."""

    def decorate(command: Any) -> Any:
        for name in reversed(" ".join(groups).split()):
            kind, words = _FLAGS[name]
            how: dict[str, Any] = {"is_flag": True} if kind is bool else {"type": kind}
            command = click.option(
                f"--{name.partition(':')[0].replace('_', '-')}",
                help=words,
                required=name in required.split(),
                multiple=name in _REPEATABLE,
                **how,
            )(command)
        return command

    return decorate


def given(options: dict[str, Any]) -> dict[str, Any]:
    """The flags that were typed."""
    return {
        name: value
        for name, value in options.items()
        if not (value is None or value is False or (isinstance(value, tuple) and not value))
    }
