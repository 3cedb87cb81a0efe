"""Derives the Se and Sp of a result's cells, for readers that must not import JAX.

A sweep over AUC and threshold stores neither unless asked. This restates the binormal curve of
`core.roc` for display only; a test holds the two together.
"""

import xarray as xr

from .._vocabulary.variables import attributes


def with_rates(result: xr.Dataset) -> xr.Dataset:
    """Return the result with `se` and `sp` added, if they follow from its binormal curve."""
    absent = {"se", "sp"} - result.variables.keys()
    known = result.variables.keys() & {"threshold", "se", "sp"}
    is_own_curve = '"roc"' in result.attrs.get("settings", "")
    is_binormal = {"auc", "sd_ratio"} <= result.variables.keys() and not is_own_curve
    if not (absent and known and is_binormal):
        return result
    from scipy.special import ndtr, ndtri  # which is slow to import

    given = {name: result.variables[name].to_base_variable() for name in (*known, "auc")}
    ratio = result["sd_ratio"].variable
    # Scores are N(0, 1) without the event, and N(mean, ratio**2) with it.
    mean = (1 + ratio**2) ** 0.5 * ndtri(given["auc"])
    if "threshold" in known:
        threshold = given["threshold"]
    elif "sp" in known:
        threshold = ndtri(given["sp"])
    else:
        threshold = mean - ratio * ndtri(given["se"])
    rates = {"se": ndtr((mean - threshold) / ratio), "sp": ndtr(threshold)}
    for name, rate in rates.items():
        rate.attrs = attributes(name)
    return result.assign({name: rates[name] for name in sorted(absent)})


def with_rates_as_labels(result: xr.Dataset) -> xr.Dataset:
    """Return `with_rates`, with the added rates as coordinates.

    In a table they then stand beside the threshold, before the variables.
    """
    more = with_rates(result)
    return more.set_coords([name for name in more.data_vars if name not in result])
