import numpy as np
import pytest
import reference
import xarray as xr
from scipy import stats
from support import meaning

import seds_jax as sj

RATES = ("se", "sp", "prevalence")


@pytest.fixture(scope="module")
def boxes():
    """Three known boxes, then random ones."""
    random = np.random.default_rng(4)
    low = random.uniform([0.52, 0.52, 0.01], [0.9, 0.9, 0.5], (20, 3))
    high = low + random.uniform(0, 0.99 - low)
    low[:3] = [0.94, 0.87, 0.26], [0.4, 0.5, 0.1], [0.99, 0.03, 0.072]
    high[:3] = [0.97, 0.99, 0.53], [0.9, 0.9, 0.2], [0.9999, 0.08, 0.072]
    ranges = {
        f"{rate}_range": [xr.DataArray(end[:, i], dims="box") for end in (low, high)]
        for i, rate in enumerate(RATES)
    }
    return low, high, sj.envelope(**ranges, estimand=["RD", "logHR"], rule="final")


def test_the_worst_case_is_inside_the_box(boxes):
    found = boxes[2].sel(estimand="RD", box=0)
    assert (found.n_max, found.prevalence_at_max.round(3)) == (166, 0.407)


def test_no_size_covers_chance_or_a_pole(boxes):
    found = boxes[2].sel(estimand="RD", box=[1, 2])
    assert meaning(found.status) == ["no_better_than_chance", "infeasible"]
    assert found.n_max.isnull().all() and found.n_min.notnull().all()


def test_no_point_of_a_dense_lattice_is_outside_the_envelope(boxes):
    low, high, found = boxes
    cells = found.isel(box=slice(3, None)).assign_coords(box=range(3, 20)).to_dataframe()
    for (estimand, box), cell in cells.iterrows():
        lattice = np.meshgrid(*np.linspace(low[box], high[box], 60).T, sparse=True)
        sizes = reference.design(estimand, *lattice).final
        at = [
            reference.design(estimand, *(cell[f"{r}_at_{end}"] for r in RATES)).final
            for end in ("min", "max")
        ]
        assert at[0] <= sizes.min() * (1 + 1e-4) and at[1] >= sizes.max() * (1 - 1e-6), cell
        assert [cell.n_min, cell.n_max] == np.ceil(np.array(at) - 1e-9).tolist()


def test_pilot_counts_give_the_joint_score_region():
    found = sj.envelope(
        tp=58, fn=13, fp=292, tn=618, prevalence=0.072, estimand="logHR", rule="wald"
    )
    se, sp = np.meshgrid(np.linspace(0.6, 0.95, 900), np.linspace(0.6, 0.75, 900))
    score = (58 - 71 * se) ** 2 / (71 * se * (1 - se)) + (618 - 910 * sp) ** 2 / (
        910 * sp * (1 - sp)
    )
    sizes = reference.design("logHR", se, sp, 0.072).wald[score <= stats.chi2.ppf(0.95, 2)]
    assert (found.n_min, found.n_max) == (np.ceil(sizes.min()), np.ceil(sizes.max()))
    perfect = sj.envelope(
        tp=30, fn=0, fp=292, tn=618, prevalence=0.072, estimand="logHR", rule="wald"
    )
    assert (meaning(perfect.status), perfect.se_at_max) == ("at_bound", 0.999)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"se": 0.8}, "give sp_range"),
        ({"tp": 3, "fn": 1, "fp": 2}, "tn is required"),
        ({"tp": 0, "fn": 0, "fp": 2, "tn": 9}, "nobody with the event"),
    ],
)
def test_an_incomplete_region_is_refused(given, message):
    with pytest.raises(sj.InputError, match=message):
        sj.envelope(**given, prevalence=0.1)


def test_the_rd_bounds_are_attained_and_no_test_is_below_them():
    prevalence, se = [0.05, 0.5, 0.9], np.linspace(0.7001, 0.9999, 3000)
    found = sj.rd_bounds(youden=0.7, prevalence=prevalence)
    scan = np.array([reference.design("RD", se, 1.7 - se, p).effect for p in prevalence])
    np.testing.assert_allclose(found.rd_min, scan.min(axis=1), rtol=1e-3)
    np.testing.assert_allclose(found.se_at_min, se[scan.argmin(axis=1)], atol=2e-4)
    np.testing.assert_allclose(found.se_at_min + found.sp_at_min, 1.7)
    assert (found.rd_min <= scan.min(axis=1) + 1e-15).all() and (found.rd_max == 1).all()
