"""A study of association in words, for a protocol and a report."""

import math
from collections.abc import Iterator, Sequence

from ..._errors import InputError
from ..._power.simulator import REPLICATES, SEED
from ..._version import __version__
from ..._vocabulary.flags import MAX_ENUMERATED, SHORT_BY
from ..._vocabulary.inputs import ANALYSES, CLUSTERS, CONDITIONAL_ANALYSES, INFLATING
from ..._waiting import waiting
from ..._words.layout import fixed, number, percent, rate_percent, rounded_percent
from ..._words.phrases import (
    CITATION,
    ESTIMAND_WORDS,
    Row,
    TimeWords,
    as_seen,
    has,
    natural,
    on_the_curve,
    the_covariates,
    the_null,
    the_reference,
    the_test,
)
from ...core import LOG_HR
from ..patients import replicates_for
from ..sampling import CASE_CONTROL, NESTED, SamplingScheme
from ..sentences import (
    if_underpowered,
    is_scaled,
    no_size,
    paragraphs,
    power_of,
    rounded_up,
    the_alternative,
    the_clusters,
    the_dropout,
    the_level,
    the_size,
    with_error,
)
from ..study import Study, labelled, true_power
from ..words import ReportWords
from .terminal_table import design_table

_GOVERNS = {
    "wald": "the Wald size",
    "continuity_correction": "the continuity-corrected size",
    "events_floor": "the events floor",
}
_SCALES = {
    "RD": "the difference between the two risks",
    "logRR": "the difference between the logarithms of the two risks",
    "logOR": "the difference between the logits of the two risks",
    "logHR": "the difference between the complementary log-logs of the two risks",
}

_REGRESSIONS = {
    "RD": "a binomial regression with the identity link",
    "logRR": "a binomial regression with the log link",
    "logOR": "a logistic regression",
    "logHR": "a binomial regression with the complementary log-log link",
}


def _is_adjusted(row: Row) -> bool:
    return "adjusted_effect" in row


def _assumptions(row: Row, horizon: str | None) -> Iterator[str]:
    """Yield the sentences on the test's rates, the risks that follow, and the expected effect."""
    se, sp, prevalence = (rate_percent(row[r]) for r in ("se", "sp", "prevalence"))
    curve = f" ({on_the_curve(row)})" if "auc" in row else ""
    when = f"the horizon of {horizon}" if horizon else "the horizon"
    is_timed = horizon or row["censoring"] or row["estimand"] == "logHR"
    by_when = f" by {when}" if is_timed else ""
    yield (
        f"We assume that the test has a sensitivity of {se} and a specificity of {sp}{curve}, and "
        f"that {prevalence} of patients have the outcome{by_when}."
    )
    yield from the_reference(row)
    yield (
        f"Then {rate_percent(row['tau'])} test positive, and the risk of the outcome is "
        f"{rate_percent(row['p1'])} after a positive result and {rate_percent(row['p0'])} "
        "after a negative one."
    )
    name = ESTIMAND_WORDS[row["estimand"]]
    expected = number(natural(row, row["effect"]), 3)
    between = "between test-positive and test-negative patients"
    if row["estimand"] == "logHR":
        yield (
            f"The estimand is the ratio of cumulative hazards at {when} {between}, which is the "
            f"{name} if hazards are proportional; it is expected to be {expected}."
        )
    else:
        yield f"The estimand is the {name} {between}, expected to be {expected}."
    if _is_adjusted(row):
        adjusted = number(natural(row, row["adjusted_effect"]), 3)
        yield f"After adjustment for the covariates it is expected to be {adjusted}."


def _sampling(sampling: SamplingScheme, row: Row) -> Iterator[str]:
    """Yield the sentence on who is assayed, unless that is a whole cohort."""
    if sampling == NESTED:
        yield (
            "The test will be run on all the cohort's cases, and on "
            f"{sampling.ratio_in_words(row)} drawn at random from its non-cases, as far as those "
            "last; the risks will be estimated with the controls weighted up to the cohort."
        )
    elif sampling == CASE_CONTROL:
        yield (
            f"The study samples {sampling.ratio_in_words(row)}; the risks will be estimated from "
            "its sensitivity and specificity, with the prevalence taken as known."
        )


def _analysis(row: Row) -> Iterator[str]:
    """Yield the sentences on the planned test, and on its rules for censoring and empty cells."""
    analysis = row["analysis"]
    greater = the_alternative(row)
    if _is_adjusted(row):
        weighted = ""
        if row["censoring"] or "sampling" in row:
            weighted = ", weighted for the censoring or the sampling"
        yield (
            f"It will be estimated by {_REGRESSIONS[row['estimand']]}{weighted}, adjusted for the "
            f"covariates, and compared with a null {the_null(row)} by a {the_test(row)}{greater}."
        )
    elif analysis == "wald":
        yield (
            f"It will be compared with a null {the_null(row)} by a {the_test(row)} of "
            f"{_SCALES[row['estimand']]}{greater}."
        )
    elif analysis == "r_star":
        yield (
            f"It will be compared with a null {the_null(row)} by a {the_test(row)}{greater}. That "
            "is the signed root of the likelihood ratio with Barndorff-Nielsen's adjustment."
        )
    else:
        detail = "Pearson's, without continuity correction"
        if analysis in CONDITIONAL_ANALYSES:
            level = row["alpha"] / row["sides"]
            detail = f"{'each' if row['sides'] == 2 else 'the'} one-sided p-value against {level:g}"
        if analysis == "mid_p":
            detail += ", counting half of the observed table's own probability"
        yield f"The null of no association will be tested by a {the_test(row)} ({detail}){greater}."
    if row["estimand"] == "logHR" and analysis == "wald":
        yield "This is not the Wald test of a Cox model, whose power may be lower."
    if _is_adjusted(row):
        if row["censoring"]:
            lost = percent(row["censoring"])
            yield f"We allow for a {lost} chance of censoring before the horizon."
        return
    if row["censoring"]:
        yield (
            "Risks will be Kaplan-Meier estimates with Greenwood's variance, and we allow for a "
            f"{percent(row['censoring'])} chance of independent censoring before the horizon."
        )
    if analysis == "r_star":
        if row["censoring"]:
            yield "The test will use the fully followed table that has those risks and variances."
        yield "An empty cell of the 2x2 table will count as 1/4."
    elif row["censoring"]:
        yield (
            "If either group has at most one event, or at most one patient followed to the "
            "horizon, a quarter of a patient of each kind will be added to both groups."
        )
    elif analysis == "wald":
        yield "If the smallest cell of the 2x2 table is at most 1, 1/4 will be added to every cell."
    yield "A table with an empty row or column will not count as a rejection."


def _power(row: Row, prefix: str) -> str:
    """Word a true power and how it was found: at the size that `prefix` names, or else at `n`."""
    simulated = "n_verified_power" if prefix else "empirical_power"
    power = rounded_percent(row[f"{prefix or 'exact_'}power"])
    text = f"enumeration of the possible 2x2 tables gives an exact power of {power}"
    if has(row, f"{simulated}_mcse"):
        times = " with exponential event and censoring times" if row["censoring"] else ""
        text = (
            f"{replicates_for(row):,} simulated studies{times} (seed {SEED}) give a power of "
            + with_error(row[simulated], row[f"{simulated}_mcse"])
        )
    elif prefix and row["verified_by"] == "expansion":
        text = f"an approximation that is good to 0.001 at this size gives a power of {power}"
    elif row["n_verified" if prefix else "n"] > MAX_ENUMERATED and (not prefix or is_scaled(row)):
        text = f"the true power, to within 0.001, is {power}"
    if has(row, f"{prefix}type1_error"):
        error, upper = (100 * row[f"{prefix}type1_{part}"] for part in ("error", "upper"))
        text += f" and a type I error of {error:.2f}%"
        if row["sides"] == 2:
            text += f" ({upper:.2f}% in the test's favour)"
    is_plain = not is_scaled(row) or (
        not prefix and row.keys().isdisjoint(INFLATING) and has(row, simulated)
    )
    return text if is_plain else f"for a plain study that is as precise, {text}"


def _why_raised(row: Row) -> str:
    """Return the sentence on why the verified size is above the paper's."""
    raised = f"so we raise it to {number(row['n_verified'])}"
    if row["analysis"] == "r_star" and row.get("exact_power", 0) > row["power"] + SHORT_BY:
        return f"The test may lack its power or exceed its level at that size, {raised}."
    if is_scaled(row):
        lacks = "cannot be shown to be on"
    elif has(row, "n_verified_power_mcse"):
        lacks = "is not clearly on"
    else:
        lacks = "does not stay on"
    return f"The true power {lacks} target at that size, {raised}."


def _size(sampling: SamplingScheme, row: Row, n: float) -> Iterator[str]:
    """Yield the sentences that lead from the paper's sizes to a study of `n` patients."""
    target = percent(row["power"])
    final = number(row["n_final"])
    yield (
        f"For {target} power the Wald formula gives {number(row['n_wald'])} "
        f"patients, its continuity-corrected form {number(row['n_cc'])}, and a floor of "
        f"{row['min_events']:g} expected events {number(row['n_epv'])}; the largest, {final}, is "
        f"{_GOVERNS[row['binding']]}."
    )
    yield from the_covariates(row)
    if not has(row, "n_verified"):
        yield (
            f"A close approximation to the test's true power gives {number(row['n_refined'])}; "
            "that size was not verified."
        )
    else:
        if row["n_verified"] > row["n_final"]:
            yield _why_raised(row)
        elif row["n_verified"] < row["n_final"]:
            yield "The continuity correction is unstable here, so we do not use it."
        yield f"With {number(row['n_verified'])} evaluable patients, {_power(row, 'n_verified_')}."
    each = row["events"] / row["n_verified" if has(row, "n_verified") else "n_refined"]
    events = f"among whom {fixed(each * n, 1)} events are expected"
    yield f"{the_size(row, n)}, {events}."
    if "n" in row:
        formula = f"the formula gives a power of {rounded_percent(row['formula_power'])}"
        checked = f"and {_power(row, '')}" if power_of(row)[1] else "which was not verified"
        yield f"At that size {formula}, {checked}."
        yield from if_underpowered(row)
        if n < row["n_epv"]:
            yield f"The expected events are under the floor of {row['min_events']:g}."
    yield from the_clusters(sampling, row, n)
    assays = sampling.assays_apart(row, n)
    if assays is not None:
        yield f"About {rounded_up(assays)} of them will be assayed."
    yield the_dropout(row, n)


def _log_rank(study: Study, row: Row, n: float) -> Iterator[str]:
    """Yield the simulated power of the log-rank test with `n` patients, where that applies."""
    if (
        row["estimand"] != "logHR"
        or study.sampling.is_sample
        or row.keys() & {*INFLATING, *CLUSTERS}
    ):
        return
    names = ("se", "sp", "prevalence", "alpha", "sides", "null", "censoring")
    design = {name: row[name] for name in names}
    with waiting("Simulating the log-rank test"):
        by_logrank = labelled(study, {"estimand": LOG_HR, "analysis": "logrank"})
        found = true_power(by_logrank, design).at(n)
    power, error = found.either[0], found.mcse[0]
    test = "log-rank test of that null hazard ratio" if row["null"] else "log-rank test"
    if math.isnan(power):
        yield f"The study is too large for the power of a {test} to have been simulated."
    else:
        yield (
            f"With {number(n)} evaluable patients and proportional hazards, a {test} at the same "
            f"level has a power of {with_error(power, error)} in {REPLICATES:,} simulated studies."
        )


def _paragraph(study: Study, row: Row, horizon: str | None) -> str:
    """Write one estimand's design for a protocol, or refuse one that has no useful size."""
    if row["status"] != "ok":
        raise no_size(row)
    if row.get("adjusted_effect", row["effect"]) < row["null"]:
        raise InputError(
            f"the expected {row['estimand']} is below the null, so the study could not validate "
            "the test: a ratio's null is given on the log scale"
        )
    extended = ", extended to this sampling" if study.sampling.is_sample else ""
    n = row.get("n", study.terms.size_to_plan_with(row))
    credit = (
        f"The formula is that of {CITATION}{extended}; the calculation used seds_jax {__version__}."
    )
    return paragraphs(
        _assumptions(row, horizon),
        [*_sampling(study.sampling, row), *_analysis(row)],
        [*_size(study.sampling, as_seen(row), n), *_log_rank(study, as_seen(row), n), credit],
    )


class AssociationWords(ReportWords):
    """The words for a study of association, which has a table of its own."""

    simulated_every = 7  # a judgement, as is the default

    def paragraph(self, row: Row, times: TimeWords) -> str:
        return _paragraph(self.study, row, times.horizon)

    def table(self, rows: Sequence[Row]) -> str:
        return design_table(self.study, rows)

    def aim(self, row: Row) -> str:
        return f"For the {ESTIMAND_WORDS[row['estimand']]}"

    def level(self, row: Row) -> str:
        return the_level(row)

    def hypotheses(self, row: Row, unit: str | None) -> Iterator[tuple[str, str]]:
        yield f"Expected {ESTIMAND_WORDS[row['estimand']]}", number(natural(row, row["effect"]), 3)
        if _is_adjusted(row):
            yield "After adjustment", number(natural(row, row["adjusted_effect"]), 3)
        yield "Null hypothesis", the_null(row)
        yield "Analysis", ANALYSES[row["analysis"]]
