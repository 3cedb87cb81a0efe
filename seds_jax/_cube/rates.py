"""Se and Sp of a result's cells, for readers that must not import JAX.

A sweep over AUC and threshold stores neither unless asked. This restates the binormal curve of
`core.roc` for display only; a test holds the two together.
"""

import xarray as xr

from .._vocabulary.variables import attributes


def with_rates(result: xr.Dataset) -> xr.Dataset:
    """The result with `se` and `sp`, if it has them or they follow from its coordinates."""
    absent = {"se", "sp"} - result.variables.keys()
    known = result.variables.keys() & {"threshold", "se", "sp"}
    is_own_curve = '"roc"' in result.attrs.get("settings", "")
    if is_own_curve or not (absent and known and {"auc", "sd_ratio"} <= result.variables.keys()):
        return result
    from scipy.special import ndtr, ndtri  # which is slow to import

    given = {name: result.variables[name].to_base_variable() for name in (*known, "auc")}
    ratio = result["sd_ratio"].variable
    mean = (1 + ratio**2) ** 0.5 * ndtri(given["auc"])
    if (threshold := given.get("threshold")) is None:
        threshold = ndtri(given["sp"]) if "sp" in known else mean - ratio * ndtri(given["se"])
    rates = {"se": ndtr((mean - threshold) / ratio), "sp": ndtr(threshold)}
    for name, rate in rates.items():
        rate.attrs = attributes(name)
    return result.assign({name: rates[name] for name in sorted(absent)})


def with_rates_as_labels(result: xr.Dataset) -> xr.Dataset:
    """For a table that people read, where they then stand beside the threshold."""
    more = with_rates(result)
    return more.set_coords([name for name in more.data_vars if name not in result])
