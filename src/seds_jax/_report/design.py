"""One design as a small table, with a column for each estimand."""

from collections.abc import Callable, Sequence

from .layout import columns, fixed, number, percent, wrapped
from .wording import Row, natural, the_test

_BINDING = {
    "none": "-",
    "wald": "Wald",
    "continuity_correction": "continuity",
    "events_floor": "events floor",
}


def _heading(rows: Sequence[Row]) -> list[str]:
    row = rows[0]
    curve = f" (AUC {row['auc']:g}, threshold {row['threshold']:.4g})" if "auc" in row else ""
    null = "no effect" if row["null"] == 0 else f"an effect of {row['null']:.4g}"
    if row["null"] and (ratio := next((r for r in rows if r["estimand"] != "RD"), None)):
        null += f" (a ratio of {number(natural(ratio, row['null']))})"
    censoring = f", with {percent(row['censoring'])} censoring" if row["censoring"] else ""
    test = the_test(row)
    return [
        f"Se {number(row['se'])}, Sp {number(row['sp'])}{curve}, prevalence {row['prevalence']:g}: "
        f"PPV {fixed(row['ppv'], 3)}, NPV {fixed(row['npv'], 3)}",
        f"{test[0].upper()}{test[1:]} against {null}, for {percent(row['power'])} power{censoring}",
    ]


def _interval(row: Row) -> str:
    low, high = (
        number(natural(row, row[end]), 4 if "n" in row else 3) for end in ("ci_low", "ci_high")
    )
    return "-" if low == "-" else f"{low} to {high}"


def design_table(rows: Sequence[Row]) -> str:
    shared = rows[0]
    lines: dict[str, Callable[[Row], str]] = {
        "": lambda row: row["estimand"],
        "Effect": lambda row: fixed(row["effect"], 3),
        "  as a ratio": lambda row: (
            "-" if row["estimand"] == "RD" else fixed(natural(row, row["effect"]), 2)
        ),
        "Total patients": lambda row: number(row["n_final"]),
        "  expected events": lambda row: fixed(row["events"], 1),
        "  expected test-positives": lambda row: fixed(row["n_final"] * row["tau"], 1),
        "  smallest expected cell": lambda row: fixed(row["min_cell"], 1),
    }
    if shared["dropout"]:
        lines[f"To enrol, with {percent(shared['dropout'])} dropout"] = lambda r: number(
            r["n_enrol"]
        )
    at = f"At n = {number(shared['n'])}" if "n" in shared else "At that total"
    lines |= {
        "Size that binds": lambda row: _BINDING[row["binding"]],
        "  Wald": lambda row: number(row["n_wald"]),
        "  continuity-corrected": lambda row: number(row["n_cc"]),
        f"  floor of {shared['min_events']:g} events": lambda row: number(row["n_epv"]),
        at: lambda row: "",
        "  power by the formula": lambda row: fixed(row["achieved_power"], 3),
    }
    if "exact_power" in shared:
        lines["  exact power"] = lambda row: fixed(row["exact_power"], 3)
        lines["  exact type I error"] = lambda row: fixed(row["type1_error"], 3)
    lines[f"  {percent(1 - shared['alpha'])} CI (RD or ratio)"] = _interval
    table = columns([[name, *map(cell, rows)] for name, cell in lines.items()])
    return "\n".join([*map(wrapped, _heading(rows)), "", table])
