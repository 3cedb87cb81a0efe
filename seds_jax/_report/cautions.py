"""Plain-word warnings about where a design's numbers are weak."""

import math
from collections.abc import Iterator, Sequence

from .._cube.flags import SPARSE_CELL, STATUS_WORDS, Status
from ..core.counts import MAX_N
from .wording import Row, has

# Past this log ratio the paper's simulations find the formula's standard error far too large.
LARGE_EFFECT = 2.5
UNVERIFIED = "Not verified: the final size is the formula's, and its true power may be lower."


def _concerns(row: Row) -> Iterator[str]:
    def value(name: str) -> float:
        return row.get(name, math.nan)

    status = Status[row["status"]]
    if status == Status.infeasible and "n_wald" in row and "sparse" not in row:
        yield "No study size is enough: the effect is not beyond the null on a side that is tested."
    elif status not in (Status.ok, Status.not_applicable):
        yield f"Status {status.name}: {STATUS_WORDS[status]}."
    # `optimize` flags and warns of its own sparse optima.
    smallest = value("min_cell") * row.get("n", value("n_final")) / value("n_final")
    if smallest < SPARSE_CELL and "sparse" not in row:
        yield (
            f"Sparse cells: fewer than {SPARSE_CELL} patients are expected in a cell of the 2x2 "
            "table, so the large-sample formula is rough."
        )
    if row["estimand"] != "RD" and value("effect") > LARGE_EFFECT:
        yield (
            "Very large effect: above a ratio of about 12 the formula's standard error is far too "
            "large, and an unpenalised regression may not converge."
        )
    if row["estimand"] == "RD" and value("effect") > 0.6:
        yield "Very large effect: the Wald test of such a risk difference rejects too easily."
    if value("n_cc") > 3 * value("n_wald") and row.get("binding") == "continuity_correction":
        yield (
            "The continuity correction more than triples the Wald size. It is unstable here, "
            "and a small change of input may change the size greatly."
        )
    if value("effect") < value("null") and status == Status.ok:
        yield (
            "The effect is below the null: this is the size to show that the test is worse "
            "than the null, not better. A ratio's null is given on the log scale."
        )
    if row.get("type1_inflated") == "yes":
        mend = "Fisher's test (--analysis fisher) holds its level"
        if row.get("null"):
            mend = "Fisher's test holds its level, but only for a null of 0"
        yield (
            "The exact type I error is well above its level, in all or in the test's favour: "
            f"this analysis rejects too often here. {mend}."
        )
    yield from _on_power(row)


def _on_power(row: Row) -> Iterator[str]:
    if has(row, "n_verified") and row["n_verified"] > row.get("n_final", math.inf):
        yield "Plan with the verified size: the paper's final size does not hold its power here."
    elif has(row, "n_final") and not has(row, "n_verified") and "assurance" not in row:
        beyond = row["n_final"] > MAX_N or row.get("censoring") or "n_verified" in row
        yield f"{UNVERIFIED} Check it with seds {'simulate' if beyond else 'exact'}."
    powers = [
        name for name in ("exact_power", "empirical_power", "achieved_power") if has(row, name)
    ]
    if "n" in row and "n_final" in row and powers and row[powers[0]] < row["power"]:
        yield "The study is underpowered: with n patients its power is below the target."


def cautions(rows: Sequence[Row]) -> list[str]:
    """Each concern once, naming the estimands or counting the rows that it applies to."""
    found: dict[str, list[Row]] = {}
    for row in rows:
        for concern in _concerns(row):
            found.setdefault(concern, []).append(row)
    one_design = len({row["estimand"] for row in rows}) == len(rows) and "line" not in rows[0]
    texts = []
    for concern, affected in found.items():
        if len(affected) == len(rows):
            texts.append(concern)
        elif one_design:
            texts.append(f"{', '.join(row['estimand'] for row in affected)}: {concern}")
        else:
            texts.append(f"In {len(affected):,} of {len(rows):,} rows: {concern}")
    return texts
