"""A small study that the package knows nothing of. docs/architecture.md walks through it."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from jax import Array
from scipy import stats

import seds_jax as sj
from seds_jax._arguments.answer import size_of
from seds_jax._arguments.call import answered_by
from seds_jax._power.simulator import Experiment
from seds_jax._questions.boundary import boundary_kernel
from seds_jax._questions.envelope import envelope_kernel
from seds_jax._studies.common import first_that_holds, point_of
from seds_jax._studies.study import Slack, Study, Variables
from seds_jax._studies.terms import Terms
from seds_jax._vocabulary.domains import FRACTION
from seds_jax._vocabulary.flags import Status
from seds_jax._vocabulary.inputs import Input
from seds_jax._vocabulary.variables import LEADING, SIMULATED_ONLY
from seds_jax.core import Plan, plan, round_up
from seds_jax.core.variates import split

CASE = {"se": 0.9, "sp": 0.95, "prevalence": 0.2}


class AccuracyTerms(Terms):
    name = function = "accuracy"
    formula_size = "n_accuracy"
    own_inputs = {"accuracy_goal": Input("", "Goal for the accuracy", FRACTION)}  # noqa: RUF012
    own_long_names = {"n_accuracy": "Patients by the formula"}  # noqa: RUF012


def accuracy_of(se, sp, prevalence):
    return prevalence * se + (1 - prevalence) * sp


class AccuracyDesign(NamedTuple):
    rate: Array
    goal: Array
    test: Plan


@dataclass(frozen=True)
class AccuracyExperiment(Experiment):
    def verdicts(self, numbers, design):
        n, goal = design["n"], design["accuracy_goal"]
        rate = accuracy_of(design["se"], design["sp"], design["prevalence"])
        right, _ = split(numbers.even_levels(), n, rate, 1 - rate)
        critical = plan(alpha=design["alpha"], sides=design["sides"]).critical
        return right - n * goal > critical * jnp.sqrt(n * goal * (1 - goal))


class Accuracy(Study):
    """Shows by a score test that the share of right results is above a goal."""

    terms = AccuracyTerms()

    def variables(self, inputs):
        return Variables(("n_accuracy",), (*LEADING, *SIMULATED_ONLY))

    def design(self, inputs, point, test):
        rate = accuracy_of(point.se, point.sp, inputs["prevalence"])
        return AccuracyDesign(rate, inputs["accuracy_goal"], test)

    def smooth_size(self, design, rule="refined"):
        rate, goal, test = design
        reach = test.critical * jnp.sqrt(goal * (1 - goal))
        reach += (test.noncentrality - test.critical) * jnp.sqrt(rate * (1 - rate))
        return (reach / jnp.maximum(rate - goal, 1e-9)) ** 2

    def slack(self, design):
        return Slack(aim=design.rate - design.goal)

    def formula(self, inputs, variables, dtype="float64", whole=round_up):
        design = self.design(inputs, point_of(inputs), self.sampling.plan(inputs))
        has_size = self.slack(design).aim > 0
        return {
            "n_accuracy": jnp.where(has_size, whole(self.smooth_size(design)), jnp.nan),
            "status": first_that_holds({Status.ok: has_size}, Status.infeasible),
        }

    def experiment(self):
        return AccuracyExperiment()


@answered_by(size_of(Accuracy))
def accuracy(
    *, se, sp, prevalence, accuracy_goal, power=0.8, alpha=0.05, sides=2, variables=None, **options
):
    """The patients needed to show that a test is usually right."""


def ask(make_kernel, *how, **numbers):
    """Put a question to the study, as a public function would."""

    def answer(given):
        grid = given.grid(Accuracy(), {**numbers, "power": 0.8, "alpha": 0.05, "sides": 2})
        return grid.run("own", make_kernel(grid.study, grid.inputs, grid.traits, *how), {})

    return answered_by(answer)(lambda **options: None)()


def binomial_power(n, rate, goal):
    return stats.binom.sf(np.floor(n * goal + 1.959964 * np.sqrt(n * goal * (1 - goal))), n, rate)


def test_sizes_with_their_labels_and_checks():
    found = accuracy(**CASE, accuracy_goal=[0.95, 0.85])
    np.testing.assert_array_equal(found.n_accuracy, [np.nan, 100])
    assert found.status.values.tolist() == [Status.infeasible, Status.ok]
    assert found.accuracy_goal.long_name == "Goal for the accuracy"
    assert found.attrs["study"] == "accuracy"
    with pytest.raises(sj.InputError, match=r"accuracy_goal must be .* did you mean 0\.85"):
        accuracy(**CASE, accuracy_goal=85)


def test_a_sweep_to_a_cube_and_its_picture(tmp_path):
    axes = {**CASE, "se": np.linspace(0.9, 0.99, 300), "accuracy_goal": np.linspace(0.6, 0.85, 200)}
    with pytest.warns(sj.DesignWarning, match="Not verified: 60,000 cells"):
        accuracy(**axes, store=tmp_path / "accuracy.zarr")
    cube = sj.open_cube(tmp_path / "accuracy.zarr")
    xr.testing.assert_equal(cube.n_accuracy, accuracy(**axes, variables="n_accuracy").n_accuracy)
    assert cube.n_accuracy.long_name == "Patients by the formula"
    axes = sj.plots.plot(cube)
    assert "accuracy" in axes[0, 0].get_xlabel() + axes[0, 0].get_ylabel()
    pytest.importorskip("matplotlib.pyplot").close(axes[0, 0].figure)


def test_its_verified_size_has_its_power():
    found = accuracy(**CASE, accuracy_goal=[0.8, 0.85])
    truth = binomial_power(found.n_verified.values, 0.94, found.accuracy_goal.values)
    assert (truth >= 0.8).all()
    np.testing.assert_allclose(found.n_verified_power, truth, atol=0.002)


def test_it_has_a_boundary_and_an_envelope_at_no_cost():
    fixed = {"sp": 0.95, "prevalence": 0.2, "accuracy_goal": 0.85}
    limits = {"se_from": 0.1, "se_to": 0.99, "sp_from": 0.1, "sp_to": 0.99}
    least = float(ask(boundary_kernel, "exact", n=200, **fixed, **limits).se_min)
    assert binomial_power(200, accuracy_of(least, 0.95, 0.2), 0.85) == pytest.approx(
        0.803, abs=2e-3
    )
    region = ask(envelope_kernel, "exact", False, se_from=0.8, se_to=0.9, **fixed)
    assert region.n_max >= accuracy(se=0.8, **fixed).n_verified and region.se_at_max < 0.81
