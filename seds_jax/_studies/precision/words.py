"""A study of precision as a paragraph for a protocol."""

from collections.abc import Iterator

from ..._vocabulary.inputs import INTERVALS, MEASURES
from ..._words.layout import number, percent, rate_percent, rounded_percent
from ..._words.phrases import Row, TimeWords, has, on_the_curve
from ..patients import replicates_for
from ..sampling import COHORT
from ..sentences import CREDIT, no_size, the_clusters, the_dropout, the_size, with_error
from ..words import Words


def _chance(row: Row, summed: str, simulated: str) -> str:
    """Word the chance of a narrow enough interval, from whichever of two variables has it."""
    if has(row, f"{simulated}_mcse"):
        chance = with_error(row[simulated], row[f"{simulated}_mcse"])
        return f"{chance} in {replicates_for(row):,} simulated studies"
    return f"{rounded_percent(row[summed])}, summed over the random counts"


def _is_a_rate(measure: str) -> bool:
    """Say whether a measure is a share of patients, and not a likelihood ratio or the AUC."""
    return measure != "auc" and not measure.startswith("lr_")


def _origin(row: Row) -> str:
    """Return the clause on the inputs that the measure follows from; empty if it was given."""
    if row["measure"] == "auc":
        return f", from binormal scores with an SD ratio of {row['sd_ratio']:g}"
    if row["measure"] in row:
        return ""
    if "auc" not in row:
        se, sp = rate_percent(row["se"]), rate_percent(row["sp"])
        return f", from a sensitivity of {se} and a specificity of {sp}"
    if "threshold" in row:
        return f", {on_the_curve(row)}, at a threshold of {row['threshold']:g}"
    rate = "se" if "se" in row else "sp"
    return f", {on_the_curve(row)}, at a {MEASURES[rate]} of {rate_percent(row[rate])}"


def _assumptions(row: Row) -> str:
    """Return the sentence on everything that the size assumes of the test and the patients."""
    measure = row["measure"]
    estimate = row.get(measure, row["estimate"])  # the input itself has no rounding error
    value = rate_percent(estimate) if _is_a_rate(measure) else number(estimate, 3)
    return (
        f"We assume that {rate_percent(row['prevalence'])} of patients have the outcome, and that "
        f"the {MEASURES[measure]} is {value}{_origin(row)}."
    )


def _aim(row: Row) -> str:
    """Return the sentence on the interval, and on how narrow it is to be."""
    if _is_a_rate(row["measure"]):
        interval = INTERVALS[row.get("interval", "wilson")]
        width = f"{100 * row['half_width']:.6g} percentage points"
    elif row["measure"] == "auc":
        interval, width = "DeLong", f"{row['half_width']:g}"
    else:
        interval, width = "Wald", f"{row['half_width']:g} on the log scale"
    return (
        f"Its {percent(1 - row['alpha'])} {interval} interval is to have a half-width of at most "
        f"{width}, with a chance of {percent(row['target'])}."
    )


def _sentences(row: Row) -> Iterator[str]:
    """Yield the sentences on the measure, its interval and the size."""
    n = row["n_needed"]
    yield _assumptions(row)
    yield _aim(row)
    wilson = f" (by Wilson's interval, {number(row['n_wilson'])})" if has(row, "n_wilson") else ""
    yield f"The usual formula, which is for the expected width, gives {number(n)} patients{wilson}."
    if has(row, "n_verified"):
        n = row["n_verified"]
        chance = _chance(row, "n_verified_power", "n_verified_power")
        yield f"With {number(n)} the chance is {chance}."
    else:
        yield "That size was not verified, and half of such studies or more get a wider interval."
    n = row.get("n", n)
    yield f"{the_size(row, n)}."
    if "n" in row and (has(row, "exact_power") or has(row, "empirical_power")):
        yield f"At that size the chance is {_chance(row, 'exact_power', 'empirical_power')}."
    yield from the_clusters(COHORT, row, n)
    yield the_dropout(row, n)
    yield CREDIT


class PrecisionWords(Words):
    """The words for a study of precision, which has no report."""

    def paragraph(self, row: Row, times: TimeWords) -> str:
        if row["status"] != "ok":
            raise no_size(row)
        return " ".join(_sentences(row))
