"""The verified size over a grid."""

import numpy as np
import pytest
import reference
import xarray as xr
from support import meaning, slow

import seds_jax as sj

VERIFIED = [
    "n_verified",
    "n_verified_power",
    "n_verified_type1_upper",
    "verified_by",
    "exact_power",
]
GRID = {"auc": [0.7, 0.9], "threshold": np.linspace(-1, 3, 9), "prevalence": [0.05, 0.2, 0.6]}


@pytest.mark.filterwarnings("ignore:The effect is below the null")
@pytest.mark.parametrize("null", [0, pytest.param([0, 0.05], marks=slow)])
def test_each_cell_is_what_exact_gives_for_it_alone(null):
    plans = {"alpha": [0.05, 0.001], "sides": [1, 2], "null": null, "estimand": ["RD", "HR"]}
    found = sj.sweep(**GRID, **plans, variables=VERIFIED)
    cells = found.to_dataframe().reset_index().sample(20, random_state=0)
    for cell in cells.to_dict("records"):
        alone = sj.exact(**{name: cell[name] for name in (*GRID, *plans)}, variables=VERIFIED)
        assert [float(alone[name]) for name in VERIFIED] == pytest.approx(
            [cell[name] for name in VERIFIED], abs=1e-10, nan_ok=True
        )
    assert cells.n_verified.notna().sum() > 15


def test_the_analysis_is_a_dimension_and_the_default_is_recorded():
    found = sj.sweep(
        se=0.6,
        sp=0.8,
        prevalence=0.05,
        estimand="HR",
        analysis=["wald", "fisher"],
        variables=VERIFIED,
    )
    for analysis, n in zip(("wald", "fisher"), found.n_verified.values, strict=True):
        truth = reference.true_power("logHR", 0.6, 0.8, 0.05, n, analysis=analysis)
        assert 0.8 <= truth == pytest.approx(float(found.n_verified_power.sel(analysis=analysis)))
    assert found.n_verified.dims == ("analysis",) and sj.sweep(**GRID).analysis == "mid_p"
    with pytest.warns(sj.DesignWarning, match="Wald's formula, whatever the analysis"):
        sj.sweep(**GRID, analysis="fisher", variables="n_final")


def test_a_cube_holds_the_same_and_resumes(tmp_path):
    grid = {**GRID, "threshold": np.linspace(-1, 3, 50), "estimand": "HR", "variables": VERIFIED}
    whole, path = sj.sweep(**grid), tmp_path / "verified.zarr"
    sj.sweep(**grid, store=path)
    chunks = sorted(each for each in (path / "n_verified" / "c").rglob("*") if each.is_file())
    chunks[0].unlink()
    kept = chunks[-1].stat().st_mtime_ns
    xr.testing.assert_allclose(sj.sweep(**grid, store=path, repair=True), whole, 0, 1e-10)
    assert len(chunks) > 1 and chunks[-1].stat().st_mtime_ns == kept


def test_a_screening_study_past_twenty_thousand_patients():
    design = {"se": 0.15, "sp": 0.95, "prevalence": 0.002}
    found = sj.sweep(**design, estimand="RR", analysis="wald", variables=["n_final", *VERIFIED])
    assert (found.n_final, found.exact_power.round(2), found.n_verified) == (21_063, 0.70, 28_256)
    before, at = (reference.true_power("logRR", *design.values(), n) for n in (28_255, 28_256))
    assert before < 0.8 < at and meaning(found.verified_by) == "enumeration"


@slow
def test_each_cell_says_what_verified_it_or_why_nothing_did():
    found = sj.sweep(
        se=[0.2, 0.3005, 0.31, 0.8], sp=0.7, prevalence=0.3, estimand="OR", variables=VERIFIED
    )
    assert meaning(found.verified_by) == ["nothing", "nothing", "expansion", "enumeration"]
    assert meaning(found.status) == ["no_better_than_chance", "too_large", "ok", "ok"]
    assert found.n_verified.isnull().values.tolist() == [True, True, False, False]
    censored = sj.sweep(
        se=0.8, sp=0.7, prevalence=0.3, censoring=[0, 0.1], estimand="HR", variables="verified_by"
    )
    assert meaning(censored.verified_by) == ["enumeration", "simulation"]


def test_a_design_past_the_limit_is_not_summed(monkeypatch):
    monkeypatch.setattr("seds_jax._power.table_sum.cohort.power_curves", pytest.fail)
    found = sj.exact(se=0.3005, sp=0.7, prevalence=0.3, estimand="OR", variables=VERIFIED)
    assert meaning(found.status) == "too_large"
