"""Lays out any result as a table for a terminal."""

from collections.abc import Sequence

import xarray as xr

from .._errors import printable
from .._recorded import settings_of, terms_of
from .._vocabulary.inputs import INPUTS, LABELS
from .._vocabulary.variables import CATALOGUE
from .._words.layout import columns, number, wrapped
from .._words.phrases import (
    ESTIMAND_WORDS,
    ON_LOG_SCALE,
    Row,
    natural,
    null_in_words,
    scalars,
    the_test,
)

# The most rows, and the most variables, of a table. Both are chosen to fit a screen.
MAX_SHOWN = 40
_MOST_VARIABLES = 12
_VERIFIED = (
    "n_verified n_verified_enrol n_verified_power n_verified_power_mcse verified_by "
    "n_verified_assays n_verified_cases n_verified_cost net_benefit "
)
# For each function, the variables that are shown, in order, if its result has too many.
_AT_A_GLANCE = {
    "design": f"{_VERIFIED} n_verified_events n_refined n_final n_assays n_enrol effect efficiency "
    "events binding status",
    "goals": f"{_VERIFIED} n_verified_high n_verified_high_enrol duration duration_high "
    "n_goals n_enrol exact_power empirical_power binding_goal status",
    "compare": f"{_VERIFIED} duration discordant_cases discordant_non_cases n_paired n_enrol "
    "exact_power empirical_power binding_goal status",
    "precision": f"{_VERIFIED} estimate n_needed n_wilson n_enrol exact_power empirical_power "
    "ci_low ci_high status",
    "optimize": f"{_VERIFIED} n_refined n_final n_goals n_paired n_logrank n_needed n_enrol "
    "n_assays duration controls_per_case threshold threshold_low threshold_high cutoff cutoff_low "
    "cutoff_high objective_value prevalence se sp ppv npv efficiency n_wald binding binding_goal "
    "cost gain slope least_enrol status",
    "survival": f"{_VERIFIED} n_verified_type1_upper n_verified_events events accrual_time "
    "accrual_rate duration empirical_power empirical_power_mcse type1_upper effect n_logrank "
    "n_schoenfeld status",
    "simulate": "n relative_bias se_calibration coverage empirical_power empirical_power_mcse "
    "not_converged status",
}
_LEFT_OUT_IF_EMPTY = (
    "n_verified_power_mcse",
    "n_verified_fisher",
    "exact_power",
    "empirical_power",
    "n_wilson",
    "least_enrol",
)
# Each of these goes with the formula's size, and gives way to its like for the verified size.
_VERIFIED_COUNTERPARTS = {
    "n_enrol": "n_verified_enrol",
    "n_assays": "n_verified_assays",
    "events": "n_verified_events",
    "cost": "n_verified_cost",
}
# A heading leaves out an input that has this value.
_NOT_WORTH_SAYING = {name: record.default for name, record in INPUTS.items() if not record.said}


def _assumptions(result: xr.Dataset) -> str:
    """Write a table's heading: the inputs that are the same throughout a result, and its test."""
    fixed = scalars(result)
    estimands = result["estimand"].values.ravel() if "estimand" in result.coords else ()
    has_ratio = any(estimand != "RD" for estimand in estimands)
    is_null_an_axis = "null" not in fixed and "null_ratio" not in result.coords
    if fixed.get("null"):
        fixed["null"] = null_in_words(fixed["null"], estimands)
    elif has_ratio and is_null_an_axis and result["null"].values.any():
        nulls = result["null"].values
        low, high = (
            natural({"estimand": "ratio"}, float(end)) for end in (nulls.min(), nulls.max())
        )
        fixed["null"] = f"on the log scale (ratios of {number(low)} to {number(high)})"
    has_test = "alpha" in fixed and "sides" in fixed and len(estimands) > 0
    always_stated = terms_of(result).stated_inputs
    said = []
    for name, value in {**fixed, **settings_of(result)}.items():
        if has_test and name in ("alpha", "sides", "analysis"):
            continue
        if name in always_stated or value not in (_NOT_WORTH_SAYING.get(name), "float64"):
            said.append(f"{name} {number(value, 6)}")
    if has_test:
        said.append(the_test({"analysis": "several", **fixed}))
    return wrapped(", ".join(said))


def _shown(result: xr.Dataset, is_one_design: bool) -> list[str]:
    """Name the variables that a result's table shows: all of them, or the chief ones of many."""
    names = list(map(str, result.data_vars))
    most = _MOST_VARIABLES
    if is_one_design and "n_verified" not in names:
        most *= 2  # each then has a line of its own
    if len(names) <= most:
        return names
    chief = _AT_A_GLANCE.get(result.attrs["function"], "").split()
    of_a_case = [name for name in names if name.startswith("worst_")]
    names = [name for name in chief if name in names] or names
    names[-1:-1] = of_a_case
    terms = terms_of(result)
    left_out = {
        name for name in _LEFT_OUT_IF_EMPTY if name in names and result[name].isnull().all()
    }
    if "dropout" not in result.coords or not result["dropout"].values.any():
        left_out |= {"n_enrol", "n_verified_enrol", "n_verified_high_enrol"}
    if terms.describes_the_verified_size and "n" not in result.coords:
        left_out |= {"empirical_power", "empirical_power_mcse"}
    if "n_verified" in names and result["n_verified"].notnull().any():
        if result["n_verified"].notnull().all():
            left_out.add("n_refined")
        if not terms.describes_the_verified_size:
            left_out |= {name for name, like in _VERIFIED_COUNTERPARTS.items() if like in names}
    return [name for name in names if name not in left_out]


def _sections(result: xr.Dataset, names: list[str]) -> dict[str, list[str]]:
    """Group one design's variables by the size that they belong to, under a heading for each.

    The verified size comes first, with the design itself, and its heading is empty.
    """
    if "n_verified" not in names:
        return {"": names}
    terms = terms_of(result)
    by_formula = list(terms.of_the_formula)
    if settings_of(result).get("objective") == "n_verified" and "gain" in by_formula:
        by_formula.remove("gain")
    headed: dict[str, Sequence[str]] = {}
    if "n" in result.coords:
        headed[f"With {number(result['n'].item())} patients"] = terms.at_n
    elif not terms.describes_the_verified_size:
        by_formula += terms.at_n
    headed["By the formula"] = by_formula
    headed["The least with a run of 21 sizes on target"] = [
        name for name in names if name.startswith("n_exact")
    ]
    found = {heading: [name for name in own if name in names] for heading, own in headed.items()}
    rest = [name for name in names if not any(name in own for own in found.values())]
    return {"": rest, **{heading: own for heading, own in found.items() if own}}


def side_tables(result: xr.Dataset, rows: Sequence[Row]) -> list[str]:
    """Lay out the further tables that a study shows for one design; none if there are several."""
    from .._studies.known import words_for  # which imports JAX

    if not _is_one_design(result):
        return []
    texts = []
    for row in rows:
        words = words_for(row)
        n = words.study.terms.size_to_plan_with(row)
        table = words.side_table(row, row.get("n", n)) if n > 0 else None
        if table:
            which = f" ({row['analysis']})" if "analysis" in result.dims else ""
            texts.append(f"{table.heading}{which}\n{columns(table.lines)}\n{wrapped(table.note)}")
    return texts


def _is_one_design(result: xr.Dataset) -> bool:
    """Say whether a result varies only by estimand, analysis or measure."""
    return set(result.dims) <= set(LABELS)


def _column_for_each_cell(result: xr.Dataset, rows: Sequence[Row]) -> str:
    """Lay out one design with a line for each variable, under its long name."""
    rows = [row for row in rows if row["status"] != "not_applicable"]
    lines = [
        ["", *(row[key] for row in rows)]
        for key in LABELS
        if key in (result.dims if key == "analysis" else result.coords)
    ]
    blanks = [""] * len(rows)
    for heading, names in _sections(result, _shown(result, is_one_design=True)).items():
        indent = ""
        if heading:
            lines += [["", *blanks], [heading, *blanks]]
            indent = "  "
        for index, name in enumerate(names):
            words = result.variables[name].attrs["long_name"]
            if name == "n_verified_power_mcse" and names[index - 1] == "n_verified_power":
                words = "  Monte Carlo error"
            values = [row[name] for row in rows]
            if name in ON_LOG_SCALE and all(row.get("estimand") in ESTIMAND_WORDS for row in rows):
                words = ON_LOG_SCALE[name]
                values = [natural(row, row[name]) for row in rows]
            lines.append([indent + words, *map(number, values)])
    return columns(lines)


def _line_for_each_cell(result: xr.Dataset, rows: Sequence[Row]) -> str:
    """Lay out a grid's first cells, with a column for each varying input and each variable."""
    names = _shown(result, is_one_design=False)
    keys = [str(name) for name, coord in result.coords.items() if coord.ndim]
    keys.sort(key=lambda name: name in CATALOGUE and name not in ("estimand", "measure"))
    cells = result["status"].size
    if "cutoff" in result.dims and "se" in result.coords:  # an assay has only its own cutoffs
        rows = [row for row in rows if row["status"] != "not_applicable"]
        cells = int(cells * result["se"].notnull().mean() + 0.5)
    body = [
        [number(row[key], 6) for key in keys] + [number(row[name]) for name in names]
        for row in rows[:MAX_SHOWN]
    ]
    table = columns([[*map(printable, keys), *names], *body], labelled=False)
    hidden = cells - len(body)
    if hidden > 0:
        table += f"\n... and {hidden:,} more rows: write them all with --out"
    return table


def result_table(result: xr.Dataset, rows: Sequence[Row]) -> str:
    """Lay out a result's `rows` as a table, beneath a heading that states its fixed inputs."""
    lay_out = _column_for_each_cell if _is_one_design(result) else _line_for_each_cell
    return f"{_assumptions(result)}\n\n{lay_out(result, rows)}"
