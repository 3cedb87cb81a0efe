"""Every question, put to `survival`, `compare` and `precision`; and judged by other patients."""

import json

import numpy as np
import patients
import pytest
from support import meaning, slow, slow_if

import seds_jax as sj

pytestmark = pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")

TEST = {"alpha": 0.05, "sides": 2}
TIMED = {"horizon": 24, "accrual_time": 24}
BY_RATE = {"horizon": 24, "accrual_rate": 10, "follow_up": 12, "loss": 0.05, "dropout": 0.1}
# For each study: its function, its own inputs, and its patients by independent code.
STUDIES = {
    "survival": (sj.survival, {**TIMED, **TEST, "analysis": "cox_lr"}, patients.survival),
    "by a rate": (sj.survival, {**BY_RATE, **TEST, "analysis": "logrank"}, patients.survival),
    "paired": (sj.compare, {"se_old": 0.55, **TEST}, patients.paired),
    "a margin": (sj.compare, {"sp_old": 0.7, "sp_margin": 0.1, **TEST}, patients.paired),
    "precision": (
        sj.precision,
        {"measure": "ppv", "half_width": 0.1, "alpha": 0.05},
        patients.precision,
    ),
}
CASES = slow_if(lambda name: name in ("by a rate", "a margin"), STUDIES)
PILOT = {"tp": 48, "fn": 12, "fp": 50, "tn": 190}


def success(name, design, n, count=12_000):
    _, inputs, simulate = STUDIES[name]
    return simulate(np.random.default_rng(0), {**inputs, **design}, int(n), count).mean()


@pytest.mark.parametrize("name", slow_if(lambda n: n == "by a rate", [*STUDIES][:3]))
def test_the_least_sensitivity_has_the_power(name):
    function, inputs, _ = STUDIES[name]
    fixed = {"sp": 0.8, "prevalence": 0.2}
    found = sj.boundary(n=160, **fixed, **inputs)
    least = float(found.se_min)
    assert meaning(found.status) == "ok" and found.se_max == 0.999
    assert success(name, {"se": least, **fixed}, 160) == pytest.approx(0.8, abs=0.017)
    sizes = function(se=[least - 0.02, least + 0.02], **fixed, **inputs, variables="n_verified")
    assert sizes.n_verified[0] > 160 >= sizes.n_verified[1]


@slow
def test_the_least_auc_of_a_time_to_event_study_is_the_least():
    found = sj.boundary(n=150, prevalence=0.2, **TIMED)
    there = {"se": float(found.se), "sp": float(found.sp), "prevalence": 0.2}
    assert success("survival", there, 150) == pytest.approx(0.8, abs=0.017)
    lower = {"auc": float(found.auc_min) - 0.01, "threshold": np.linspace(-0.5, 2, 11)}
    powers = sj.survival(**lower, prevalence=0.2, **TIMED, n=150, variables="empirical_power")
    assert powers.empirical_power.max() < 0.8


def test_a_stated_agreement_ends_the_interval():
    claim = {"se_old": 0.8, "se_discordance": 0.12, "sp": 0.8, "prevalence": 0.3}
    found = sj.boundary(n=[100, 400], **claim)
    assert meaning(found.reason) == ["too_little_power", "none"]
    assert float(found.se_max[1]) == pytest.approx(0.8 + 0.12, abs=1e-6)
    power = sj.compare(se=float(found.se_min[1]), **claim, n=400, variables="exact_power")
    assert float(power.exact_power) == pytest.approx(0.8, abs=1e-5)


@pytest.mark.parametrize("aim", [{"se_old": 0.7}, {"se_goal": 0.7}])
def test_a_rate_that_the_aim_ignores_need_only_beat_chance(aim):
    found = sj.boundary(n=300, se=0.9, prevalence=0.3, **aim)
    assert meaning(found.status) == "at_bound" and found.exact_power > 0.9
    assert float(found.sp_min) == pytest.approx(0.1)


@slow
def test_the_assured_size_of_a_time_to_event_study_has_its_events():
    found = sj.assurance(**PILOT, **TIMED, min_events=100)
    observed = {"se": 0.8, "sp": 190 / 240, "prevalence": 0.2, **TIMED}
    events = sj.survival(**observed, n=int(found.n_assurance), variables="events").events
    assert 100 <= events < 101


@slow
def test_no_boundary_is_given_where_the_test_exceeds_its_level():
    fixed = {"sp": 0.99, "prevalence": 0.3, **TIMED}
    found = sj.boundary(n=[45, 60, 90, 400], **fixed)
    is_withheld = np.array(meaning(found.reason)) == "exceeds_level"
    assert is_withheld[:-1].any() and found.se_min[is_withheld].isnull().all()
    assert any("exceeds its level" in text for text in sj.cautions(found))
    given = sj.survival(**fixed, se=float(found.se_min[-1]), n=400, variables="type1_inflated")
    assert not given.type1_inflated


@slow
def test_a_boundary_keeps_the_events_floor_of_a_time_to_event_study():
    found = sj.boundary(n=[60, 120], sp=0.8, prevalence=0.15, **BY_RATE)
    assert meaning(found.reason) == ["events_floor", "none"]
    every = {"se": np.linspace(0.25, 0.99, 9), "sp": 0.8, "prevalence": 0.15, **BY_RATE}
    assert sj.survival(**every, n=60, variables="events").events.max() < 10


@pytest.mark.parametrize("name", CASES)
def test_the_envelope_covers_its_region(name):
    function, inputs, _ = STUDIES[name]
    found = sj.envelope(se_range=(0.7, 0.8), sp_range=(0.7, 0.8), prevalence=0.2, **inputs)
    inside = np.linspace(0.7, 0.8, 3)
    sizes = function(se=inside, sp=inside, prevalence=0.2, **inputs, variables="n_verified")
    assert found.n_min <= sizes.n_verified.min() and found.n_max >= sizes.n_verified.max()
    worst = {"se": float(found.se_at_max), "sp": float(found.sp_at_max), "prevalence": 0.2}
    assert function(**worst, **inputs, variables="n_verified").n_verified == found.n_max
    assert success(name, worst, found.n_max) > 0.785


@pytest.mark.parametrize("name", CASES)
def test_no_threshold_needs_fewer_patients_than_the_optimum(name):
    function, inputs, _ = STUDIES[name]
    curve, limits = (
        {"auc": 0.8, "prevalence": 0.2},
        {"se_range": (0.6, 0.9), "sp_range": (0.6, 0.9)},
    )
    best = sj.optimize(**curve, **limits, **inputs, objective="n_verified", cost_per_patient=3)
    along = function(
        **curve, threshold=np.linspace(0.26, 0.93, 8), **inputs, variables="n_verified"
    )
    assert best.n_verified <= 1.01 * along.n_verified.min()
    assert best.n_verified_cost == best.cost == 3 * best.n_verified_enrol
    there = {"se": float(best.se), "sp": float(best.sp), "prevalence": 0.2}
    assert success(name, there, best.n_verified) > 0.785


@slow
def test_the_optimum_of_a_time_to_event_study_by_its_formula_and_by_a_function():
    curve = {"auc": 0.75, "prevalence": 0.15, **BY_RATE}
    best = sj.optimize(**curve)
    along = sj.survival(**curve, threshold=np.linspace(0, 2, 201), variables="n_logrank")
    assert best.n_logrank == along.n_logrank.min()
    there = sj.survival(**curve, threshold=float(best.threshold))
    assert (best.n_verified, best.duration) == (there.n_verified, there.duration)
    soonest = sj.optimize(**curve, objective=lambda design: design.duration)
    assert float(soonest.threshold) == pytest.approx(float(best.threshold), abs=1e-4)


@slow
@pytest.mark.parametrize("name", CASES)
def test_assurance_is_the_power_averaged_over_the_posteriors(name):
    _, inputs, simulate = STUDIES[name]
    no_floor = {"min_events": 0} if "horizon" in inputs else {}
    found = sj.assurance(**PILOT, **inputs, **no_floor, target=0.7)
    random = np.random.default_rng(1)
    drawn = {"se": (49, 13), "sp": (191, 51), "prevalence": (61, 241)}
    shown = [
        simulate(random, inputs | {n: random.beta(*ab) for n, ab in drawn.items()}, n, 8).mean()
        for n in [int(found.n_assurance)] * 400
    ]
    assert np.mean(shown) == pytest.approx(0.705, abs=0.045)


@slow
def test_assurance_has_no_value_for_an_agreement_that_the_pilot_rules_out():
    found = sj.assurance(**PILOT, se_old=0.6, se_discordance=[0.02, 0.3], n=400)
    assert meaning(found.status) == ["out_of_range", "ok"]
    assert found.assurance.isnull().values.tolist() == [True, False]


@pytest.mark.parametrize(
    ("inputs", "reason"),
    [
        ({"measure": "se"}, "a better test need not have a narrower interval"),
        ({"measure": "auc"}, "depends on no operating point"),
        ({"auc_old": 0.7}, "two areas are compared over their whole curves"),
        ({**TIMED, "analysis": "cox"}, "Cox's Wald test loses its power"),
        ({"horizon": 24}, "it is for survival, which is chosen by accrual_time or accrual_rate"),
        ({"accrual_time": 24}, "horizon is required"),
        ({**TIMED, "se_goal": 0.5}, "takes no horizon for a study by goals"),
        ({**TIMED, "design_effect": 2}, "takes no design_effect for a study by survival"),
        ({"se_goal": 0.5, "interval": "wilson"}, "takes no interval for a study by goals"),
        ({**TIMED, "estimand": "RD"}, "is of logHR"),
        ({"se_old": 0.7, "se_goal": 0.5}, "ask it of each aim by itself"),
    ],
)
def test_a_study_says_why_it_has_no_answer(inputs, reason):
    with pytest.raises(sj.InputError, match=reason):
        sj.boundary(n=200, sp=0.8, prevalence=0.2, **inputs)


@pytest.mark.parametrize(
    ("study", "function", "inputs"),
    [
        ("association", sj.sweep, {"variables": "n_final"}),
        ("survival", sj.survival, {**TIMED, "variables": "events"}),
        ("goals", sj.goals, {"se_goal": 0.5, **TIMED, "variables": "ppv"}),
        ("paired", sj.compare, {"se_old": 0.5, "variables": "ppv"}),
        ("precision", sj.precision, {"variables": "estimate"}),
    ],
)
def test_a_result_records_its_study_and_an_earlier_cube_gains_it(study, function, inputs, tmp_path):
    result = function(se=0.8, sp=0.8, prevalence=0.2, **inputs)
    assert result.attrs["study"] == study
    function(se=0.8, sp=0.8, prevalence=0.2, **inputs, store=tmp_path / "earlier.zarr")
    root = json.loads((tmp_path / "earlier.zarr/zarr.json").read_text())
    del root["attributes"]["study"]
    (tmp_path / "earlier.zarr/zarr.json").write_text(json.dumps(root))
    assert sj.open_cube(tmp_path / "earlier.zarr").attrs["study"] == study
