"""The size for two areas by the variance that DeLong's tends to."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri


def _covariance(a: Any, b: Any, correlation: Any) -> Any:
    """Return the covariance of the events that two standard normals are under `a` and `b`."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    a, b, top = (np.asarray(each)[..., None] for each in (a, b, np.arcsin(correlation)))
    angle = top * (nodes + 1) / 2
    heights = np.exp((2 * a * b * np.sin(angle) - a * a - b * b) / (2 * np.cos(angle) ** 2))
    return (top * heights) @ weights / (4 * np.pi)


def large_sample_size(designs: Mapping[str, Any]) -> np.ndarray:
    """Return the size by DeLong's limiting variance, which is much truer than `n_paired`."""
    new, old = ndtri(designs["auc"]), ndtri(designs["auc_old"])
    r = designs.get("correlation", 0)
    ratio = designs.get("controls_per_case", 1 / designs["prevalence"] - 1)
    own = designs["sd_ratio"] ** 2 / (1 + designs["sd_ratio"] ** 2)
    of_cases, of_others = (
        _covariance(new, new, part)
        + _covariance(old, old, part)
        - 2 * _covariance(new, old, r * part)
        for part in (own, 1 - own)
    )
    noncentrality = ndtri(designs["power"]) - ndtri(designs["alpha"] / designs["sides"])
    variance = (of_cases + of_others / ratio) * (1 + ratio)
    gap = np.maximum(designs["auc"] - designs["auc_old"], 1e-12)
    return np.ceil(variance * (noncentrality / gap) ** 2)
