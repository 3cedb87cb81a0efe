"""Every sentence of the protocol paragraph, under each mix of options."""

import functools
import itertools
import math
import re

import numpy as np
import pytest
import reference
from support import CASE, CASE_FLAGS, slow, slow_if

import seds_jax as sj

SHORT = "--se 0.4 --sp 0.82 --prevalence 0.05"


def sentences(seds, *flags):
    code, printed, errors = seds("design --protocol", *flags)
    assert code == 0, errors
    paragraph, *notes = (" ".join(part.split()) for part in printed.split("\n\n"))
    assert all(note.startswith("Warning: ") for note in notes)
    cautions = " ".join(notes).replace("Warning: ", "")
    return re.split(r"(?<=\.) (?=[A-Z])", paragraph), cautions


@functools.cache
def exact_words(n, **test):
    test = {"estimand": "logHR", "se": 0.4, "sp": 0.82, "prevalence": 0.05, "n": n, **test}
    tau = 0.05 * 0.4 + 0.95 * 0.18
    error = reference.true_power(**{**test, "se": tau, "sp": 1 - tau})
    upper = reference.true_power(**{**test, "se": tau, "sp": 1 - tau, "sides": 1, "alpha": 0.025})
    return (
        "enumeration of the possible 2x2 tables gives an exact power of "
        f"{reference.true_power(**test):.1%} and a type I error of {error:.2%}"
    ) + (f" ({upper:.2%} in the test's favour)." if test["sides"] == 2 else ".")


@pytest.mark.parametrize(
    ("n", "dropout", "sides", "horizon"),
    list(itertools.product([None, 100, 700], [0, 0.2], [2, 1], [None, "5y"])),
)
def test_every_sentence(seds, n, dropout, sides, horizon):
    options = {"n": n, "dropout": dropout, "sides": sides, "horizon": horizon}
    found, notes = sentences(
        seds,
        SHORT,
        "--estimand HR --analysis wald",
        *(f"--{k} {v}" for k, v in options.items() if v),
    )
    wald, corrected, verified = {2: (568, 542, 634), 1: (447, 422, 508)}[sides]
    total, when = n or verified, "the horizon" + " of 5y" * bool(horizon)
    events = f"{total} evaluable patients, among whom {total * 0.05:.1f} events are expected."
    power = float(
        sj.sweep(
            se=0.4,
            sp=0.82,
            prevalence=0.05,
            estimand="HR",
            n=total,
            sides=sides,
            variables="formula_power",
        ).formula_power
    )
    expected = [
        "We assume that the test has a sensitivity of 40% and a specificity of 82%, and that 5% "
        f"of patients have the outcome by {when}.",
        "Then 19.1% test positive, and the risk of the outcome is 10.5% after a positive result "
        "and 3.7% after a negative one.",
        f"The estimand is the ratio of cumulative hazards at {when} between test-positive and "
        "test-negative patients, which is the hazard ratio if hazards are proportional; it is "
        "expected to be 2.93.",
        f"It will be compared with a null hazard ratio of 1 by a {['one', 'two'][sides - 1]}-sided "
        "Wald test at alpha 0.05 of the difference between the complementary log-logs of the two "
        f"risks{', the alternative being a greater value' * (sides == 1)}.",
        "This is not the Wald test of a Cox model, whose power may be lower.",
        "If the smallest cell of the 2x2 table is at most 1, 1/4 will be added to every cell.",
        "A table with an empty row or column will not count as a rejection.",
        f"For 80% power the Wald formula gives {wald} patients, its continuity-corrected form "
        f"{corrected}, and a floor of 10 expected events 200; the largest, {wald}, is the Wald "
        "size.",
        f"The true power does not stay on target at that size, so we raise it to {verified}.",
        f"With {verified} evaluable patients, {exact_words(verified, sides=sides)}",
        f"The study is planned with {events}" if n else f"The study therefore needs {events}",
        n
        and f"At that size the formula gives a power of {power:.1%}, and "
        f"{exact_words(n, sides=sides)}",
        n == 100 and "This is below the target of 80%: the study is underpowered.",
        n == 100 and "The expected events are under the floor of 10.",
        f"Allowing for 20% dropout, {math.ceil(total / 0.8)} patients will be enrolled."
        if dropout
        else "No allowance is made for dropout.",
    ]
    assert found[:-2] == list(filter(None, expected))
    log_rank = re.fullmatch(
        rf"With {total} evaluable patients and proportional hazards, a log-rank test at the same "
        r"level has a power of (.*)% \(Monte Carlo standard error 0\.\d\d points\) in 40,000 "
        r"simulated studies\.",
        found[-2],
    )
    score = reference.true_power("logHR", 0.4, 0.82, 0.05, total, analysis="score", sides=sides)
    assert float(log_rank[1]) / 100 == pytest.approx(score, abs=0.02)
    assert "Zhong, Hartman and Zhang" in found[-1] and sj.__version__ in found[-1]
    assert ("underpowered" in notes) == (n == 100)


def test_a_sound_size_is_kept_and_a_given_n_is_what_is_enrolled(seds):
    text = " ".join(sentences(seds, CASE_FLAGS, "--estimand HR --n 400 --dropout 0.2")[0])
    assert "With 155 evaluable patients, enumeration" in text and "exact power of 89.6%" in text
    assert "500 patients will be enrolled" in text and "raise" not in text


@slow
@pytest.mark.parametrize(
    ("flags", "said", "unsaid"),
    [
        (
            "--estimand RD --null 0.02 --analysis wald",
            "null risk difference of 0.02 by a two-sided Wald test at alpha 0.05 of the "
            "difference between the two risks.",
            "horizon",
        ),
        ("--estimand RR --null 0.2", "1.221 by a two-sided modified likelihood-ratio", "log-rank"),
        ("--estimand RD", "mid-p test at alpha 0.05 (each one-sided p-value against", "1/4"),
        ("--estimand RD --design-effect 1.5", "divide the counts by that estimate", "Fisher"),
        ("--estimand OR --r-squared 0.1 --adjusted-effect 2", "logistic regression", "Fisher"),
        ("--estimand OR --horizon 2y", "by the horizon of 2y.", "Cox"),
        (
            "--estimand OR --analysis score",
            "two-sided score test at alpha 0.05 (Pearson's, without",
            "1/4",
        ),
        (
            "--estimand OR --analysis fisher",
            "Fisher exact test at alpha 0.05 (each one-sided p-value against 0.025)",
            "1/4",
        ),
        ("--estimand HR --null 0.2", "log-rank test of that null hazard ratio", "Kaplan"),
        ("--estimand HR --se 0.33", "an approximation that is good to 0.001", "enumeration"),
        ("--estimand HR --se 0.322", "that size was not verified.", "therefore"),
        (
            "--estimand HR --se 0.322 --n 3000000",
            "which was not verified. This is below",
            "enumeration",
        ),
    ],
)
def test_other_estimands_analyses_and_sizes(seds, flags, said, unsaid):
    text = " ".join(sentences(seds, CASE_FLAGS, flags)[0])
    assert said in text and unsaid not in text


@slow
def test_under_censoring_the_size_is_simulated(seds):
    text = " ".join(sentences(seds, CASE_FLAGS, "--estimand HR --censoring 0.1 --n 90")[0])
    n, power = re.search(
        r"With (\d+) evaluable patients, 40,000 simulated .*? power of (.*?)%", text
    ).groups()
    run = sj.simulate(**CASE, estimand="HR", censoring=0.1, n=[90, int(n)], replicates=10_000)
    with_n = re.findall(r"\(seed 0\) give a power of (.*?)% \(Monte Carlo", text)[-1]
    np.testing.assert_allclose([float(with_n), float(power)], 100 * run.empirical_power, atol=1.6)
    assert float(power) > 80.3
    assert "Kaplan-Meier" in text and "10% chance" in text and "underpowered" in text
    assert "enumeration" not in text and "modified likelihood-ratio test" in text


STUDIES = [
    f"design {CASE_FLAGS} --estimand HR,RD",
    f"design {CASE_FLAGS} --estimand HR --analysis wald --n 60",
    f"design {CASE_FLAGS} --estimand OR --r-squared 0.1 --adjusted-effect 2",
    f"design {CASE_FLAGS} --estimand RD --sampling case_control --controls-per-case 2",
    f"design {CASE_FLAGS} --estimand RD --design-effect 1.5",
    f"survival {CASE_FLAGS} --horizon 24 --accrual-rate 20",
    f"goals {CASE_FLAGS} --se-goal 0.7 --sp-goal 0.6 --dropout 0.1",
    f"goals {CASE_FLAGS} --ppv-goal 0.1 --sampling nested --controls-per-case 3",
    "compare --se 0.9 --se-old 0.75 --prevalence 0.2",
    "compare --auc 0.85 --auc-old 0.75 --prevalence 0.2",
    f"precision {CASE_FLAGS} --half-width 0.1 --measure se",
]


@pytest.mark.parametrize("command", slow_if(lambda command: "goals" not in command, STUDIES))
def test_a_protocol_has_no_flag_variable_or_advice(seds, command):
    code, printed, _ = seds(command, "--protocol")
    text = " ".join(printed.partition("\nWarning: ")[0].split()).replace("seds_jax", "")
    assert code == 0 and "patients" in text
    assert not re.findall(r"\w+_\w+|--\w+|\bseds\b|Plan with|Cautions|\bgive design", text)


@pytest.mark.parametrize(
    "command",
    slow_if(
        lambda command: "goals" not in command,
        [
            "design --se 0.7 --sp 0.6 --prevalence 0.3",
            "survival --se 0.7 --sp 0.6 --prevalence 0.3 --horizon 24 --accrual-rate 20",
            f"goals {CASE_FLAGS} --se-goal 0.7",
            "compare --se 0.9 --se-old 0.75 --prevalence 0.2",
            "optimize --auc 0.75 --prevalence 0.3 --estimand HR",
            f"precision {CASE_FLAGS} --half-width 0.1 --measure se",
        ],
    ),
)
def test_a_sound_design_has_no_note_or_warning(seds, command):
    code, printed, errors = seds(command)
    assert code == 0 and not errors and not re.search("Note:|Warning:", printed)


def test_a_protocol_for_a_predictive_value_has_the_rates_that_its_size_rests_on():
    text = sj.protocol(**CASE, measure="ppv", half_width=0.1)
    assert "value is 16.6%, from a sensitivity of 82% and a specificity of 68%." in text
    text = sj.protocol(auc=0.8, threshold=0.5, prevalence=0.2, measure="ppv", half_width=0.1)
    assert "curve with AUC 0.8 and SD ratio 1, at a threshold of 0.5." in text
