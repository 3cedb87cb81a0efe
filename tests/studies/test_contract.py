"""What every study must do, on seeded random designs."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import patients
import pytest
import xarray as xr
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats
from support import ESTIMANDS, slow, slow_if

import seds_jax as sj
from seds_jax._arguments.choices import estimand_named
from seds_jax._engine import devices, task
from seds_jax._power import simulator
from seds_jax._power.simulator import Simulation
from seds_jax._studies.known import KINDS, kind_of
from seds_jax._studies.sampling import SCHEMES
from seds_jax._studies.study import labelled, true_power

pytestmark = pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")
REPLICATES = 10_000
seeded = functools.partial(settings, derandomize=True, deadline=None, database=None)


def hundredths(low, high):
    return st.integers(round(100 * low), round(100 * high)).map(lambda k: k / 100)


def precision(*, power, **inputs):
    return sj.precision(**inputs, target=power)


TESTS = {
    "se": hundredths(0.7, 0.95),
    "sp": hundredths(0.7, 0.95),
    "prevalence": hundredths(0.15, 0.5),
    "power": st.sampled_from([0.8, 0.7, 0.9]),
    "alpha": st.sampled_from([0.05, 0.1]),
}
SIDES = {"sides": st.sampled_from([2, 1])}
EFFECT = {"estimand": st.sampled_from(ESTIMANDS), **SIDES}
RATIO = {"controls_per_case": st.sampled_from([1, 2.5, 0.5])}
ACCURACY = {"se_goal": hundredths(0.45, 0.6), "sp_goal": hundredths(0.45, 0.6), **SIDES}
PREDICTIVE = {"prevalence": hundredths(0.3, 0.4), "ppv_goal": 0.4, "npv_goal": 0.7, **SIDES}
CASE_CONTROL = {"sampling": "case_control", **RATIO}


class Case(NamedTuple):
    function: Callable
    inputs: dict  # each a strategy, or a value
    is_summed: bool = True


CASES = {
    "cohort": Case(
        sj.design, {**EFFECT, "analysis": st.sampled_from(["mid_p", "wald", "score", "fisher"])}
    ),
    "cohort, a null": Case(sj.design, {**SIDES, "estimand": "logHR", "null": hundredths(0.1, 0.5)}),
    "censored": Case(sj.design, {"estimand": "RD", "censoring": 0.1, "sides": 2}, False),
    "nested": Case(sj.design, {**EFFECT, **RATIO, "sampling": "nested"}),
    "case-control": Case(sj.design, {**EFFECT, **CASE_CONTROL}),
    "goals": Case(sj.goals, ACCURACY),
    "goals by Wilson's limit": Case(sj.goals, {**ACCURACY, "interval": "wilson"}),
    "nested, a null": Case(sj.design, {**EFFECT, **RATIO, "sampling": "nested", "null": 0.05}),
    "predictive goals": Case(sj.goals, PREDICTIVE),
    "goals, case-control": Case(sj.goals, {**ACCURACY, **CASE_CONTROL}),
    "predictive goals, case-control": Case(sj.goals, {**PREDICTIVE, **CASE_CONTROL}),
    "precision": Case(
        precision,
        {
            "measure": st.sampled_from(["se", "sp", "ppv", "npv"]),
            "half_width": hundredths(0.05, 0.2),
        },
    ),
    "survival": Case(
        sj.survival,
        {"horizon": 2, "accrual_time": 3, "loss": 0.1, "min_events": 30, **SIDES},
        False,
    ),
    "paired": Case(
        sj.compare,
        {"se_old": 0.55, "sp_old": 0.7, "sp_margin": 0.15, "analysis": "score", **SIDES},
    ),
    "precision of a ratio": Case(
        precision,
        {"measure": st.sampled_from(["lr_positive", "lr_negative"]), "half_width": 0.4},
        False,
    ),
}


def is_rarer(name):
    """One case of each kind of study is in the quick tests."""
    return name not in ("cohort", "case-control", "goals", "precision", "survival", "paired")


def designs_of(case):
    inputs = {**TESTS, **case.inputs}
    return st.fixed_dictionaries(
        {n: v if isinstance(v, st.SearchStrategy) else st.just(v) for n, v in inputs.items()}
    )


def verified(case, inputs):
    """The verified size and its power, with the status."""
    found = case.function(**inputs, variables=["n_verified", "n_verified_power"])
    return found.rename(n_verified="size", n_verified_power="its_power")


def study_of(inputs):
    return kind_of(inputs).chosen(inputs)


def as_designs(inputs):
    """The study with its labels, and one design as its power methods take it."""
    study, p, se, sp = study_of(inputs), inputs["prevalence"], inputs["se"], inputs["sp"]
    positive = p * se + (1 - p) * (1 - sp)
    numbers = {name: value for name, value in inputs.items() if not isinstance(value, str)}
    numbers |= {"ppv": p * se / positive, "npv": (1 - p) * sp / (1 - positive), "weibull_shape": 1}
    numbers["target"] = inputs["power"]
    labels = {name: inputs[name] for name in ("measure", "analysis") if name in inputs}
    if "estimand" in inputs:
        default = "r_star" if inputs.keys() & {"null", "censoring"} else "mid_p"
        labels = {"analysis": default, **labels, "estimand": estimand_named(inputs["estimand"])}
    return labelled(study, labels), {n: np.array([float(value)]) for n, value in numbers.items()}


def successes(inputs, n):
    """Among studies that are drawn and judged. The seed is not the one that verifies sizes."""
    if "horizon" in inputs:
        inputs = {**inputs, "analysis": "cox_lr"}
        return patients.survival(np.random.default_rng(0), inputs, int(n), REPLICATES).sum()
    study, designs = as_designs(inputs)
    simulation = Simulation(study.experiment(), {**designs, "seed": np.ones(1)})
    found = simulation.power(np.array([0]), np.array([float(n)]))
    return round(found.either[0] * REPLICATES)


def test_every_kind_of_study_and_of_sampling_is_held_to_the_contract():
    inputs = [case.inputs for case in CASES.values()]
    assert set(map(kind_of, inputs)) == set(KINDS.values())
    assert {each.get("sampling", "cohort") for each in inputs} == set(SCHEMES)


@slow
@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.is_summed])
@seeded(max_examples=8)
@given(data=st.data(), n=st.integers(4, 150))
def test_the_power_method_agrees_with_drawing_and_judging(name, data, n):
    inputs = data.draw(designs_of(CASES[name]))
    study, designs = as_designs(inputs)
    found = true_power(study, designs).at(n)
    assert found.mcse == 0
    assert stats.binomtest(successes(inputs, n), REPLICATES, min(found.either[0], 1)).pvalue > 1e-6


@pytest.mark.parametrize("name", slow_if(is_rarer, CASES))
@seeded(max_examples=4)
@given(data=st.data())
def test_the_verified_size_has_its_power(name, data):
    inputs = data.draw(designs_of(CASES[name]))
    found = verified(CASES[name], inputs)
    assume(found["status"] == 1)
    drawn, power = successes(inputs, float(found["size"])), float(found["its_power"])
    assert power >= inputs["power"]
    assert stats.binomtest(drawn, REPLICATES, inputs["power"], "less").pvalue > 1e-6
    assert (
        abs(drawn / REPLICATES - power) < 5 * np.sqrt(2 * power * (1 - power) / REPLICATES) + 1e-3
    )


@pytest.mark.parametrize("name", slow_if(is_rarer, CASES))
@seeded(max_examples=2)
@given(data=st.data(), other_se=hundredths(0.7, 0.95))
def test_a_cell_alone_equals_that_cell_in_a_grid(name, data, other_se):
    inputs = data.draw(designs_of(CASES[name]))
    axes = {"se": [other_se + 0.005, inputs["se"]], "alpha": [inputs["alpha"], 0.02]}
    grid = verified(CASES[name], {**inputs, **axes})
    cell = grid.sel(se=inputs["se"], alpha=inputs["alpha"])
    xr.testing.assert_allclose(cell, verified(CASES[name], inputs), rtol=1e-9)


def test_a_size_depends_on_its_seed_and_on_no_draw_of_numpy(monkeypatch):
    design = {"se": 0.5, "sp": 0.7, "prevalence": 0.2, "horizon": 24, "accrual_time": 24}
    for name in ("default_rng", "Generator", "RandomState"):
        monkeypatch.delattr(np.random, name)
    found = sj.survival(**design, seed=[0, 1], variables=["n_verified", "n_verified_power"])
    assert found.n_verified_power[0] != found.n_verified_power[1]
    np.testing.assert_array_equal(found.n_verified, [211, 211])


def test_a_map_of_simulated_sizes_is_smooth():
    design = {"sp": 0.7, "prevalence": 0.2, "horizon": 24, "accrual_time": 24}
    sizes = sj.survival(**design, se=np.linspace(0.5, 0.51, 12), variables="n_verified").n_verified
    assert (sizes.diff("se") <= 0).all() and sizes[0] > 1.05 * sizes[-1]


@slow
def test_an_accelerator_simulates_the_same_studies_all_at_once(monkeypatch):
    design = {"se": [0.5, 0.6], "sp": 0.7, "prevalence": 0.2, "horizon": 24, "accrual_time": 24}
    by_blocks = sj.survival(**design, n=150, variables="empirical_power").empirical_power
    simulator.forget()
    monkeypatch.setattr(task, "accelerator", lambda: devices.cpus()[0])
    at_once = sj.survival(**design, n=150, variables="empirical_power").empirical_power
    simulator.forget()
    np.testing.assert_allclose(at_once, by_blocks, atol=2e-4)
