"""The long name and units of every variable, and what follows from them."""

import re
from collections.abc import Callable, Collection
from typing import Any

from .flags import FLAGS
from .inputs import CLUSTERS, INFLATING, INPUTS

_PATIENTS = {
    "n_wald": "Wald size",
    "n_cc": "Continuity-corrected size",
    "n_epv": "Events-floor size",
    "n_final": "Final size",
    "n_least": "Least size that the formula and the events floor allow",
    "n_refined": "Refined size",
    "n_enrol": "Size to enrol, with dropout",
    "n_schoenfeld": "Schoenfeld's size",
    "n_logrank": "Asymptotic size for the log-rank test",
    "n_precision": "Size for the mean half-width of PPV and NPV",
    "n_exact": "Exact size",
    "n_verified": "Verified size",
    "n_verified_enrol": "Verified size to enrol, with dropout",
    "n_verified_cases": "Cases at the verified size",
    "n_verified_high": "90th percentile of the size",
    "n_verified_high_enrol": "90th percentile of the size to enrol",
    "n_verified_fisher": "Verified size under Fisher's test",
    "recommended_n": "Size that allows for the pilot's uncertainty",
    "recommended_n_low": "Lower 95% limit of the size that is needed",
    "recommended_n_high": "Upper 95% limit of the size that is needed",
    "corrected_n_verified": "Verified size, bootstrap-corrected",
    "n_goals": "Size by the normal formula",
    "n_paired": "Paired size by the normal formula",
    "n_exact_enrol": "Exact size to enrol, with dropout",
    "n_exact_cases": "Cases at the exact size",
    "cases": "Cases at n, or at the formula's size",
    "non_cases": "Non-cases at n, or at the formula's size",
    "n_needed": "Size for the half-width",
    "n_wilson": "Size by Wilson's interval",
    "n_min": "Least size",
    "n_max": "Greatest size",
    "n_assurance": "Size for the target assurance",
    "corrected_n_final": "Final size, bootstrap-corrected",
    "recommended_n_final": "Final size at the recommended cutoff",
    "least_enrol": "Least budget that would do",
    "n_found": "Size that is verified for every case",
    "min_cell": "Smallest expected cell",
}
_RATE_WORDS = {"se": "sensitivity", "sp": "specificity", "prevalence": "prevalence"}
_PLACE_WORDS = {**_RATE_WORDS, "auc": "AUC", "threshold": "threshold"}
_MEASURE_WORDS = {"se": "sensitivity", "sp": "specificity", "ppv": "PPV", "npv": "NPV"}
_OF_A_DIFFERENCE = {
    "": "Gain over the old test",
    "_low": "Lower confidence limit of the gain",
    "_high": "Upper confidence limit of the gain",
}
APPARENT = tuple(f"apparent_{name}" for name in _RATE_WORDS)
_METRICS = {
    "relative_bias": "Relative bias",
    "se_calibration": "SD of estimates over mean standard error",
    "coverage": "Interval coverage",
    "empirical_power": "Simulated power",
    "ppv_npv_covariance": "Covariance of PPV and NPV",
}
_UNITLESS = {
    "status": "Status",
    # design and sweep
    "tau": "Test-positive fraction",
    "p1": "Risk if test-positive",
    "p0": "Risk if test-negative",
    "ppv": "Positive predictive value",
    "npv": "Negative predictive value",
    "effect": "Effect on the working scale",
    "variance": "Per-patient variance",
    "efficiency": "C-efficiency per patient",
    "binding": "Size that binds",
    "achieved_power": "Power by the formula",
    "formula_power": "Power by the formula",
    "refined_power": "Refined power",
    "std_error": "Standard error of the effect",
    "ci_low": "Lower confidence limit",
    "ci_high": "Upper confidence limit",
    "schoenfeld_k": "Correction factor K",
    "d_efficiency": "D-efficiency per patient",
    **{
        f"elasticity_{name}": f"Elasticity of N in {words}"
        for name, words in {**_PLACE_WORDS, "power": "power", "alpha": "alpha"}.items()
    },
    "binding_goal": "Goal that binds",
    "se_power": "Power of the goal for sensitivity",
    "sp_power": "Power of the goal for specificity",
    "duration_high": "90th percentile of the time to enrol",
    "discordant_cases": "Share of cases that are discordant",
    "discordant_non_cases": "Share of non-cases that are discordant",
    "estimate": "Expected estimate",
    "duration": "Time to read out",
    **{f"apparent_{name}": f"Apparent {words}" for name, words in _RATE_WORDS.items()},
    # analyse
    "p_value": "P-value",
    **{f"{n}_design_effect": f"Design effect for {w}" for n, w in _MEASURE_WORDS.items()},
    "rejected": "Null rejected",
    "goals_met": "Every goal met",
    **{
        f"{n}_p_value": f"One-sided p-value against the goal for {w}"
        for n, w in _MEASURE_WORDS.items()
    },
    **{f"{name}_goal_met": f"Goal for {words} met" for name, words in _MEASURE_WORDS.items()},
    **{
        f"{name}_low": f"Lower confidence limit of {words}"
        for name, words in _MEASURE_WORDS.items()
    },
    **{
        f"{name}_high": f"Upper confidence limit of {words}"
        for name, words in _MEASURE_WORDS.items()
    },
    "auc_p_value": "One-sided p-value for AUC",
    "auc_goal_met": "Claim for AUC shown",
    **{
        f"{name}_difference{ending}": f"{start} in {words}"
        for name, words in (("se", "sensitivity"), ("sp", "specificity"), ("auc", "AUC"))
        for ending, start in _OF_A_DIFFERENCE.items()
    },
    # optimize
    "cost": "Total cost",
    "net_benefit": "Net benefit",
    "n_verified_cost": "Total cost at the verified size",
    "threshold_low": "Lowest threshold within 5% of the best",
    "threshold_high": "Highest threshold within 5% of the best",
    "cutoff_low": "Lowest cutoff within 5% of the best",
    "cutoff_high": "Highest cutoff within 5% of the best",
    "objective_value": "Your objective, with the formula's sizes",
    "gain": "Gain over the anchor",
    "sparse": "An expected cell is under 5",
    # boundary
    **{f"{name}_min": f"Least {_RATE_WORDS[name]} that is enough" for name in ("se", "sp")},
    **{f"{name}_max": f"Greatest {_RATE_WORDS[name]} that is enough" for name in ("se", "sp")},
    "auc_min": "Least AUC that is enough",
    "intervals": "Number of feasible intervals",
    "slope": "Slope of the lower boundary in the given rate",
    "slope_n": "Slope of the lower boundary per patient",
    "best_power": "Best reachable power",
    "reason": "Why no test is enough",
    # envelope
    "rd_min": "Least risk difference",
    "rd_max": "Greatest risk difference",
    **{f"{name}_at_min": f"The {words} in the best case" for name, words in _PLACE_WORDS.items()},
    **{f"{name}_at_max": f"The {words} in the worst case" for name, words in _PLACE_WORDS.items()},
    # exact and simulate
    "exact_power": "Exact power",
    "type1_error": "Exact type I error",
    "type1_upper": "Type I error in the test's favour",
    "type1_inflated": "Type I error is over 1.2 times its level",
    "verified_by": "Verified by",
    "n_verified_power": "True power at the verified size",
    "n_verified_type1_error": "Type I error at the verified size",
    "n_verified_type1_upper": "Type I error in favour at the verified size",
    "n_verified_power_mcse": "True power at the verified size: Monte Carlo error",
    "n_exact_power": "Exact power at the exact size",
    "n_exact_type1_error": "Exact type I error at the exact size",
    **_METRICS,
    **{f"{name}_mcse": f"{words}: Monte Carlo error" for name, words in _METRICS.items()},
    "ppv_npv_correlation": "Correlation of PPV and NPV",
    "not_converged": "Fits that did not converge",
    # pilot and assurance
    "auc_low": "Lower 95% limit of the AUC",
    "auc_high": "Upper 95% limit of the AUC",
    **{f"fitted_{name}": f"Fitted {_RATE_WORDS[name]}" for name in ("se", "sp")},
    **{
        f"corrected_{n}": f"{_RATE_WORDS[n].capitalize()}, bootstrap-corrected"
        for n in ("se", "sp")
    },
    **{
        f"recommended_{n}": f"Observed {_RATE_WORDS[n]} at the recommended cutoff"
        for n in ("se", "sp")
    },
    "corrected_power": "True power at the corrected verified size",
    "corrected_power_mcse": "True power at the corrected verified size: Monte Carlo error",
    "fitted_auc": "AUC of the fitted binormal ROC",
    "fitted_sd_ratio": "SD ratio of the fitted binormal ROC",
    "recommended_cutoff": "Best cutoff on the fitted ROC",
    "empirical_cutoff": "Best cutoff on the observed ROC",
    "youden_cutoff": "Cutoff with the greatest Youden index",
    "is_youden_best": "Shares the greatest Youden index",
    "is_empirical_best": "Shares the best observed objective",
    "assurance": "Power averaged over the posterior",
    "assurance_method": "Power that was averaged, by",
    "n_assurance_method": "Power that gave that size, by",
    "max_assurance": "Assurance of an unlimited study",
}
CATALOGUE: dict[str, dict[str, str]] = {
    **{name: {"long_name": words} for name, words in _UNITLESS.items()},
    **{name: {"long_name": words, "units": "patients"} for name, words in _PATIENTS.items()},
    "events": {"long_name": "Expected events", "units": "events"},
    "n_verified_events": {"long_name": "Expected events at the verified size", "units": "events"},
    "n_assays": {"long_name": "Assays at the final size", "units": "assays"},
    "n_verified_assays": {"long_name": "Assays at the verified size", "units": "assays"},
    **{
        name: {"long_name": record.long_name} | ({"units": record.units} if record.units else {})
        for name, record in INPUTS.items()
        if record.long_name
    },
}
# The answer to plan with, which comes first in a result.
LEADING = ("n_verified", "n_verified_enrol", "n_verified_power", "verified_by")
# These go with the size that leads: the verified one, or else the refined one, or the formula's.
FOLLOWING = ("n_enrol", "events", "cost", "achieved_power", "refined_power")
REFINED = ("n_refined", "refined_power")
# The variables that describe the type I error of a study whose claims are one-sided.
LEVEL_IN_FAVOUR = ("n_verified_type1_upper", "type1_inflated")
SIMULATED_ONLY = ("n_verified_power_mcse", "empirical_power", "empirical_power_mcse")
# Variables that only the code that verifies a result reads. No user sees them.
_INTERNAL = ("needs_simulation",)


# The size by each kind of study's formula.
SIZES_BY_FORMULA = ("n_final", "n_goals", "n_needed", "n_logrank", "n_paired")
# A result's most telling variable is the first of these that it has.
_HEADLINES = (
    *("se_min", "sp_min", "auc_min"),
    *("n_verified", "n_refined", "n_final", "n_exact", *SIZES_BY_FORMULA),
    *("n_max", "exact_power", "n_assurance", "rd_min", "empirical_power", "efficiency"),
)


def headline(names: Collection[Any]) -> str:
    """Pick from these names the variable that a reader would want to see first."""
    return str(next((name for name in _HEADLINES if name in names), next(iter(names))))


def spans_decades(variable: Any) -> bool:
    """Say whether a DataArray is best shown on a log scale."""
    wide = ("efficiency", "d_efficiency", "variance", "cost", "events")
    return variable.name in wide or (
        str(variable.name).startswith("n_") and "units" in variable.attrs
    )


Describe = Callable[[str], dict[str, Any]]


def attributes(name: str, long_name: str | None = None) -> dict[str, Any]:
    """Return the CF attributes of an input or a variable. A study may give its own `long_name`."""
    if name in _INTERNAL:
        return {}
    attrs: dict[str, Any] = dict(CATALOGUE.get(name, {}))
    attrs["long_name"] = long_name or CATALOGUE[name]["long_name"]
    if name in FLAGS:
        attrs["flag_values"] = [int(flag) for flag in FLAGS[name]]
        attrs["flag_meanings"] = " ".join(flag.name for flag in FLAGS[name])
    return attrs


def as_scaled(name: str, attrs: dict[str, Any], inputs: Collection[str]) -> dict[str, Any]:
    """Reword the long name of a power or a type I error that these inputs make inexact."""
    if not re.search("_power|type1_", name):
        return attrs
    if any(each in inputs for each in INFLATING):
        words = re.sub("^(Exact|True) ", "Approximate ", attrs["long_name"])
    elif any(each in inputs for each in ("censoring", "horizon", *CLUSTERS)) and "type1_" in name:
        words = re.sub("^Exact ", "True ", attrs["long_name"])  # which may be simulated
    else:
        return attrs
    return {**attrs, "long_name": words}


def dtype_of(name: str, floats: str) -> str:
    """Name a variable's dtype: bytes for a flag, and else `floats`, so that it can be NaN."""
    return "uint8" if name in FLAGS or name.endswith("_goal_met") else floats


def is_an_amount(name: str) -> bool:
    """Say whether a variable counts patients, events, assays or money."""
    units = CATALOGUE.get(name, {}).get("units")
    return units in ("patients", "events", "assays") or name in ("cost", "n_verified_cost")


def in_words(variable: Any) -> str:
    """Return the label of a DataArray for an axis or a colour bar."""
    words = str(variable.attrs.get("long_name", variable.name))
    units = variable.attrs.get("units")
    return f"{words} ({units})" if units and units not in words.lower() else words
