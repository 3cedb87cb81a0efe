import warnings

import jax
import numpy as np
import pandas as pd
import pytest
import reference
import xarray as xr
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight
from support import ROOT, meaning

import seds_jax as sj
from seds_jax.core.roc_fit import fitted_threshold

EXAMPLE = ROOT / "scripts" / "examples" / "synthetic-pilot.csv"
QUICK = {"estimand": "RD", "bootstrap": 100, "variables": "n_final", "analysis": "wald"}


def pilot(score, outcome, **more):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sj.DesignWarning)
        columns = {
            "score": score,
            "outcome": outcome,
            **({"t": more.pop("t")} if "t" in more else {}),
        }
        return sj.pilot(
            pd.DataFrame(columns), score="score", outcome="outcome", **{**QUICK, **more}
        )


def normal_scores(seed, size, mean=1.2, sd=1.0):
    random = np.random.default_rng(seed)
    outcome = np.arange(size) % 3 == 0
    return np.where(outcome, random.normal(mean, sd, size), random.normal(size=size)), outcome


def test_the_r_values_for_asah(shared):
    with pytest.warns(sj.DesignWarning, match="under 5 of the pilot's patients"):
        found = sj.pilot(
            shared / "data" / "asah.csv", score="s100b", outcome="outcome", event="Poor", **QUICK
        )
    auc = [float(found[name]) for name in ("auc", "auc_low", "auc_high")]
    assert auc == pytest.approx([0.731368564, 0.630118212, 0.832618916], abs=1e-9)
    best = found.sel(cutoff=found.youden_cutoff)
    assert [float(best[n]) for n in ("cutoff", "se", "sp")] == pytest.approx(
        [0.22, 26 / 41, 58 / 72]
    )


def test_the_kaplan_meier_risk_for_pbc(shared):
    with pytest.warns(sj.DesignWarning):
        found = sj.pilot(
            shared / "data" / "pbc.csv",
            score="bili",
            outcome="status",
            event=2,
            time="time",
            horizon=1826,
            **QUICK,
        )
    assert "'0', '1' in column 'status' are all treated as censored" in found.attrs["notes"]
    assert float(found.prevalence) == pytest.approx(0.297134825, abs=1e-9)


def test_ties_count_a_half_and_near_ties_do_not():
    tied = pilot([1, 2, 2, 3], [0, 0, 1, 1])
    assert tied.auc == 0.875 and tied.is_youden_best.values.tolist() == [0, 1, 1]
    assert "2 cutoffs tie for Youden's index (2, 3)" in tied.attrs["notes"]
    assert tied.recommended_cutoff.isnull() and "no cutoff is recommended" in tied.attrs["notes"]
    assert pilot([1, 1, 1 + 1e-9, 3], [0, 0, 1, 1]).auc == 1


def test_rates_intervals_and_sizes_against_brute_force():
    score, outcome = normal_scores(0, 90)
    found = pilot(score, outcome, prevalence=0.1, se_range=(0.7, 0.999))
    positive = score >= found.cutoff.values[:, None]
    se, sp = positive[:, outcome].mean(1), 1 - positive[:, ~outcome].mean(1)
    np.testing.assert_allclose([found.se, found.sp, found.tp], [se, sp, 30 * se], atol=1e-12)
    wins = score[outcome, None] > score[~outcome]
    error = np.sqrt(wins.mean(1).var(ddof=1) / 30 + wins.mean(0).var(ddof=1) / 60)
    assert float(found.auc_high) == pytest.approx(wins.mean() + stats.norm.ppf(0.975) * error)
    usable = (se < 1) & (se > 0) & (sp < 1) & (se + sp > 1 + 1e-9)
    assert (found.n_final.notnull() == usable).all() and meaning(found.status)[0] == "out_of_range"
    d = reference.design("RD", se[usable], sp[usable], 0.1)
    np.testing.assert_array_equal(found.n_final[usable], np.ceil(d.final - 1e-9))
    assert (
        found.empirical_cutoff
        == found.cutoff[usable][np.where(d.se >= 0.7, d.efficiency, 0).argmax()]
    )
    assert found.recommended_se >= 0.7
    assert (
        found.corrected_se < found.recommended_se
        and found.corrected_n_final >= found.recommended_n_final
    )


def test_the_recommended_size_has_its_power_on_average_over_the_corrected_posterior():
    found = pilot(*normal_scores(4, 90, mean=0.9), estimand="logHR", prevalence=0.1)
    se, sp = float(found.corrected_se), float(found.corrected_sp)
    rates = {"prevalence": 0.1, "estimand": "logHR"}
    rates["analysis"] = "wald"
    assert found.corrected_n_verified == sj.exact(se=se, sp=sp, **rates).n_verified
    counts = {"tp": 30 * se, "fn": 30 * (1 - se), "fp": 60 * (1 - sp), "tn": 60 * sp}
    assert found.recommended_n == sj.assurance(**counts, **rates).n_assurance
    assert found.recommended_n_low < found.corrected_n_verified < found.recommended_n
    random = np.random.default_rng(1)
    drawn = (
        random.beta(counts[a] + 1, counts[b] + 1, 100_000) for a, b in (("tp", "fn"), ("tn", "fp"))
    )
    d = reference.design("logHR", *drawn, 0.1)
    assert (np.where(d.effect > 0, d.final, np.inf) > float(found.recommended_n_high)).mean() < 0.03


def test_a_pilot_that_leaves_too_much_doubt_recommends_no_size():
    found = pilot(
        np.arange(16),
        [0, 1, 0, 0, 1, 0, 1, 0, 0, 1, 0, 1, 1, 0, 1, 0],
        estimand="logHR",
        se_range=(0.4, 0.8),
    )
    assert found.recommended_n.isnull() and found.recommended_cutoff.notnull()
    assert "no size is recommended" in found.attrs["notes"] and found.recommended_n_high == np.inf


def test_direction_is_never_flipped_silently():
    score, outcome = normal_scores(0, 90)
    data = pd.DataFrame({"score": -score, "outcome": outcome})
    with pytest.raises(sj.InputError, match="--direction lower"):
        sj.pilot(data, score="score", outcome="outcome", **QUICK)
    with pytest.warns(sj.DesignWarning) as caught:
        assert sj.pilot(data, score="score", outcome="outcome", as_is="score", **QUICK).auc < 0.5
    assert any('direction="lower"' in str(warning.message) for warning in caught)
    higher, lower = pilot(score, outcome), pilot(-score, outcome, direction="lower")
    assert lower.attrs["positive"] == "score <= cutoff"
    assert lower.recommended_cutoff == -higher.recommended_cutoff
    for name in ("se", "n_final", "is_empirical_best"):
        np.testing.assert_array_equal(lower[name], higher[name][::-1])


def test_the_fit_recovers_a_skewed_unequal_variance_curve_and_its_best_cutoff():
    score, outcome = normal_scores(1, 60_000, mean=1.3, sd=1.4)
    found = pilot(np.exp(score), outcome, estimand="logOR")
    auc = stats.norm.cdf(1.3 / np.hypot(1, 1.4))
    assert (float(found.fitted_auc), float(found.fitted_sd_ratio)) == pytest.approx(
        (auc, 1.4), rel=0.02
    )
    scan = np.linspace(0, 3, 3000)
    best = scan[reference.on_curve("logOR", auc, scan, 1 / 3, 1.4).efficiency.argmax()]
    assert np.log(float(found.recommended_cutoff)) == pytest.approx(best, abs=0.08)


def test_weights_undo_censoring():
    score, _ = normal_scores(2, 20_000)
    random = np.random.default_rng(3)
    time, lost = (
        np.ceil(random.exponential(20 / np.exp(score))),
        np.ceil(random.exponential(12, score.size)),
    )
    seen, event = np.minimum(time, lost), time <= lost
    found = pilot(score.round(1), event, t=seen, time="t", horizon=8)
    curve = SurvfuncRight(seen, event)
    assert float(found.prevalence) == pytest.approx(1 - curve.surv_prob[curve.surv_times == 8][0])
    complete = pilot(score.round(1), time <= 8)
    assert found.auc_low < complete.auc < found.auc_high < found.auc_low + 0.03
    np.testing.assert_allclose(found.se, complete.se, atol=0.015)


def test_a_pilot_cube_holds_everything_and_feeds_assurance(tmp_path):
    how = {"score": "Marker", "outcome": "relapse", "time": "months", "horizon": 36, **QUICK}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sj.DesignWarning)
        found, stored = (
            sj.pilot(EXAMPLE, **how),
            sj.pilot(EXAMPLE, **how, store=tmp_path / "p.zarr"),
        )
    xr.testing.assert_allclose(stored.load(), found, rtol=1e-13, atol=0)
    at = found.sel(cutoff=found.recommended_cutoff)
    direct = sj.assurance(
        **{name: float(at[name]) for name in ("tp", "fn", "fp", "tn")}, estimand="RD"
    )
    assert direct.n_final == found.recommended_n_final
    assert sj.assurance(pilot=stored, cutoff=float(at.cutoff) - 0.01, estimand="RD").equals(direct)


@pytest.mark.parametrize(
    ("outcome", "more", "message"),
    [
        ([1, 1, 1, 1], {}, "both classes"),
        ([0, 1, 2, 1], {}, "'0', '1', '2': say which is the event"),
        (list("abab"), {"event": "c"}, "event 'c' is not in"),
        (
            [0, 1, 0, 1],
            {"t": [1, 2, -3, 4], "time": "t", "horizon": 2},
            "row 2, column 't'.* negative",
        ),
        ([0, 1, 0, 1], {"t": [1, 2, 3, 4], "time": "t", "horizon": 9}, "past all follow-up"),
        ([0, 1, 0, 1], {"horizon": 9}, "go together"),
        ([0, 1, 0, 1], {"time": "scor", "horizon": 9}, "did you mean 'score'"),
        ([0, 1, 0, 1], {"power": [0.8, 0.9]}, "one value"),
    ],
)
def test_bad_pilots(outcome, more, message):
    with pytest.raises(sj.InputError, match=message):
        pilot([1, 2, 3, 4], outcome, **more)


@pytest.mark.parametrize("mean, sd_ratio", [(1.2, 1.0), (0.1, 0.3), (4.0, 2.5), (-1.0, 1.0)])
def test_fitted_thresholds_call_the_given_share_positive(mean, sd_ratio, x64):
    shares = np.array([1e-4, 0.01, 0.3, 0.5, 0.9, 0.999])
    cuts = np.asarray(jax.jit(fitted_threshold)(mean, sd_ratio, 0.2, shares))
    found = 0.2 * stats.norm.sf(cuts, mean, sd_ratio) + 0.8 * stats.norm.sf(cuts)
    np.testing.assert_allclose(found, shares, 5e-4)


@pytest.mark.parametrize("objective", ["cost", "n_refined"])
def test_objectives_that_only_optimize_has_are_refused(objective):
    with pytest.raises(sj.InputError, match="unknown objective"):
        sj.pilot(EXAMPLE, score="marker", outcome="relapse", objective=objective)
