"""A study of precision as a paragraph for a protocol."""

from collections.abc import Iterator

from ..._vocabulary.inputs import INTERVALS, MEASURES
from ..._words.layout import number, percent, rate_percent, rounded_percent
from ..._words.phrases import Row, TimeWords, has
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


def _assumptions(row: Row) -> str:
    """Return the sentence on everything that the size assumes of the test and the patients."""
    measure = row["measure"]
    is_rate = measure != "auc" and not measure.startswith("lr_")
    estimate = row.get(measure, row["estimate"])  # as it was typed, if it was
    value = rate_percent(estimate) if is_rate else number(estimate, 3)
    origin = ""
    if measure == "auc":
        origin = f", from binormal scores with an SD ratio of {row['sd_ratio']:g}"
    elif "auc" in row and measure not in row:
        place = next(name for name in ("threshold", "se", "sp") if name in row)
        at = f"{row[place]:g}" if place == "threshold" else rate_percent(row[place])
        origin = (
            f", on a binormal ROC curve with AUC {row['auc']:g} and SD ratio {row['sd_ratio']:g}, "
            f"at a {MEASURES.get(place, place)} of {at}"
        )
    elif measure not in row:
        se, sp = rate_percent(row["se"]), rate_percent(row["sp"])
        origin = f", from a sensitivity of {se} and a specificity of {sp}"
    return (
        f"We assume that {rate_percent(row['prevalence'])} of patients have the outcome, and that "
        f"the {MEASURES[measure]} is {value}{origin}."
    )


def _aim(row: Row) -> str:
    """Return the sentence on the interval, and on how narrow it is to be."""
    interval, width = "DeLong", f"{row['half_width']:g}"
    if row["measure"].startswith("lr_"):
        interval, width = "Wald", f"{width} on the log scale"
    elif row["measure"] != "auc":
        interval = INTERVALS[row.get("interval", "wilson")]
        width = f"{100 * row['half_width']:.6g} percentage points"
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
