"""Goals under censoring, and one size for several aims, against simulated patients."""

import re

import numpy as np
import pandas as pd
import patients
import pytest
from support import meaning, slow

import seds_jax as sj

pytestmark = pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")
RATES = {"se": 0.8, "sp": 0.75, "prevalence": 0.2}
BY_RATE = {"horizon": 24, "accrual_rate": 20, "follow_up": 12, "loss": 0.05, "loss_per": 12}
BOTH = {**RATES, "se_goal": 0.65, "sp_goal": 0.65}
WEAK = {"se": 0.6, "sp": 0.65, "prevalence": 0.2, "sp_goal": 0.53}


def size_in(text):
    (size,) = set(re.findall(r"planned with ([\d,]+) evaluable", text))
    return int(size.replace(",", ""))


@slow
@pytest.mark.parametrize(
    ("design", "n", "power"),
    [
        (BOTH | BY_RATE, 403, 0.67),
        (
            BOTH
            | BY_RATE
            | {
                "sp_goal": 0.68,
                "horizon": 36,
                "accrual_rate": None,
                "accrual_time": 24,
                "follow_up": 18,
            },
            522,
            0.62,
        ),
        (
            RATES
            | {"npv_goal": 0.9, "horizon": 24, "accrual_time": 24, "loss": 0.1, "loss_per": 12},
            703,
            0.75,
        ),
        (RATES | {"npv_goal": 0.9, "censoring": 0.2}, 703, 0.75),
    ],
)
def test_goals_allow_for_those_who_are_censored(design, n, power):
    found = sj.goals(**design, n=n)
    assert float(found.empirical_power) == pytest.approx(power, abs=0.01)
    assert 0.85 < found.n_goals / found.n_verified < 1 and not found.type1_inflated
    truth = patients.plan(np.random.default_rng(0), design, int(found.n_verified), 5000).mean()
    assert truth == pytest.approx(float(found.n_verified_power), abs=0.02)


@slow
def test_the_patients_are_judged_as_analyse_judges_them():
    design = WEAK | {"se_goal": 0.35, "npv_goal": 0.78, "estimand": "RD", "analysis": "r_star"}
    design |= {"horizon": 24, "accrual_time": 16, "follow_up": 9, "loss": 0.2}
    studies = patients.followed(np.random.default_rng(0), design, 150, 40)
    expected, refused = patients.aims_shown(design, *studies), 0
    stated = {
        name: design[name] for name in ("horizon", "estimand", "se_goal", "sp_goal", "npv_goal")
    }
    for place, columns in enumerate(zip(*studies, strict=True)):
        data = pd.DataFrame(dict(zip(("test", "time", "ill"), columns, strict=True)))
        try:
            found = sj.analyse(data, score="test", outcome="ill", time="time", **stated)
            shown = [*(found[f"{r}_goal_met"] for r in ("se", "sp", "npv")), found.rejected]
        except sj.InputError:  # a group was not followed to the horizon
            shown, refused = [False] * 4, refused + 1
        assert list(map(bool, shown)) == [each[place] for each in expected.values()]
    assert 0 < refused < 30 and all(0 < each.sum() < 40 for each in expected.values())
    few = {
        name: value
        for name, value in design.items()
        if name not in ("npv_goal", "estimand", "analysis")
    }
    truth = patients.plan(np.random.default_rng(0), few, 150, 20_000).mean()
    assert float(sj.goals(**few, n=150).empirical_power) == pytest.approx(truth, abs=0.012)


def test_full_follow_up_is_summed_and_a_little_censoring_lowers_no_size():
    plain = sj.goals(**BOTH).n_verified
    found = sj.goals(**BOTH, horizon=24, accrual_time=12, loss=[0, 1e-4])
    assert meaning(found.verified_by) == ["enumeration", "simulation"]
    assert found.n_verified[0] == plain <= found.n_verified[1]


def test_a_horizon_that_nobody_reaches():
    short = BOTH | {"horizon": 24, "accrual_time": 12}
    for call in (sj.goals, sj.report, sj.protocol):
        for changes in (
            {"follow_up": 12},
            {"max_follow_up": 20},
            BY_RATE | {"accrual_time": None, "n": 200},
        ):
            with pytest.raises(sj.InputError, match="nobody is followed to the horizon"):
                call(**short | changes)
    grid = sj.goals(**short, follow_up=[6, 18])
    assert meaning(grid.status) == ["infeasible", "ok"] and grid.n_verified.count() == 1
    assert "nobody is followed to the horizon" in " ".join(sj.cautions(grid))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"loss": 0.1}, "horizon is required"),
        ({"horizon": 24}, "give accrual_time or accrual_rate"),
        (BY_RATE | {"censoring": 0.1}, "censoring or an accrual"),
        (BY_RATE | {"sampling": "nested"}, "nested sampling with censoring"),
        (BY_RATE | {"design_effect": 2}, "clusters together with censoring"),
    ],
)
def test_a_schedule_that_does_not_fit(changes, message):
    with pytest.raises(sj.InputError, match=message):
        sj.goals(**BOTH, **changes)


def test_the_command_takes_the_horizon_with_its_unit(seds):
    flags = "--se 0.8 --sp 0.75 --prevalence 0.2 --se-goal 0.65 --sp-goal 0.65 --accrual-rate 20"
    flags += " --follow-up 12 --loss 0.05 --loss-per 12"
    text = " ".join(seds("goals", flags, "--horizon 24months --protocol")[1].split())
    size = int(sj.goals(**BOTH, **BY_RATE).n_verified)
    for words in ("horizon of 24 months", "20 patients per month", "Kaplan-Meier", f"needs {size}"):
        assert words in text
    assert f" {size} " in seds("goals", flags, "--horizon 24,30")[1]


@pytest.mark.parametrize(
    ("design", "analysis"),
    [
        (WEAK | {"estimand": "logHR", "analysis": "wald"}, "wald"),
        pytest.param(WEAK | BY_RATE | {"follow_up": 18}, "cox_lr", marks=slow),
        pytest.param(WEAK | {"estimand": "RD", "censoring": 0.3}, "r_star", marks=slow),
        pytest.param(
            WEAK | {"estimand": "RD", "design_effect": 1.5, "clusters": 12}, "r_star", marks=slow
        ),
    ],
)
def test_a_plans_size_is_the_least_at_which_all_its_aims_succeed(design, analysis):
    text = sj.protocol(**design)
    n, random, judged = size_in(text), np.random.default_rng(0), {**design, "analysis": analysis}
    stated = float(re.search(r"all succeed together is ([\d.]+)%", text)[1]) / 100
    assert patients.plan(random, judged, n, 12_000).mean() == pytest.approx(stated, abs=0.014)
    assert stated > 0.8025 and patients.plan(random, judged, int(n / 1.05), 12_000).mean() < 0.8


def test_each_aim_may_have_its_power_while_the_plan_lacks_it():
    page = sj.report(**WEAK, estimand="logHR", analysis="wald", n=201)
    assert (
        re.search(r"all succeed together is 7[23]\.\d%", page) and "under its target of 80%" in page
    )
    assert min(map(float, re.findall(r"The power is ([\d.]+)%", page))) > 80


@slow
def test_goals_and_a_comparison_share_their_cases():
    design = RATES | {"se_goal": 0.68, "se_old": 0.66, "correlation": 0.3}
    n, random, count = size_in(sj.protocol(**design)), np.random.default_rng(0), 40_000
    both = 0.8 * 0.66 + 0.3 * np.sqrt(0.8 * 0.2 * 0.66 * 0.34)
    cases = random.binomial(n, 0.2, count)
    by_both, by_new, by_old, _ = random.multinomial(cases, [both, 0.8 - both, 0.66 - both, 0]).T
    tp = by_both + by_new
    met = patients.goals_are_met(lambda *_: np.array([tp, tp, cases - tp, tp]), design, n)
    assert 0.797 < (met & (patients.tango_z(by_new, by_old, cases, 0) > 1.959964)).mean() < 0.815


@pytest.fixture(scope="module")
def pilot():
    design = {"se": 0.72, "sp": 0.7, "prevalence": 0.3, "horizon": 36, "accrual_time": 1}
    columns = patients.followed(np.random.default_rng(0), design, 500, 1)
    data = pd.DataFrame({n: c[0] for n, c in zip(("test", "months", "ill"), columns, strict=True)})
    return sj.pilot(
        data, score="test", outcome="ill", time="months", horizon=36, bootstrap=20, estimand="HR"
    )


@pytest.mark.parametrize("more", [{"horizon": "12 months"}, {"horizon": 12, "accrual_time": 24}])
def test_a_pilot_with_another_horizon_is_refused(pilot, more):
    with pytest.raises(
        sj.InputError, match="those by 36 months, and do not hold at the horizon 12"
    ):
        sj.protocol(pilot=pilot, **more)
    assert "horizon of 3 years" in sj.protocol(pilot=pilot, horizon="3 years")


@slow
def test_a_pilots_horizon_is_put_in_the_unit_of_the_accrual(pilot):
    in_years = sj.protocol(pilot=pilot, accrual_time=2, unit="years")
    assert "within 3 years" in in_years
    assert size_in(in_years) == size_in(sj.protocol(pilot=pilot, accrual_time=24))
    with pytest.raises(sj.InputError, match="the pilot's times are in months"):
        sj.protocol(pilot=pilot, accrual_time=2, unit="y")


@slow
def test_after_a_pilot_all_the_aims_allow_for_its_uncertainty(pilot):
    plan = {"accrual_time": 24, "follow_up": 24, "loss": 0.1, "null_ratio": 2}
    text = sj.protocol(pilot=pilot, sp_goal=0.58, **plan)
    assert "allows nothing" not in text and "allows nothing" not in sj.protocol(pilot=pilot, **plan)
    at = pilot.sel(cutoff=1)
    tp, fn, fp, tn = (float(at[name]) + 1 for name in ("tp", "fn", "fp", "tn"))
    random, n = np.random.default_rng(0), size_in(text)
    design = {**plan, "horizon": 36, "sp_goal": 0.58, "null": np.log(2), "analysis": "cox_lr"}
    drawn = random.beta([tp, tn, tp + fn - 1], [fn, fp, fp + tn - 1], (1500, 3))
    studies = [
        patients.followed(random, design | {"se": se, "sp": sp, "prevalence": p}, n, 4)
        for se, sp, p in drawn
    ]
    shown = patients.aims_shown(design, *map(np.vstack, zip(*studies, strict=True)))
    assert np.all([*shown.values()], axis=0).mean() == pytest.approx(0.805, abs=0.022)
    assert "leaves uncertain, that chance is 80." in text


@slow
def test_the_aims_of_a_plan_take_one_cutoff_from_a_pilot():
    random = np.random.default_rng(3)
    ill = random.random(500) < 0.25
    data = pd.DataFrame({"score": random.normal(1.2 * ill), "ill": ill})
    found = sj.pilot(data, score="score", outcome="ill", estimand=["RD", "OR"], bootstrap=20)
    assert found.recommended_cutoff[0] != found.recommended_cutoff[1]
    text = sj.protocol(pilot=found, sp_goal=0.4, estimand="OR")
    cutoffs = re.findall(r"score >= (\S+) is positive", text)
    assert list(map(float, cutoffs)) == [float(found.recommended_cutoff[1])] * 2
    with pytest.raises(sj.InputError, match="different rates: name one estimand"):
        sj.protocol(pilot=found, sp_goal=0.4, estimand=["RD", "OR"])
