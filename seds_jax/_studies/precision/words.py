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


def _sentences(row: Row) -> Iterator[str]:
    """Yield the sentences on the measure, its interval and the size."""
    measure = row["measure"]
    n = row["n_needed"]
    interval = INTERVALS[row.get("interval", "wilson")]
    scale = scores = ""
    if measure.startswith("lr_"):
        interval = "Wald"
        scale = " on the log scale"
    elif measure == "auc":
        interval = "DeLong"
        scores = f", from binormal scores with an SD ratio of {row['sd_ratio']:g}"
    yield (
        f"We assume that the {MEASURES[measure]} is {number(row['estimate'], 3)}{scores}, and that "
        f"{rate_percent(row['prevalence'])} of patients have the outcome."
    )
    yield (
        f"Its {percent(1 - row['alpha'])} {interval} interval is to have a half-width of at most "
        f"{row['half_width']:g}{scale}, with a chance of {percent(row['target'])}."
    )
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
