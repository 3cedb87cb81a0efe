"""Supplies what a cube from an earlier release does not record."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

# Until 0.4.0 the default was Wald's test, and these functions recorded only the others.
_PLANNED_WALD = ("design", "sweep", "optimize", "boundary", "envelope", "pilot")
_EARLIER_VERSIONS = ("0.1.", "0.2.", "0.3.")


def unrecorded_inputs(attrs: Mapping[Any, Any], names: Collection[Hashable]) -> dict[str, str]:
    """For a result with these attributes and these names of arrays, its implied inputs."""
    is_earlier = str(attrs.get("package_version")).startswith(_EARLIER_VERSIONS)
    tests_an_effect = attrs.get("function") in _PLANNED_WALD and "estimand" in names
    if is_earlier and tests_an_effect and "analysis" not in names:
        return {"analysis": "wald"}
    return {}
