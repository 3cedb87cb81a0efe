"""Any result as a table for a terminal."""

import json
from collections.abc import Sequence

import xarray as xr

from .._errors import printable
from .._studies.known_terms import terms_of
from .._vocabulary.inputs import INPUTS, LABELS
from .._vocabulary.variables import CATALOGUE
from .._words.layout import columns, number, wrapped
from .._words.phrases import Row, natural, null_in_words, scalars, the_test

MAX_SHOWN = 40
_MOST_VARIABLES = 12
_AT_A_GLANCE = {
    "design": "n_verified n_verified_assays n_verified_enrol n_final n_assays n_enrol effect "
    "efficiency events binding status",
    "goals": "n_exact n_exact_cases n_exact_enrol n_goals exact_power binding_goal status",
    "optimize": "n_verified n_verified_power n_verified_power_mcse n_verified_enrol n_final "
    "n_exact n_goals n_enrol n_verified_assays n_assays controls_per_case threshold threshold_low "
    "threshold_high prevalence se sp ppv npv efficiency n_wald binding binding_goal cost gain "
    "status",
    "simulate": "n relative_bias se_calibration coverage empirical_power empirical_power_mcse "
    "not_converged status",
}
_NOT_WORTH_SAYING = {name: record.default for name, record in INPUTS.items() if not record.said}


def _assumptions(result: xr.Dataset) -> str:
    fixed = scalars(result)
    estimands = result["estimand"].values.ravel() if "estimand" in result.coords else ()
    if fixed.get("null"):
        fixed["null"] = null_in_words(fixed["null"], estimands)
    elif "null" not in fixed and set(estimands) - {"RD"} and result["null"].values.any():
        ends = (
            number(natural({"estimand": "ratio"}, end))
            for end in (float(result["null"].values.min()), float(result["null"].values.max()))
        )
        fixed["null"] = f"on the log scale (ratios of {' to '.join(ends)})"
    test = (
        [the_test({"analysis": "several" if "analysis" in result.dims else "wald", **fixed})]
        if {"alpha", "sides"} <= fixed.keys() and len(estimands)
        else []
    )
    settings = json.loads(result.attrs["settings"])
    stated = terms_of(result.variables).stated_inputs
    said = [
        f"{name} {number(value, 6)}"
        for name, value in {**fixed, **settings}.items()
        if (value not in (_NOT_WORTH_SAYING.get(name), "float64") or name in stated)
        and not (test and name in ("alpha", "sides", "analysis"))
    ]
    return wrapped(", ".join(said + test))


def result_table(result: xr.Dataset, rows: Sequence[Row]) -> str:
    """One column for each estimand if that is all that varies; otherwise one row a cell."""
    names = list(map(str, result.data_vars))
    one_design = set(result.dims) <= set(LABELS)
    if len(names) > (2 if one_design else 1) * _MOST_VARIABLES:
        names = [
            n for n in _AT_A_GLANCE.get(result.attrs["function"], "").split() if n in names
        ] or names
    lines = terms_of(result.variables).table_lines(result, names)
    if one_design:
        rows = [row for row in rows if row["status"] != "not_applicable"]
        heads = [
            ["", *(row[key] for row in rows)]
            for key in LABELS
            if key in (result.dims if key == "analysis" else result.coords)
        ]
        body = [[words, *(number(row[name]) for row in rows)] for name, words in lines.items()]
        table = columns([*heads, *body])
    else:
        varying = [str(name) for name, coord in result.coords.items() if coord.ndim]
        keys = sorted(
            varying, key=lambda name: name in CATALOGUE and name not in ("estimand", "measure")
        )
        body = [
            [number(row[key], 6) for key in keys] + [number(row[name]) for name in lines]
            for row in rows[:MAX_SHOWN]
        ]
        table = columns([[*map(printable, keys), *lines], *body], labelled=False)
        if (hidden := result["status"].size - len(body)) > 0:
            table += f"\n... and {hidden:,} more rows: write them all with --out"
    return f"{_assumptions(result)}\n\n{table}"
