"""Puts a finished study into words, for the results section of a paper."""

from collections.abc import Iterator

from .._studies.goals.terms import goals_in
from .._vocabulary.inputs import ANALYSES, MEASURES
from .._words.layout import number, percent, rate_percent, rounded_percent
from .._words.phrases import ESTIMAND_WORDS, Row, disagreement, has, natural, the_p_value


def _effect(row: Row, is_of_incidence: bool) -> Iterator[str]:
    """Yield the sentences on a row's effect: its estimate, its interval and its test."""
    name = ESTIMAND_WORDS.get(row["estimand"], row["estimand"])
    if is_of_incidence:
        is_hazard = row["estimand"] == "logHR"
        name = f"subdistribution {name}" if is_hazard else f"{name} in cumulative incidence"
    if row["status"] != "ok":
        yield f"The {name} cannot be estimated, since a group or an outcome is empty."
        return
    effect, low, high, null = (
        number(natural(row, row[each]) if row["estimand"] in ESTIMAND_WORDS else row[each], 3)
        for each in ("effect", "ci_low", "ci_high", "null")
    )
    estimate = "had no finite estimate"
    if has(row, "effect"):
        estimate = f"was {effect} ({percent(1 - row['alpha'])} CI {low} to {high})"
    test = f"{'two' if row['sides'] == 2 else 'one'}-sided {ANALYSES[row['analysis']]}"
    is_rejected = row["rejected"] == "yes"
    verdict = "rejected" if is_rejected else "not rejected"
    p = the_p_value(row["p_value"])
    yield f"The {name} {estimate}; the null of {null} was {verdict} ({test}, {p})."
    excludes_null = row["ci_low"] > row["null"] or row["ci_high"] < row["null"]
    if has(row, "effect") and excludes_null != is_rejected:
        yield disagreement(row, "Wald's interval", row["analysis"] in ("wald", "cox"))


def _observed_percent(rate: float) -> str:
    """Write an observed rate or its limit, with the decimals that tell one near 100% from 100%."""
    return rate_percent(rate) if rate > 0.999 else rounded_percent(rate)


def the_rate(row: Row, rate: str, words: str) -> str:
    """Write the sentence on a row's rate, which these `words` name, and on any goal for it."""
    if not has(row, rate):
        return f"The {words} cannot be estimated, since there are no such patients."
    value, low, high = (_observed_percent(row[f"{rate}{end}"]) for end in ("", "_low", "_high"))
    if f"{rate}_goal" not in row:
        level = percent(1 - row["alpha"])
        return f"The {words} was {value} ({level} CI {low} to {high})."
    level = percent(1 - 2 * row["alpha"] / row["sides"])
    verb = "met" if row[f"{rate}_goal_met"] == "yes" else "did not meet"
    goal = percent(row[f"{rate}_goal"])
    p = the_p_value(row[f"{rate}_p_value"])
    return (
        f"The {words} was {value} ({level} CI {low} to {high}), and {verb} its goal of "
        f"{goal} (one-sided {p})."
    )


def sentence(row: Row, is_of_incidence: bool = False) -> str:
    """Write the passage that reports one row of the result of `analyse`.

    `is_of_incidence` says that an outcome competes, so that the risks are cumulative incidences.
    """
    rates = (
        the_rate(row, rate, MEASURES[rate])
        for rate in goals_in(row) or ("se", "sp")
        if has(row, rate)
    )
    sentences = [*_effect(row, is_of_incidence), *rates]
    if "clusters" in row:
        sentences.append(
            f"The tests and intervals allow for {number(row['clusters'])} clusters, by design "
            "effects that were estimated from them and by Student's t."
        )
    return " ".join(sentences)
