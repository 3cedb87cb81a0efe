"""The finished study's analysis, against SciPy, statsmodels, lifelines and the power itself."""

import numpy as np
import pandas as pd
import patients
import pytest
import reference
import xarray as xr
from scipy import stats
from statsmodels.stats.contingency_tables import Table2x2
from statsmodels.stats.proportion import proportion_confint
from support import meaning

import seds_jax as sj

COUNTS = {"tp": 50, "fn": 44, "fp": 14, "tn": 321}
SMALL = {"tp": 9, "fn": 4, "fp": 12, "tn": 25}
FLAGS = "analyse --tp 50 --fn 44 --fp 14 --tn 321"
COLUMNS = {"score": "marker", "outcome": "event", "cutoff": 5, "time": "months"}
pytestmark = pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")


def values(result, *names):
    return [float(result[name]) for name in names]


def test_the_check_values_and_their_sentence(seds):
    found = sj.analyse(**COUNTS, estimand="logHR", se_goal=0.4, sp_goal=0.9)
    assert values(found, "effect", "ci_low", "ci_high") == pytest.approx(
        [2.470763, 2.046227, 2.895299], abs=1e-6
    )
    assert values(found, "se_p_value", "sp_p_value") == pytest.approx(
        [0.0065547, 0.000064057], rel=1e-4
    )
    assert found.rejected == found.goals_met == 1
    assert found.sentence.startswith(
        "The hazard ratio was 11.8 (95% CI 7.74 to 18.1); the null of 1 was rejected (two-sided "
        "Fisher mid-p test, p < 0.001). The sensitivity was 53.2% (95% CI 42.6% to 63.6%), and met "
        "its goal of 40% (one-sided p = 0.007)."
    )
    printed = " ".join(seds(FLAGS, "--estimand HR --se-goal 0.5")[1].split())
    assert "did not meet its goal of 50%" in printed and "Warning" not in printed


@pytest.mark.parametrize("interval", ["wilson", "exact"])
def test_a_table_by_statsmodels_and_scipy(interval):
    table, found = (
        Table2x2([[9, 12], [4, 25]]),
        sj.analyse(**SMALL, interval=interval, alpha=0.1, analysis="wald"),
    )
    for estimand, name in (("logOR", "log_oddsratio"), ("logRR", "log_riskratio")):
        theirs = (
            getattr(table, name),
            *getattr(table, f"{name}_confint")(0.1),
            getattr(table, f"{name}_pvalue")(),
        )
        assert values(
            found.sel(estimand=estimand), "effect", "ci_low", "ci_high", "p_value"
        ) == pytest.approx(theirs)
    for rate, (right, total) in {
        "se": (9, 13),
        "sp": (25, 37),
        "ppv": (9, 21),
        "npv": (25, 29),
    }.items():
        ends = proportion_confint(right, total, 0.1, interval.replace("exact", "beta"))
        assert values(
            found.sel(estimand="RD"), rate, f"{rate}_low", f"{rate}_high"
        ) == pytest.approx([right / total, *ends])
    score = sj.analyse(**SMALL, estimand="RD", analysis="score").p_value
    assert float(score) == pytest.approx(stats.chi2_contingency(table.table, False).pvalue)
    fisher = sj.analyse(**SMALL, estimand="RD", analysis="fisher", sides=1).p_value
    assert float(fisher) == pytest.approx(stats.fisher_exact(table.table, "greater").pvalue)


def every_table(n, design):
    tables, p = reference.every_table(n), design["prevalence"]
    cells = np.array([design["se"], 1 - design["sp"], 1 - design["se"], design["sp"]]) * [
        p,
        1 - p,
        p,
        1 - p,
    ]
    counts = {
        name: xr.DataArray(k, dims="table")
        for name, k in zip(("tp", "fp", "fn", "tn"), tables, strict=True)
    }
    return counts, stats.multinomial.pmf(tables.T, n, cells)


@pytest.mark.parametrize(
    "test", [{}, {"null": 0.2, "sides": 1}, *({"analysis": a} for a in ("wald", "score", "fisher"))]
)
def test_it_rejects_the_tables_that_the_power_counted(test):
    design = {"se": 0.8, "sp": 0.75, "prevalence": 0.4}
    counts, mass = every_table(18, design)
    found = sj.analyse(**counts, **test, estimand=["RD", "logHR"])
    power = sj.exact(**design, **test, estimand=["RD", "logHR"], n=18).exact_power
    np.testing.assert_allclose(found.rejected.values @ mass, power, atol=1e-9)
    assert ((found.p_value <= 0.05 * (1 + 1e-9)) == found.rejected).all()


@pytest.mark.parametrize(
    "goals",
    [{"se_goal": 0.4, "sp_goal": 0.45}, {"npv_goal": 0.5}, {"se_goal": 0.5, "interval": "wilson"}],
)
def test_and_meets_the_goals_in_those_that_theirs_did(goals):
    design = {"se": 0.9, "sp": 0.85, "prevalence": 0.4}
    counts, mass = every_table(22, design)
    met = sj.analyse(**counts, **goals, estimand="RD").goals_met.values
    assert met @ mass == pytest.approx(float(sj.goals(**design, **goals, n=22).exact_power))


def test_samples():
    tp, fp = (xr.DataArray(np.arange(21), dims=name) for name in ("a", "b"))
    mass = np.outer(stats.binom.pmf(tp, 20, 0.8), stats.binom.pmf(fp, 20, 0.2))
    how = {"sampling": "case_control", "prevalence": 0.1}
    found = sj.analyse(tp=tp, fn=20 - tp, fp=fp, tn=20 - fp, **how, estimand="logRR", ppv_goal=0.12)
    design = {"se": 0.8, "sp": 0.8, "n": 40, **how}
    powers = (
        sj.exact(**design, estimand="logRR").exact_power,
        sj.goals(**design, ppv_goal=0.12).exact_power,
    )
    np.testing.assert_allclose(
        [(found[n].values * mass).sum() for n in ("rejected", "goals_met")], powers
    )
    assert float(found.ppv[16, 4]) == pytest.approx(0.08 / (0.08 + 0.18))
    nested = sj.analyse(**SMALL, sampling="nested", n=200, estimand="logHR", analysis="wald")
    z = patients.sampled_wald_z(
        "logHR", *(np.array([SMALL[n]]) for n in ("tp", "fp", "fn", "tn")), 200, None
    )
    assert float(nested.p_value) == pytest.approx(2 * stats.norm.sf(z[0]))


@pytest.fixture(scope="module")
def cohort():
    design = {
        **patients.rates_of(0.3, 0.2, 2.2),
        "horizon": 24,
        "accrual_time": 30,
        "follow_up": 10,
    }
    positive, time, event = (
        a[0] for a in patients.followed(np.random.default_rng(4), design, 150, 1)
    )
    return pd.DataFrame({"marker": 4 + positive, "months": time, "event": event})


def test_times_by_lifelines(cohort):
    from lifelines import CoxPHFitter, KaplanMeierFitter
    from lifelines.statistics import logrank_test

    model = CoxPHFitter().fit(
        cohort, "months", "event", fit_options={"precision": 1e-12, "r_precision": 1e-15}
    )
    cox, ratio = (sj.analyse(cohort, **COLUMNS, analysis=name) for name in ("cox", "cox_lr"))
    theirs = model.summary[["coef", "coef lower 95%", "coef upper 95%", "p"]].iloc[0]
    assert values(cox, "effect", "ci_low", "ci_high", "p_value") == pytest.approx(
        theirs.tolist(), rel=1e-5
    )
    assert float(ratio.p_value) == pytest.approx(
        model.log_likelihood_ratio_test().p_value, rel=1e-5
    )
    tied = cohort.assign(months=cohort.months.round())
    low, high = (group for _, group in tied.groupby("marker"))
    log_rank = sj.analyse(tied, **COLUMNS, analysis="logrank")
    assert float(log_rank.p_value) == pytest.approx(
        logrank_test(low.months, high.months, low.event, high.event).p_value
    )
    assert log_rank.rejected == (log_rank.p_value < 0.05) and "log-rank test" in log_rank.sentence
    efron = CoxPHFitter().fit(tied, "months", "event", fit_options={"precision": 1e-12})
    by_default = sj.analyse(tied, **COLUMNS)
    theirs = efron.params_.iloc[0], efron.log_likelihood_ratio_test().p_value
    assert values(by_default, "effect", "p_value") == pytest.approx(theirs, rel=1e-4)
    risks = sj.analyse(tied, **COLUMNS, horizon=24, analysis="wald", estimand="RD")
    free = [KaplanMeierFitter().fit(group.months, group.event).predict(24) for group in (low, high)]
    assert float(risks.effect) == pytest.approx(free[0] - free[1])


def test_the_mid_p_check_value():
    found = sj.analyse(tp=8, fp=10, fn=12, tn=170, sides=1)
    np.testing.assert_allclose(found.p_value, 3.008007e-5, 1e-6)


@pytest.mark.parametrize("interval", [None, "wilson"])
@pytest.mark.parametrize("sides", [1, 2])
def test_a_goal_is_met_just_when_its_lower_limit_is_above_it(interval, sides):
    tp = xr.DataArray(np.arange(66), dims="study")
    counts = {"tp": tp, "fn": 65 - tp, "fp": 14, "tn": 300, "estimand": "RD"}
    found = sj.analyse(**counts, se_goal=0.65, interval=interval, sides=sides)
    assert ((found.se_low > 0.65) == found.se_goal_met).all()
    method = "wilson" if interval else "beta"
    np.testing.assert_allclose(
        found.se_low, proportion_confint(tp, 65, 0.1 / sides, method)[0], atol=1e-12
    )
    said = sj.analyse(**counts | {"tp": 50, "fn": 15}, se_goal=0.65, interval=interval, sides=sides)
    assert f"({100 - 10 // sides}% CI" in said.sentence.partition("The sensitivity")[2]
    assert ("did not meet" in said.sentence) == (interval is None and sides == 2)


def test_the_sentence_says_why_an_interval_and_its_test_disagree():
    thin = sj.analyse(tp=3, fn=7, fp=6, tn=70, estimand="RR")
    assert thin.ci_low > 0 and not thin.rejected and "large-sample approximation" in thin.sentence
    one_sided = sj.analyse(tp=9, fn=6, fp=12, tn=25, estimand="OR", sides=1, analysis="wald")
    assert one_sided.ci_low < 0 and one_sided.rejected and "two-sided and the" in one_sided.sentence
    assert "disagree" not in sj.analyse(**COUNTS, estimand="RR").sentence
    pairs = sj.analyse(paired_cases=[70, 9, 2, 10], analysis="exact")
    assert pairs.se_difference_low > 0 and not pairs.goals_met and "disagree" in pairs.sentence


def test_a_file_is_its_counts(cohort, seds, tmp_path):
    cohort.assign(marker=-cohort.marker).to_csv(path := tmp_path / "a.csv", index=False)
    found = sj.analyse(path, score="marker", outcome="event", cutoff=-5, direction="lower")
    (tn, fn), (fp, tp) = pd.crosstab(cohort.marker, cohort.event).values
    xr.testing.assert_equal(found, sj.analyse(tp=tp, fn=fn, fp=fp, tn=tn))
    flags = "--score marker --outcome event --direction lower --time months --null-ratio 1.1"
    assert "the null of 1.1 was" in " ".join(seds("analyse", path, flags)[1].split())
    assert "would replace the input" in seds("analyse", path, flags, "--overwrite --out", path)[2]
    assert meaning(sj.analyse(tp=0, fn=5, fp=0, tn=9, estimand="RD").status) == "out_of_range"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("analyse", "give the study's file, or its counts"),
        ("analyse --tp 5 --fn 4 --fp 3", "tn is required"),
        (f"{FLAGS} --tp 2.5", "whole numbers"),
        (f"{FLAGS} --analysis cox", "needs a file with a time column"),
        (f"{FLAGS} --cutoff 3", "cutoff is for a file"),
        (f"{FLAGS} --sampling case_control", 'prevalence goes with sampling "case_control"'),
        (f"{FLAGS} --sampling nested --n 100", "at least tp + fn"),
        (f"{FLAGS} --analysis fisher --null 0.1", "tests for no association"),
    ],
)
def test_what_cannot_be_analysed(seds, flags, words):
    code, _, errors = seds(flags)
    assert code == 2 and words in errors
