"""Supplies what a cube from an earlier release does not record."""

from collections.abc import Container, Hashable, Mapping
from typing import Any

# Until 0.4.0 the default was Wald's test, and these functions recorded only the others.
_PLANNED_WALD = ("design", "sweep", "optimize", "boundary", "envelope", "pilot")
_EARLIER_VERSIONS = ("0.1.", "0.2.", "0.3.")
# Until 0.4.0 no result named its study. It was of the first of these whose arrays it had.
_ARRAYS_OF = {
    "paired": ("se_old", "sp_old", "auc_old", "n_paired"),
    "goals": ("se_goal", "sp_goal", "ppv_goal", "npv_goal", "n_goals"),
    "survival": ("n_logrank", "accrual_time", "accrual_rate"),
    "association": ("estimand", "n_final", "n_refined", "n_wald", "effect", "youden"),
    "precision": ("measure", "n_needed"),
}


def unrecorded_inputs(attrs: Mapping[Any, Any], names: Container[Hashable]) -> dict[str, str]:
    """Return the inputs that a result implies, from its attributes and the names of its arrays."""
    is_earlier = str(attrs.get("package_version")).startswith(_EARLIER_VERSIONS)
    tests_an_effect = attrs.get("function") in _PLANNED_WALD and "estimand" in names
    if is_earlier and tests_an_effect and "analysis" not in names:
        return {"analysis": "wald"}
    return {}


def unrecorded_study(names: Container[Hashable]) -> str:
    """Return the kind of study that a result with arrays of these names is of; "" if none."""
    for study, arrays in _ARRAYS_OF.items():
        if any(name in names for name in arrays):
            return study
    return ""
