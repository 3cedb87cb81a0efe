"""Time-to-event studies with staggered entry."""

import json
import math

import jax
import numpy as np
import patients
import pytest
from matplotlib import pyplot
from scipy import integrate, stats
from support import CASE, CASE_FLAGS, meaning, slow

import seds_jax as sj
from seds_jax import core
from seds_jax.core.accrual import event_chances, logrank_moments

pytestmark = pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")
PLAN = {"horizon": 24, "accrual_time": 24, "follow_up": 12}
LOSS = {"loss": 0.05, "loss_per": 12}
FIRST = {**patients.rates_of(0.15, 0.1, 5), **PLAN, **LOSS}
SECOND = {
    **patients.rates_of(0.1, 0.1, 10),
    **PLAN,
    "accrual_time": 18,
    "follow_up": 18,
    "power": 0.9,
}
BY_RATE = {
    "se": 0.5,
    "sp": 0.8,
    "prevalence": 0.15,
    "horizon": 24,
    "accrual_rate": 10,
    "follow_up": 12,
    **LOSS,
}
FLAGS = "--se 0.5 --sp 0.8 --prevalence 0.15 --horizon 24 --accrual-rate 10 --follow-up 12"


def strata(design):
    return core.strata(core.operating_point(design["se"], design["sp"]), design["prevalence"])


def test_the_formulas_check_values(x64):
    schedule = core.Schedule(24, 24, 12, -math.log(0.95) / 12)
    chances = event_chances(strata(FIRST), schedule)
    np.testing.assert_allclose(chances, [0.38355226, 0.09438536], atol=1e-8)
    assert float(core.logrank_size(strata(FIRST), schedule)) == pytest.approx(102.764, abs=1e-3)
    size = core.logrank_size(strata(SECOND), core.Schedule(24, 18, 18), core.plan(power=0.9))
    assert float(size) == pytest.approx(70.208, abs=1e-3)
    names = ["n_logrank", "n_schoenfeld"]
    found = [sj.survival(**each, variables=names)[names].to_dataarray() for each in (FIRST, SECOND)]
    np.testing.assert_array_equal(found, [[103, 173], [71, 131]])


@pytest.mark.parametrize(
    ("design", "n", "power", "events"),
    [
        (FIRST, 103, 0.813, 14.2),
        (SECOND, 71, 0.933, 12.0),
        ({"se": 22 / 37, "sp": 45 / 63, "prevalence": 0.37, **PLAN}, 100, 0.87, 36.4),
        (BY_RATE, 165, 0.799, 20.2),
        (BY_RATE, 170, 0.810, 21.1),
        (
            {**CASE, **PLAN, "follow_up": 24, "max_follow_up": 24, "analysis": "cox"},
            155,
            0.76,
            11.2,
        ),
    ],
)
def test_the_simulated_check_values(design, n, power, events):
    found = sj.survival(
        **{"analysis": "logrank", **design}, n=n, variables=["empirical_power", "events"]
    )
    assert float(found.empirical_power) == pytest.approx(power, abs=0.011)
    assert float(found.events) == pytest.approx(events, abs=0.06)


BY_RATIO = "--hazard-ratio 2 --positive-share 0.3 --negative-risk 0.2"


def test_a_hazard_ratio_stands_for_the_rates_that_it_implies(seds, tmp_path):
    stated = {"hazard_ratio": [1.5, 2], "positive_share": 0.3, "negative_risk": [0.1, 0.2]}
    found = sj.survival(**stated, **PLAN, store=tmp_path / "c.zarr").sel(
        hazard_ratio=2, negative_risk=0.2
    )
    rates = patients.rates_of(0.3, 0.2, 2)
    assert found.n_verified == sj.survival(**rates, **PLAN).n_verified
    assert [float(found[name]) for name in rates] == pytest.approx(list(rates.values()))
    assert [float(found[name]) for name in ("effect", "tau", "p0")] == pytest.approx(
        [math.log(2), 0.3, 0.2]
    )
    flags = f"{BY_RATIO} --horizon 24 --accrual-time 24 --follow-up 12"
    printed = " ".join(seds("survival", flags, "--protocol")[1].split())
    text = sj.protocol(hazard_ratio=2, positive_share=0.3, negative_risk=0.2, **PLAN)
    for words in (f"needs {int(found.n_verified)} evaluable", "the hazard ratio is 2."):
        assert words in printed and words in text


@pytest.mark.parametrize(("share", "ratio"), [(0.3, 2), (0.1, 5)])
def test_waiting_for_the_events_gives_the_power(share, ratio):
    design = {**patients.rates_of(share, 0.15, ratio), **PLAN, "analysis": "cox_lr"}
    found = sj.survival(**design, variables=["n_verified", "n_verified_events", "events"])
    assert found.n_verified_events == math.ceil(found.events)
    random, shape = np.random.default_rng(0), (6000, int(found.n_verified))
    positive, time, _ = patients.followed(random, design | {"follow_up": 1e9}, *shape[::-1])
    entry = random.uniform(0, 24, shape)
    analysed = np.sort(entry + time, axis=1)[:, [int(found.n_verified_events) - 1]]
    seen = np.clip(analysed - entry, 0, time), entry + time <= analysed
    power = (patients.timed_statistic(design, positive, *seen) > 1.959964).mean()
    assert 0.785 < power < 0.84


@pytest.mark.parametrize(
    ("se", "sp", "least", "most"), [(0.999, 0.999, 120, 135), (0.5, 0.53, 29e3, 31e3)]
)
def test_extreme_tests_get_a_size(se, sp, least, most):
    found = sj.survival(se=se, sp=sp, prevalence=0.08, **PLAN)
    assert least < found.n_verified < most
    assert float(found.n_verified) == pytest.approx(
        float(max(found.n_logrank, found.n_epv)), rel=0.03
    )


UNUSUAL = [
    {"weibull_shape": 0.5, "follow_up": 0, "analysis": "firth"},
    {"weibull_shape": 2.5, "max_follow_up": 20, "loss": 0.4, "analysis": "cox_lr"},
    {"null": 0.5, "sides": 1, "follow_up": 500, "analysis": "cox"},
    {"null": 0.3, "accrual_time": 200, "alpha": 0.01},
]


@slow
@pytest.mark.parametrize("changes", UNUSUAL)
def test_events_by_quadrature_and_the_size_by_simulated_patients(changes):
    design = FIRST | changes
    found, shape = sj.survival(**design), design.get("weibull_shape", 1)
    n, end = int(found.n_verified), design["accrual_time"] + design["follow_up"]

    def seen(t, risk):
        density = stats.weibull_min.pdf(t, shape, scale=24 / (-math.log1p(-risk)) ** (1 / shape))
        return (
            density * (1 - design["loss"]) ** (t / 12) * min(1, (end - t) / design["accrual_time"])
        )

    last = min(end, design.get("max_follow_up", end))
    chances = [integrate.quad(seen, 0, last, (risk,))[0] for risk in (1 - 0.9**5, 0.1)]
    assert float(found.events) == pytest.approx(n * np.dot(chances, [0.15, 0.85]), rel=1e-4)
    design["analysis"] = found.analysis.item()
    power = patients.survival(np.random.default_rng(0), design, n, 10_000).mean()
    assert power == pytest.approx(float(found.n_verified_power), abs=0.015) and found.events >= 10


@slow
@pytest.mark.parametrize("changes", UNUSUAL)
def test_the_asymptotic_power_is_that_of_a_large_study(changes):
    design = FIRST | changes | patients.rates_of(0.3, 0.3, 1.25 * math.exp(changes.get("null", 0)))
    found = sj.survival(
        **design | {"analysis": "logrank"}, n=2000, variables=["achieved_power", "empirical_power"]
    )
    assert float(found.achieved_power) == pytest.approx(float(found.empirical_power), abs=0.012)


def test_the_size_is_differentiable(x64):
    def size(follow_up):
        return core.logrank_size(strata(FIRST), core.Schedule(24, 24, follow_up, 0.01, 30, 0.8))

    slope = (size(12 + 1e-5) - size(12 - 1e-5)) / 2e-5
    assert float(jax.jit(jax.grad(size))(12.0)) == pytest.approx(float(slope), rel=1e-6)
    assert logrank_moments(strata(FIRST), core.Schedule(24, 24, 12), math.log(5))[
        0
    ] == pytest.approx(0)


def test_a_rate_and_a_time_are_each_others_result():
    found = sj.survival(**BY_RATE, dropout=0.1, analysis="logrank")
    assert list(found)[:4] == ["n_verified", "n_verified_enrol", "n_verified_power", "verified_by"]
    assert found.accrual_time == found.n_verified_enrol / 10 == found.duration - 12
    assert (
        found.empirical_power == found.n_verified_power
        and meaning(found.verified_by) == "simulation"
    )
    assert 0.03 < found.n_verified_type1_upper < 0.04 and "type I error" in sj.cautions(found)[0]
    timed = BY_RATE | {"accrual_rate": None, "accrual_time": float(found.n_logrank) / 0.9 / 10}
    assert abs(sj.survival(**timed, variables="n_logrank").n_logrank - found.n_logrank) <= 1


def test_the_events_floor_and_the_statuses():
    found = sj.survival(**FIRST | {"se": [0.05, FIRST["se"]]}, min_events=30, null=[0, 2], sides=1)
    assert meaning(found.status) == [["no_better_than_chance"] * 2, ["ok", "infeasible"]]
    assert found.n_verified[1, 0] == found.n_epv[1, 0] == 218 and found.n_verified.count() == 1


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (f"survival {CASE_FLAGS} --horizon 24", "give accrual_time or accrual_rate"),
        (f"survival {FLAGS} --accrual-time 12", "but not both"),
        (f"survival {FLAGS} --max-follow-up -1", "max_follow_up must be positive"),
        (f"survival {FLAGS} --accrual-rate 0", "accrual_rate must be positive"),
        (f"survival {CASE_FLAGS} --accrual-time 12", "horizon is required"),
        (f"survival {FLAGS} --hazard-ratio 2", "go together: give positive_share"),
        (f"survival {FLAGS} {BY_RATIO}", "takes the place of the rates, so give no se"),
        (f"survival --horizon 2 --accrual-time 1 {BY_RATIO} --hazard-ratio 0.5", "must be above 1"),
        (f"survival {FLAGS} --analysis wald", "unknown analysis 'wald'"),
        (f"design {CASE_FLAGS} --analysis logrank", "size it with survival"),
    ],
)
def test_an_impossible_plan(seds, command, words):
    code, _, errors = seds(command)
    assert code == 2 and words in errors


def test_the_paragraph_a_scenario_a_cube_and_its_figure(seds, tmp_path):
    (row,) = json.loads(seds("survival", FLAGS, "--null-ratio 1.1 --json")[1])["rows"]
    text = " ".join(seds("survival", FLAGS, "--null-ratio 1.1 --protocol --unit months")[1].split())
    assert f"needs {row['n_verified']} evaluable patients, among whom {row['events']:.1f}" in text
    assert f"reads out {row['duration']:.3g} months" in text and "beyond the horizon" in text
    (path := tmp_path / "s.csv").write_text("Null ratio,name\n1.1,mine\n")
    assert seds("survival", FLAGS, "--scenarios", path, "--out", tmp_path / "a.zarr")[0] == 0
    cube = sj.open_cube(tmp_path / "a.zarr")
    assert cube.n_verified == row["n_verified"]
    ax = sj.plots.plot(cube)[0, 0]
    ends = [line.get_xydata()[-1] for line in ax.lines[:2]]
    pyplot.close(ax.figure)
    expected = [[row["duration"], row[name]] for name in ("n_verified_enrol", "events")]
    np.testing.assert_allclose(ends, expected, rtol=1e-5)
