"""One design as a small table, with a column for each estimand."""

import math
from collections.abc import Callable, Sequence

from ..._words.layout import columns, fixed, number, percent, wrapped
from ..._words.phrases import Row, has, natural, the_reference
from ..sampling import NESTED
from ..sentences import conditions, rounded_up
from ..study import Study

Line = tuple[str, list[str]]  # its words, and a cell for each estimand
_KINDS = {"enumeration": "exact", "simulation": "simulated", "scaling": "approximate"}
_BINDING = {
    "none": "-",
    "wald": "Wald",
    "continuity_correction": "continuity",
    "events_floor": "events floor",
}


def _heading(study: Study, rows: Sequence[Row]) -> list[str]:
    """Return the sentences above the table, which state the design."""
    row = rows[0]
    curve = f" (AUC {row['auc']:g}, threshold {row['threshold']:.4g})" if "auc" in row else ""
    return [
        f"Se {number(row['se'])}, Sp {number(row['sp'])}{curve}, prevalence {row['prevalence']:g}: "
        f"PPV {fixed(row['ppv'], 3)}, NPV {fixed(row['npv'], 3)}",
        *the_reference(row),
        conditions(study.sampling, row, (each["estimand"] for each in rows)),
    ]


def _interval(row: Row) -> str:
    """Write the expected confidence interval, of an RD or of a ratio."""
    digits = 4 if "n" in row else 3
    low, high = (number(natural(row, row[end]), digits) for end in ("ci_low", "ci_high"))
    return "-" if low == "-" else f"{low} to {high}"


def _shown(rows: Sequence[Row], lines: dict[str, str]) -> list[Line]:
    """Return a line for each of these probabilities that some estimand has."""
    return [
        (words, [fixed(row.get(name, math.nan), 3) for row in rows])
        for words, name in lines.items()
        if any(has(row, name) for row in rows)
    ]


def _true_rates(rows: Sequence[Row], prefix: str) -> list[Line]:
    """Return the lines of the true power and type I error, at the size that `prefix` names.

    With no prefix they are at `n`, or else at the paper's size.
    """
    methods = {row.get("verified_by", "nothing") for row in rows} - {"nothing"}
    kind = _KINDS.get(methods.pop() if len(methods) == 1 else "", "true")
    simulated = "n_verified_power" if prefix else "empirical_power"
    powers = [
        row[simulated] if prefix or has(row, simulated) else row["exact_power"] for row in rows
    ]
    rows = [{**row, "its_power": power} for row, power in zip(rows, powers, strict=True)]
    lines = {
        f"  {kind} power": "its_power",
        "    Monte Carlo error": f"{simulated}_mcse",
        f"  {kind} type I error": f"{prefix}type1_error",
    }
    if rows[0]["sides"] == 2:
        lines["    in the test's favour"] = f"{prefix}type1_upper"
    return _shown(rows, lines)


def _total(study: Study, rows: Sequence[Row]) -> list[Line]:
    """Return the lines of the size to plan with, and of what goes with it."""

    def line(words: str, show: Callable[[Row, float], str]) -> Line:
        return words, [show(row, study.terms.size_to_plan_with(row)) for row in rows]

    def assays(row: Row, n: float) -> str:
        if has(row, "n_verified"):
            return number(row["n_verified_assays"])
        return rounded_up(study.sampling.assays_apart(row, n) or n)

    def least_cell(row: Row, n: float) -> str:
        return fixed(row["min_cell"] * n / row["n_final"], 1)

    lines = [line("Total patients", lambda row, n: number(n))]
    if study.sampling == NESTED:
        lines.append(line("  of whom assayed", assays))
    lines.append(line("  verified by", lambda row, n: row["verified_by"] if n > 0 else "-"))
    lines += _true_rates(rows, "n_verified_")
    lines.append(line("  expected events", lambda row, n: fixed(row["events"], 1)))
    if not study.sampling.is_sample:
        lines.append(line("  expected test-positives", lambda row, n: fixed(n * row["tau"], 1)))
    lines.append(line("  smallest expected cell", least_cell))
    if rows[0]["dropout"]:
        words = f"To enrol, with {percent(rows[0]['dropout'])} dropout"
        lines.append(line(words, lambda row, n: number(row["n_enrol"])))
    for name, words in (("cost", "Total cost"), ("net_benefit", "Net benefit")):
        if name in rows[0]:
            lines.append((words, [number(row[name]) for row in rows]))
    return lines


def design_table(study: Study, rows: Sequence[Row]) -> str:
    """Lay out one design for a terminal. `rows` has its result for each estimand."""

    def each(words: str, show: Callable[[Row], str]) -> Line:
        return words, list(map(show, rows))

    def effect(words: str, name: str) -> list[Line]:
        def ratio(row: Row) -> str:
            return "-" if row["estimand"] == "RD" else fixed(natural(row, row[name]), 2)

        return [each(words, lambda row: fixed(row[name], 3)), each("  as a ratio", ratio)]

    shared = rows[0]
    blank = each("", lambda _: "")
    is_raised = any(study.terms.size_to_plan_with(row) > row["n_final"] for row in rows)
    at_n = [each("  power by the formula", lambda row: fixed(row["formula_power"], 3))]
    if "n" in shared or is_raised:
        at_n += _true_rates(rows, "")
    at_n.append(each(f"  {percent(1 - shared['alpha'])} CI (RD or ratio)", _interval))

    lines = [each("", lambda row: row["estimand"]), *_total(study, rows)]
    lines += effect("Effect", "effect")
    if "adjusted_effect" in shared:
        lines += effect("Adjusted effect", "adjusted_effect")
    if "n" in shared:
        lines += [blank, each(f"At n = {number(shared['n'])}", lambda _: ""), *at_n]
    lines += [
        blank,
        each("The paper's size", lambda row: number(row["n_final"])),
        each("  Wald", lambda row: number(row["n_wald"])),
        each("  continuity-corrected", lambda row: number(row["n_cc"])),
        each(f"  floor of {shared['min_events']:g} events", lambda row: number(row["n_epv"])),
        each("  size that binds", lambda row: _BINDING[row["binding"]]),
    ]
    if "n" not in shared:
        lines += at_n
    table = columns([[words, *cells] for words, cells in lines])
    return "\n".join([*map(wrapped, _heading(study, rows)), "", table])
