"""One design as a small table, with a column for each estimand."""

import functools
from collections.abc import Callable, Sequence

from ..._words.layout import columns, fixed, number, percent, wrapped
from ..._words.phrases import Row, has, natural
from ..sampling import NESTED
from ..sentences import conditions, is_simulated
from ..study import Study

Lines = list[tuple[str, Callable[[Row], str]]]
_BINDING = {
    "none": "-",
    "wald": "Wald",
    "continuity_correction": "continuity",
    "events_floor": "events floor",
}


def _heading(study: Study, rows: Sequence[Row]) -> list[str]:
    row = rows[0]
    curve = f" (AUC {row['auc']:g}, threshold {row['threshold']:.4g})" if "auc" in row else ""
    return [
        f"Se {number(row['se'])}, Sp {number(row['sp'])}{curve}, prevalence {row['prevalence']:g}: "
        f"PPV {fixed(row['ppv'], 3)}, NPV {fixed(row['npv'], 3)}",
        conditions(study.sampling, row, (each["estimand"] for each in rows)),
    ]


def _interval(row: Row) -> str:
    low, high = (
        number(natural(row, row[end]), 4 if "n" in row else 3) for end in ("ci_low", "ci_high")
    )
    return "-" if low == "-" else f"{low} to {high}"


def _shown(rows: Sequence[Row], lines: dict[str, str]) -> Lines:
    """A line for each of these probabilities that some estimand has."""
    return [
        (words, functools.partial(lambda name, row: fixed(row[name], 3), name))
        for words, name in lines.items()
        if any(has(row, name) for row in rows)
    ]


def _true_rates(rows: Sequence[Row], prefix: str) -> Lines:
    if any(map(is_simulated, rows)):
        name = "n_verified_power" if prefix else "empirical_power"
        return _shown(
            rows,
            {
                "  simulated power" if all(map(is_simulated, rows)) else "  true power": name,
                "    Monte Carlo error": f"{name}_mcse",
            },
        )
    kind = "true" if any(row.get("verified_by") == "expansion" for row in rows) else "exact"
    lines = {
        f"  {kind} power": f"{prefix or 'exact_'}power",
        f"  {kind} type I error": f"{prefix}type1_error",
    }
    if rows[0]["sides"] == 2:
        lines["    in the test's favour"] = f"{prefix}type1_upper"
    return _shown(rows, lines)


def _total(study: Study, rows: Sequence[Row]) -> Lines:
    """The size to plan with."""

    def recommended(row: Row) -> float:
        return study.size_to_plan_with(row)[0]

    def assays(row: Row) -> float:
        return float(row["n_verified_assays" if has(row, "n_verified") else "n_assays"])

    def method(row: Row) -> str:
        return str(row.get("verified_by", "nothing")) if has(row, "n_final") else "-"

    def scaled(name: str) -> Callable[[Row], str]:
        return lambda row: fixed(row[name] * recommended(row) / row["n_final"], 1)

    lines: Lines = [
        ("Total patients", lambda row: number(recommended(row))),
        *[("  of whom assayed", lambda row: number(assays(row)))] * (study.sampling == NESTED),
        ("  verified by", method),
        *_true_rates(rows, "n_verified_"),
        ("  expected events", scaled("events")),
        *[("  expected test-positives", lambda row: fixed(recommended(row) * row["tau"], 1))]
        * (not study.sampling.is_sample),
        ("  smallest expected cell", scaled("min_cell")),
    ]
    if dropout := rows[0]["dropout"]:
        lines.append(
            (
                f"To enrol, with {percent(dropout)} dropout",
                lambda row: number(
                    row["n_verified_enrol" if has(row, "n_verified") else "n_enrol"]
                ),
            )
        )
    return lines


def design_table(study: Study, rows: Sequence[Row]) -> str:
    shared = rows[0]
    raised = any(study.size_to_plan_with(row)[0] > row["n_final"] for row in rows)
    lines: Lines = [
        ("", lambda row: row["estimand"]),
        *_total(study, rows),
        ("The paper's size", lambda row: number(row["n_final"])),
        ("  Wald", lambda row: number(row["n_wald"])),
        ("  continuity-corrected", lambda row: number(row["n_cc"])),
        (f"  floor of {shared['min_events']:g} events", lambda row: number(row["n_epv"])),
        ("Size that binds", lambda row: _BINDING[row["binding"]]),
        ("Effect", lambda row: fixed(row["effect"], 3)),
        (
            "  as a ratio",
            lambda row: "-" if row["estimand"] == "RD" else fixed(natural(row, row["effect"]), 2),
        ),
        (f"At n = {number(shared['n'])}" if "n" in shared else "At the paper's size", lambda _: ""),
        ("  power by the formula", lambda row: fixed(row["achieved_power"], 3)),
        *(_true_rates(rows, "") if "n" in shared or raised else []),
        (f"  {percent(1 - shared['alpha'])} CI (RD or ratio)", _interval),
    ]
    table = columns([[name, *map(cell, rows)] for name, cell in lines])
    return "\n".join([*map(wrapped, _heading(study, rows)), "", table])
