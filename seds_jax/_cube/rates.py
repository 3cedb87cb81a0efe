"""Se and Sp of a result's cells, for readers that must not import JAX.

A sweep over AUC and threshold stores neither unless asked. This restates the binormal curve of
`core.roc` for display only; a test holds the two together.
"""

import xarray as xr
from scipy.special import ndtr, ndtri


def with_rates(result: xr.Dataset) -> xr.Dataset:
    """The result with `se` and `sp`, if it has them or they follow from its coordinates."""
    absent = {"se", "sp"} - result.variables.keys()
    known = result.variables.keys() & {"threshold", "se", "sp"}
    if not (absent and known and {"auc", "sd_ratio"} <= result.variables.keys()):
        return result
    ratio = result["sd_ratio"].variable
    mean = (1 + ratio**2) ** 0.5 * ndtri(result["auc"].variable.to_base_variable())
    if "threshold" in known:
        threshold = result["threshold"].variable.to_base_variable()
    elif "sp" in known:
        threshold = ndtri(result["sp"].variable.to_base_variable())
    else:
        threshold = mean - ratio * ndtri(result["se"].variable.to_base_variable())
    rates = {"se": ndtr((mean - threshold) / ratio), "sp": ndtr(threshold)}
    for name, words in (("se", "Sensitivity"), ("sp", "Specificity")):
        rates[name].attrs = {"long_name": words}
    return result.assign({name: rates[name] for name in sorted(absent)})
