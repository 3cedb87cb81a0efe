"""A study of precision as a paragraph for a protocol."""

from ..._vocabulary.inputs import MEASURES
from ..._words.layout import number, percent
from ..._words.phrases import Row, has, the_inflation
from ..sentences import CREDIT, no_size, the_dropout


def paragraph(row: Row) -> str:
    if row["status"] != "ok":
        raise no_size(row)
    measure, n = row["measure"], row.get("n", row["n_needed"])
    scale = " on the log scale" * measure.startswith("lr_")
    wilson = f" (by Wilson's interval, {number(row['n_wilson'])})" * has(row, "n_wilson")
    sentences = [
        f"We assume that the {MEASURES[measure]} is {number(row['estimate'], 3)}, and that "
        f"{percent(row['prevalence'])} of patients have the outcome.",
        f"Its {percent(1 - row['alpha'])} Wald interval is expected to have a half-width of "
        f"{row['half_width']:g}{scale} with {number(row['n_needed'])} evaluable patients{wilson}.",
        *the_inflation(row),
        f"With {number(n)} it is expected to run from {number(row['ci_low'], 3)} to "
        f"{number(row['ci_high'], 3)}; about half of such studies get a wider one.",
    ]
    return " ".join([*sentences, the_dropout(row, n), CREDIT])
