"""Any result as a table for a terminal."""

import json
from collections.abc import Sequence

import xarray as xr

from .._errors import printable
from .._recorded import terms_of
from .._vocabulary.inputs import INPUTS, LABELS
from .._vocabulary.variables import CATALOGUE
from .._words.layout import columns, number, wrapped
from .._words.phrases import Row, natural, null_in_words, scalars, the_test

MAX_SHOWN = 40
_MOST_VARIABLES = 12
_VERIFIED = (
    "n_verified n_verified_enrol n_verified_power n_verified_power_mcse verified_by "
    "n_verified_assays n_verified_cases n_verified_cost "
)
_AT_A_GLANCE = {
    "design": f"{_VERIFIED} n_verified_events n_refined n_final n_assays n_enrol effect efficiency "
    "events binding status",
    "goals": f"{_VERIFIED} n_goals n_enrol exact_power empirical_power binding_goal status",
    "compare": f"{_VERIFIED} discordant_cases discordant_non_cases n_paired n_enrol exact_power "
    "empirical_power binding_goal status",
    "precision": f"{_VERIFIED} estimate n_needed n_wilson n_enrol exact_power empirical_power "
    "ci_low ci_high status",
    "optimize": f"{_VERIFIED} n_refined n_final n_goals n_paired n_logrank n_needed n_enrol "
    "n_assays duration "
    "controls_per_case threshold threshold_low threshold_high cutoff cutoff_low cutoff_high "
    "objective_value prevalence se sp ppv npv efficiency n_wald binding binding_goal "
    "cost gain status",
    "survival": f"{_VERIFIED} n_verified_type1_upper n_verified_events events accrual_time "
    "accrual_rate duration empirical_power empirical_power_mcse type1_upper effect n_logrank "
    "n_schoenfeld status",
    "simulate": "n relative_bias se_calibration coverage empirical_power empirical_power_mcse "
    "not_converged status",
}
_MAY_BE_EMPTY = (
    "n_verified_power_mcse",
    "n_verified_fisher",
    "exact_power",
    "empirical_power",
    "n_wilson",
)
_OF_ONE_SIZE = ("n_enrol", "n_assays", "events", "cost")
_NOT_WORTH_SAYING = {name: record.default for name, record in INPUTS.items() if not record.said}


def _assumptions(result: xr.Dataset) -> str:
    fixed = scalars(result)
    estimands = result["estimand"].values.ravel() if "estimand" in result.coords else ()
    if fixed.get("null"):
        fixed["null"] = null_in_words(fixed["null"], estimands)
    elif (
        "null" not in fixed
        and "null_ratio" not in result.coords
        and set(estimands) - {"RD"}
        and result["null"].values.any()
    ):
        ends = (
            number(natural({"estimand": "ratio"}, end))
            for end in (float(result["null"].values.min()), float(result["null"].values.max()))
        )
        fixed["null"] = f"on the log scale (ratios of {' to '.join(ends)})"
    test = (
        [the_test({"analysis": "several", **fixed})]
        if {"alpha", "sides"} <= fixed.keys() and len(estimands)
        else []
    )
    settings = json.loads(result.attrs["settings"])
    stated = terms_of(result).stated_inputs
    said = [
        f"{name} {number(value, 6)}"
        for name, value in {**fixed, **settings}.items()
        if (value not in (_NOT_WORTH_SAYING.get(name), "float64") or name in stated)
        and not (test and name in ("alpha", "sides", "analysis"))
    ]
    return wrapped(", ".join(said + test))


def _shown(result: xr.Dataset, one_design: bool) -> list[str]:
    """Of many variables, a few. What the verified size has is not shown for the formula's too."""
    names = list(map(str, result.data_vars))
    if len(names) <= _MOST_VARIABLES * (2 if one_design and "n_verified" not in names else 1):
        return names
    names = [
        n for n in _AT_A_GLANCE.get(result.attrs["function"], "").split() if n in names
    ] or names
    left_out = {name for name in _MAY_BE_EMPTY if name in names and result[name].isnull().all()}
    if "dropout" not in result.coords or not result["dropout"].values.any():
        left_out |= {"n_enrol", "n_verified_enrol"}
    if terms_of(result).describes_the_verified_size and "n" not in result.coords:
        left_out |= {"empirical_power", "empirical_power_mcse"}
    if "n_verified" in names and result["n_verified"].notnull().any():
        left_out |= {"n_refined"} if result["n_verified"].notnull().all() else set()
        if not terms_of(result).describes_the_verified_size:
            left_out |= {n for n in _OF_ONE_SIZE if f"n_verified_{n.removeprefix('n_')}" in names}
    return [name for name in names if name not in left_out]


def _sections(result: xr.Dataset, names: list[str]) -> dict[str, list[str]]:
    """The verified size and its design; and under headings, what belongs to other sizes."""
    if "n_verified" not in names:
        return {"": names}
    terms, is_sought = terms_of(result), '"n_verified"' in result.attrs["settings"]
    formula = [name for name in terms.of_the_formula if not (is_sought and name == "gain")]
    given = (
        {f"With {number(result['n'].item())} patients": terms.at_n} if "n" in result.coords else {}
    )
    headed = {
        **given,
        "By the formula": [
            *formula,
            *(() if given or terms.describes_the_verified_size else terms.at_n),
        ],
        "The least with a run of 21 sizes on target": [n for n in names if n.startswith("n_exact")],
    }
    found = {heading: [n for n in own if n in names] for heading, own in headed.items()}
    rest = [name for name in names if not any(name in own for own in found.values())]
    return {"": rest, **{heading: own for heading, own in found.items() if own}}


def side_tables(result: xr.Dataset, rows: Sequence[Row]) -> list[str]:
    """What the study shows beside a single design."""
    from .._studies.known import words_for  # which imports JAX

    texts = []
    for row in rows if set(result.dims) <= set(LABELS) else ():
        words = words_for(row)
        n = words.study.terms.size_to_plan_with(row)
        if n > 0 and (found := words.side_table(row, row.get("n", n))):
            which = f" ({row['analysis']})" if "analysis" in result.dims else ""
            texts.append(f"{found.heading}{which}\n{columns(found.lines)}\n{wrapped(found.note)}")
    return texts


def result_table(result: xr.Dataset, rows: Sequence[Row]) -> str:
    """One column for each estimand if that is all that varies; otherwise one row a cell."""
    one_design = set(result.dims) <= set(LABELS)
    names = _shown(result, one_design)
    if one_design:
        rows = [row for row in rows if row["status"] != "not_applicable"]
        heads = [
            ["", *(row[key] for row in rows)]
            for key in LABELS
            if key in (result.dims if key == "analysis" else result.coords)
        ]
        body = []
        for heading, own in _sections(result, names).items():
            body += [[text, *[""] * len(rows)] for text in ("", heading) if heading]
            for name in own:
                words = result.variables[name].attrs["long_name"]
                if (
                    name == "n_verified_power_mcse"
                    and own[own.index(name) - 1] == "n_verified_power"
                ):
                    words = "  Monte Carlo error"
                body.append(["  " * bool(heading) + words, *(number(row[name]) for row in rows)])
        table = columns([*heads, *body])
    else:
        varying = [str(name) for name, coord in result.coords.items() if coord.ndim]
        keys = sorted(
            varying, key=lambda name: name in CATALOGUE and name not in ("estimand", "measure")
        )
        body = [
            [number(row[key], 6) for key in keys] + [number(row[name]) for name in names]
            for row in rows[:MAX_SHOWN]
        ]
        table = columns([[*map(printable, keys), *names], *body], labelled=False)
        if (hidden := result["status"].size - len(body)) > 0:
            table += f"\n... and {hidden:,} more rows: write them all with --out"
    return f"{_assumptions(result)}\n\n{table}"
