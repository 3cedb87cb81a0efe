"""Adds verified sizes and true powers to a small result of `design` or `optimize`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._cube.labelled import spread, variable
from .._power.designs import COLUMNS, Designs, enrolment
from .._power.exact import VERIFIED, ExactSearch
from .._power.simulated import Estimate, Planned, simulated_power, simulated_size
from .._vocabulary.flags import Status
from .._vocabulary.variables import CATALOGUE, dtype_of
from .._waiting import waiting
from ..core import LOG_HR
from .choices import estimand_named

_AT_N = ("exact_power", "type1_error", "type1_upper", "type1_inflated")
_SIMULATED = ("n_verified", "n_verified_power", "n_verified_power_mcse")
_MOST_ENUMERATED, _MOST_SIMULATED = 1024, 8


def _designs(result: xr.Dataset, size: str) -> Designs:
    sizes = result.variables["status"].sizes
    own = CATALOGUE.keys() & result.variables.keys()  # and not a user's labels
    columns = {name: spread(result.variables[name], sizes).ravel() for name in own}
    names, columns["estimand"] = np.unique(columns["estimand"], return_inverse=True)
    if "sampling" in columns:
        columns[columns["sampling"][0]] = columns["controls_per_case"]
    answered = np.isin(columns["status"], (Status.ok, Status.at_bound))
    columns["n"] = np.where(answered, columns[size], np.nan)
    analysis = str(columns.get("analysis", ["wald"])[0])
    designs = Designs.of(list(map(estimand_named, names)), analysis, columns)
    designs.columns.update({name: columns[name] for name in ("min_events", "dropout")})
    return designs


def _enumerated(designs: Designs, names: tuple[str, ...], at_n: bool) -> dict[str, np.ndarray]:
    found = {name: np.full(designs.enumerable.size, np.nan) for name in names}
    used = ("se", "sp", "prevalence", "power", "min_events", *(("n",) if at_n else ()))
    for rows, estimand, test in designs.by_test(designs.enumerable):
        inputs = {name: designs.columns[name][rows] for name in used}
        inputs |= {name: value for name, value in test.items() if value}
        answers = ExactSearch(names)(inputs, estimand, designs.analysis)
        for name in names:
            found[name][rows] = answers[name]
    return found


@waiting("Verifying the size")
def with_verified(result: xr.Dataset) -> xr.Dataset:
    """The result with `n_verified`, and the true power at `n` or else at `n_final`.

    Under censoring, and for a large sample, both come from simulation. A large or approximate
    result, or one without the variables that this needs, is returned as it is.
    """
    status, sized = result["status"], "n" in result.variables
    if (
        not {"se", "sp", "prevalence", "n_final"} <= result.variables.keys()
        or status.size > _MOST_ENUMERATED
    ):
        return result
    if "analysis" in result.dims or "approximate" in result.attrs:
        return result
    designs = _designs(result, "n_final")
    found = _enumerated(designs, (*VERIFIED, *(() if sized else _AT_N)), at_n=False)
    given = _designs(result, "n") if sized else designs
    if sized:
        found |= _enumerated(given, _AT_N, at_n=True)
    beyond = (designs.columns["censoring"] > 0) | (designs.sampled & np.isnan(found["n_verified"]))
    simulated = np.flatnonzero(beyond & (designs.columns["n"] > 0))
    if 0 < simulated.size <= _MOST_SIMULATED:
        names = (*_SIMULATED, "empirical_power", "empirical_power_mcse")
        found = {**{name: np.full(status.size, np.nan) for name in names}, **found}
        for row in simulated.tolist():
            values = *simulated_size(designs.study(row)), *simulated_power(given.study(row))[1:]
            for name, value in zip(names, values, strict=True):
                found[name][row] = value
    found["n_verified_enrol"] = enrolment(found["n_verified"], designs.columns["dropout"])
    if designs.sampled:
        share = sum(designs.sampling.assayed(designs.columns["prevalence"]))
        found["n_verified_assays"] = enrolment(found["n_verified"] * share, 0)
    found["type1_inflated"] = np.nan_to_num(found["type1_inflated"])
    first = ("n_verified", "n_verified_enrol")
    added = {
        name: variable(
            name, status.dims, values.reshape(status.shape).astype(dtype_of(name, "float64"))
        )
        for name, values in found.items()
    }
    return result.assign(added)[list(dict.fromkeys([*first, *result.data_vars, *added]))]


@waiting("Simulating the log-rank test")
def log_rank_power(row: Mapping[str, Any], n: float) -> Estimate:
    """The simulated power of the log-rank test for one design of a result, with `n` patients."""
    inputs = {**{name: float(row.get(name, 0)) for name in COLUMNS}, "n": n}
    return simulated_power(Planned(LOG_HR, "logrank", **inputs))
