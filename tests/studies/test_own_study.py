"""A small study that the package knows nothing of. docs/architecture.md walks through it."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import seds_jax as sj
from seds_jax._arguments.answer import size_of
from seds_jax._arguments.call import answered_by
from seds_jax._cube.export import rows_of
from seds_jax._power.simulator import Experiment
from seds_jax._studies.common import first_that_holds
from seds_jax._studies.study import Study
from seds_jax._studies.terms import Terms
from seds_jax._vocabulary.domains import FRACTION
from seds_jax._vocabulary.flags import Status
from seds_jax._vocabulary.inputs import Input
from seds_jax.core import plan, round_up
from seds_jax.core.variates import split


class RetestTerms(Terms):
    function, formula_size = "retest", "n_retest"
    own_inputs = {  # noqa: RUF012
        "agreement": Input("", "Agreement of two runs", FRACTION),
        "agreement_goal": Input("", "Goal for the agreement", FRACTION),
    }
    own_variables = {"n_retest": {"long_name": "Specimens by the formula", "units": "patients"}}  # noqa: RUF012


@dataclass(frozen=True)
class RetestExperiment(Experiment):
    def verdicts(self, numbers, design):
        n, rate, goal = design["n"], design["agreement"], design["agreement_goal"]
        agreeing, _ = split(numbers.even_levels(), n, rate, 1 - rate)
        critical = plan(alpha=design["alpha"], sides=design["sides"]).critical
        return agreeing - n * goal > critical * jnp.sqrt(n * goal * (1 - goal))


class Retest(Study):
    """Each specimen is assayed twice, and a score test shows that the two runs usually agree."""

    terms = RetestTerms()

    def variables(self, inputs):
        return ("n_retest",)

    def formula(self, inputs, variables, dtype):
        rate, goal, test = inputs["agreement"], inputs["agreement_goal"], self.plan(inputs)
        reach = test.critical * jnp.sqrt(goal * (1 - goal))
        reach += (test.noncentrality - test.critical) * jnp.sqrt(rate * (1 - rate))
        return {
            "n_retest": jnp.where(rate > goal, round_up((reach / (rate - goal)) ** 2), jnp.nan),
            "status": first_that_holds({Status.ok: rate > goal}, Status.infeasible),
        }

    def experiment(self):
        return RetestExperiment()

    def paragraph(self, row, horizon=None):
        n, verified = self.size_to_plan_with(row)
        basis = "simulation" if verified else "the formula"
        return f"By {basis}, {n:.0f} specimens show an agreement above {row['agreement_goal']:.0%}."


@answered_by(size_of(Retest))
def retest(*, agreement, agreement_goal, power=0.8, alpha=0.05, sides=2, variables=None, **options):
    """The specimens needed to show that two runs of an assay agree."""


def binomial_power(n, rate, goal):
    return stats.binom.sf(np.floor(n * goal + 1.959964 * np.sqrt(n * goal * (1 - goal))), n, rate)


def test_sizes_with_their_labels_and_checks():
    found = retest(agreement=[0.7, 0.95], agreement_goal=0.85)
    np.testing.assert_array_equal(found.n_retest, [np.nan, 79])
    assert found.status.values.tolist() == [Status.infeasible, Status.ok]
    assert found.agreement.long_name == "Agreement of two runs"
    with pytest.raises(sj.InputError, match=r"agreement must be .* did you mean 0\.95"):
        retest(agreement=95, agreement_goal=0.85)


def test_a_sweep_to_a_cube_and_its_picture(tmp_path):
    axes = {"agreement": np.linspace(0.9, 0.99, 300), "agreement_goal": np.linspace(0.6, 0.85, 200)}
    with pytest.warns(sj.DesignWarning, match="Not verified: 60,000 cells"):
        retest(**axes, store=tmp_path / "retest.zarr")
    cube = sj.open_cube(tmp_path / "retest.zarr")
    xr.testing.assert_equal(cube.n_retest, retest(**axes, variables="n_retest").n_retest)
    assert cube.n_retest.long_name == "Specimens by the formula"
    axes = sj.plots.plot(cube)
    assert "Agreement" in axes[0, 0].get_xlabel() + axes[0, 0].get_ylabel()
    pytest.importorskip("matplotlib.pyplot").close(axes[0, 0].figure)


def test_a_verified_size_in_a_cube_and_its_paragraph(tmp_path):
    names = ["n_retest", "n_verified", "n_verified_power"]
    cube = retest(
        agreement=[0.93, 0.95], agreement_goal=0.85, variables=names, store=tmp_path / "v.zarr"
    )
    truth = binomial_power(cube.n_verified.values, cube.agreement.values, 0.85)
    assert (truth >= 0.8).all() and (cube.n_verified > cube.n_retest).any()
    np.testing.assert_allclose(cube.n_verified_power, truth, atol=0.015)
    size = int(cube.n_verified[1])
    assert Retest().paragraph(rows_of(cube)[1]) == (
        f"By simulation, {size} specimens show an agreement above 85%."
    )
