"""`analyse` under censoring and competing outcomes, against R's values and synthetic patients."""

import numpy as np
import pandas as pd
import patients
import pytest
from scipy import stats
from support import ROOT, slow

import seds_jax as sj
from seds_jax._engine import arrays
from seds_jax._finished_study.follow_up import Group, risk_by

pytestmark = pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")
PBC = {"score": "bili", "outcome": "status", "event": 2, "time": "time"}
COLUMNS = {"score": "positive", "outcome": "event", "time": "time", "horizon": 24}
RATES = ("ppv", "npv", "se", "sp")


def rates(result):
    return [float(result[name]) for name in RATES]


@pytest.mark.parametrize(
    ("more", "expected", "errors"),
    [
        ({}, (0.610823, 0.904589, 0.812915, 0.773994), (0.041889, 0.019515)),
        ({"competing": 1}, (0.585414, 0.905388, 0.807677, 0.762899), (0.040454, 0.019337)),
    ],
)
def test_the_rates_for_pbc_are_rs_and_the_pilots(shared, more, expected, errors):
    data = pd.read_csv(shared / "data" / "pbc.csv")
    found = sj.analyse(data, **PBC, **more, cutoff=2, horizon=1826)
    assert rates(found) == pytest.approx(expected, abs=1e-6)
    assert float(found.tp + found.fn + found.fp + found.tn) == pytest.approx(418)
    pilot = sj.pilot(data, **PBC, **more, horizon=1826, estimand="RD", bootstrap=20)
    assert rates(pilot.sel(cutoff=2)) == pytest.approx(rates(found), abs=1e-12)
    for group, error in zip((data[data.bili >= 2], data[data.bili < 2]), errors, strict=True):
        time, status = group.time.to_numpy(), group.status.to_numpy()
        p, size = risk_by(Group(time, status == 2, status == more.get("competing")), 1826)
        assert np.sqrt(p * (1 - p) / size) == pytest.approx(error, abs=1e-6)


def test_the_hazard_ratio_for_pbc_is_rs_with_efrons_ties(shared):
    data = pd.read_csv(shared / "data" / "pbc.csv")
    in_years = data.assign(time=np.ceil(data.time / 365.25))
    found = [float(sj.analyse(each, **PBC, cutoff=2).effect) for each in (data, in_years)]
    assert found == pytest.approx([1.8371718, 1.8208414], abs=1e-7)


def test_a_pilot_has_the_analysis_rates_at_every_cutoff_and_nearly_so_if_it_is_large(monkeypatch):
    how = {"score": "marker", "outcome": "relapse", "time": "months", "horizon": 36}
    data = pd.read_csv(ROOT / "scripts" / "examples" / "synthetic-pilot.csv")
    pilot = sj.pilot(data, **how, estimand="RD", bootstrap=20)
    for cutoff in pilot.cutoff.values[20:-20:30]:
        found = sj.analyse(data, **how, cutoff=cutoff)
        assert rates(pilot.sel(cutoff=cutoff)) == pytest.approx(rates(found), abs=1e-12)
    monkeypatch.setattr("seds_jax._pilot.sample._MOST_STEPS", 0)
    monkeypatch.setattr("seds_jax._pilot.sample.CANDIDATES", 40)
    thinned = sj.pilot(data, **how, estimand="RD", bootstrap=20)
    assert 0 < np.abs(thinned.se - pilot.se).max() < 0.01


def studies(design, n, count):
    drawn = patients.followed(np.random.default_rng(0), design, n, count)
    for positive, time, event in zip(*drawn, strict=True):
        yield pd.DataFrame({"positive": positive, "time": time, "event": event})


@pytest.mark.parametrize("count", [150, pytest.param(3000, marks=slow)])
def test_coverage_and_level_with_half_of_the_patients_censored(count):
    design = {"se": 0.8, "sp": 0.75, "prevalence": 0.2, "horizon": 24, "accrual_time": 24}
    design |= {"follow_up": 12, "loss": 0.05, "loss_per": 12}
    truth = {"ppv": 4 / 9, "npv": 0.9375, "se": 0.8, "sp": 0.75}
    goals = {f"{rate}_goal": value for rate, value in truth.items()}
    found, lost = [], []
    for data in studies(design, 500, count):
        result = sj.analyse(data, **COLUMNS, **goals, estimand="RD")
        found.append([[result[f"{r}{end}"].item() for r in truth] for end in ("", "_low", "_high")])
        lost.append((~data.event & (data.time < 24)).mean())
    (estimates, low, high), true = np.transpose(found, (1, 0, 2)), np.array([*truth.values()])
    assert 0.45 < np.mean(lost) < 0.55
    assert (np.abs(estimates.mean(0) - true) < 4 * estimates.std(0) / count**0.5).all()
    covered, met = ((low <= true) & (true <= high)).sum(0), (low > true).sum(0)
    assert (stats.binom.cdf(covered, count, 0.95) > 1e-3).all() and (covered < 0.995 * count).any()
    assert (stats.binom.sf(met - 1, count, 0.025) > 1e-3).all()


def with_equal_incidence(random, n):
    """Three tenths have the event by 24 in each group; test-positives often die of other causes."""
    positive, has_event = random.random(n) < 0.4, random.random(n) < 0.4
    other = random.exponential(np.where(positive, 10, 60))
    time = np.where(has_event, random.uniform(0, 32, n), other)
    end = random.uniform(12, 48, n)
    event = np.where(time > end, 0, np.where(has_event, 1, 2))
    return pd.DataFrame({"positive": positive, "time": np.minimum(time, end), "event": event})


def test_with_a_competing_outcome_the_cumulative_incidence_is_tested():
    random, how = np.random.default_rng(0), {**COLUMNS, "event": 1}
    large = with_equal_incidence(random, 20_000)
    found = sj.analyse(large, **how, competing=2)
    assert abs(found.effect) < 0.08 and "subdistribution hazard ratio" in found.sentence
    assert sj.analyse(large, **how).effect > 0.4  # the cause-specific ratio
    p_values = [
        sj.analyse(with_equal_incidence(random, 300), **how, competing=2).p_value.item()
        for _ in range(150)
    ]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    with pytest.raises(sj.InputError, match="cause-specific hazard ratio, leave out competing"):
        sj.analyse(large, **how, competing=2, analysis="logrank")
    with pytest.raises(sj.InputError, match="need the horizon"):
        sj.analyse(large, **how | {"horizon": None}, competing=2)


def test_the_test_under_censoring_is_the_one_whose_power_was_simulated():
    (data,) = studies(
        {**patients.rates_of(0.3, 0.2, 2), "horizon": 24, "accrual_time": 30, "follow_up": 10},
        200,
        1,
    )
    found, table = sj.analyse(data, **COLUMNS, estimand="RR", null=0.1), []
    for member in (data.positive, ~data.positive):
        group = data[member].sort_values("time")
        dies, at_risk = (group.event & (group.time <= 24)).to_numpy(), np.arange(len(group), 0, -1)
        table += list(patients.effective_counts(at_risk[None], dies[None], [0], [0]))
    z = patients.reference.r_star("logRR", *table, 0.1)
    assert found.analysis == "r_star"
    assert float(found.p_value) == pytest.approx(2 * stats.norm.sf(abs(z[0])), rel=1e-3)
    with pytest.raises(sj.InputError, match="needs full follow-up"):
        sj.analyse(data, **COLUMNS, analysis="mid_p")
    with pytest.raises(sj.InputError, match="is followed to the horizon 50"):
        sj.analyse(data, **COLUMNS | {"horizon": 50})


@slow
def test_a_long_loop_of_whole_arrays_is_handed_to_the_compiler(monkeypatch):
    from jax import lax

    def counted(limit):
        return [lax.while_loop(lambda count: count < limit, lambda count: count + 1, 0.0)]

    monkeypatch.setattr("seds_jax._engine.startup.tiers._COMPILING", 0)
    monkeypatch.setattr("seds_jax._engine.startup.tiers._LOADING", 0)
    assert arrays.apply(counted, np.array(2e8))[0] == 2e8  # hours in NumPy
