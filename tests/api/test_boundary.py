import numpy as np
import pytest
import reference
import xarray as xr
from scipy.special import expit, logit, ndtri
from support import meaning, slow

import seds_jax as sj

CASE = {"sp": 0.68, "prevalence": 0.072, "estimand": "logHR", "rule": "wald"}


def test_the_case_studys_intervals():
    found = [sj.boundary(n=n, **CASE) for n in (155, 300, 100)]
    assert [(f.se_min.round(4), f.se_max.round(4)) for f in found[:2]] == [
        (0.8175, 0.9215),
        (0.6341, 0.9835),
    ]
    assert float(found[0].effect) == pytest.approx(
        reference.design("logHR", float(found[0].se_min), 0.68, 0.072).effect
    )
    none = found[2]
    assert (meaning(none.status), meaning(none.reason)) == ("infeasible", "too_little_power")
    assert none.best_power.round(3) == 0.639 and none.se_min.isnull() and none.intervals == 0


def test_slopes_match_differences():
    def least(n=300, sp=0.68):
        return float(sj.boundary(**{**CASE, "n": n, "sp": sp}).se_min)

    found = sj.boundary(n=300, **CASE)
    assert float(found.slope) == pytest.approx(
        (least(sp=0.68001) - least(sp=0.67999)) / 2e-5, rel=1e-5
    )
    assert float(found.slope_n) == pytest.approx((least(n=301) - least(n=299)) / 2, rel=1e-4)


def test_limits_are_flagged_and_never_passed_off_as_roots():
    cut = sj.boundary(n=300, **CASE, se_range=(0.7, 0.9))
    assert (float(cut.se_min), float(cut.se_max)) == pytest.approx((0.7, 0.9))
    assert meaning(cut.status) == "at_bound"
    by_npv = sj.boundary(n=300, **CASE, min_npv=0.98)
    assert float(by_npv.se_min) == pytest.approx(1 - 0.68 * 0.928 * (1 / 0.98 - 1) / 0.072)
    assert meaning(by_npv.status) == "at_bound"
    outside = sj.boundary(n=300, **CASE, sp_range=(0.8, 0.9))
    assert (meaning(outside.status), meaning(outside.reason)) == ("infeasible", "outside_limits")


@pytest.mark.parametrize(
    ("given", "sought", "estimands"),
    [("sp", "se", ["RD", "logHR"]), ("se", "sp", ["logRR", "logOR"])],
)
def test_boundaries_match_a_dense_scan(given, sought, estimands):
    random = np.random.default_rng(3)
    prevalence = np.append(np.exp(random.uniform(np.log(0.002), np.log(0.9), 119)), 0.072)
    inputs = {
        "prevalence": prevalence,
        given: np.append(random.uniform(0.03, 0.995, 119), 0.052),
        "n": np.append(np.ceil(np.exp(random.uniform(2, 6, 119)) / prevalence[:-1]), 3000),
    }
    found = sj.boundary(
        **{k: xr.DataArray(v, dims="row") for k, v in inputs.items()},
        estimand=estimands,
        rule="final",
    )
    for cell in found.to_dataframe().reset_index().to_dict("records"):
        scan = expit(np.linspace(1e-4 - logit(cell[given]), logit(0.999), 40_000))
        d = reference.design(
            cell["estimand"], **{given: cell[given], sought: scan}, prevalence=cell["prevalence"]
        )
        enough = d.final <= cell["n"]
        edges = np.flatnonzero(np.diff(enough, prepend=False, append=False))
        assert cell["intervals"] == edges.size / 2, cell
        assert (cell["status"] == 3) == (not enough.any()), cell
        if enough.any():
            ends = cell[f"{sought}_min"], cell[f"{sought}_max"]
            assert ends == pytest.approx((scan[edges[0]], scan[edges[1] - 1]), abs=1e-4), cell
    assert {"none", "events_floor", "too_little_power"} <= set(meaning(found.reason[0]))


@pytest.mark.parametrize("limit", [{}, {"min_npv": 0.995}])
def test_the_best_power_is_that_of_a_dense_scan(limit):
    found = sj.boundary(n=100, **CASE, **limit)
    least = 1 - 0.68 * 0.928 * (1 / 0.995 - 1) / 0.072 if limit else 0.5
    efficiency = reference.design(
        "logHR", np.linspace(least, 0.999, 200_000), 0.68, 0.072
    ).efficiency
    mean = np.sqrt(100 * efficiency.max())
    best = reference.ndtr(np.array([mean, -mean]) - ndtri(0.975)).sum()
    assert (efficiency.argmax() == 0) == bool(limit)
    assert float(found.best_power) == pytest.approx(best, abs=1e-6 if limit else 1e-9)


@slow
def test_the_least_auc_matches_a_scan_of_the_roc_plane():
    found = sj.boundary(
        n=[20, 100, 155, 156, 2000],
        prevalence=0.072,
        estimand="logRR",
        se_range=(0.6, 0.999),
        rule="final",
    )
    assert meaning(found.reason) == ["too_little_power", "events_floor", "none", "none", "none"]
    se, sp = np.meshgrid(np.linspace(0.6, 0.999, 1500), np.linspace(0.0012, 0.999, 1501))
    better = se + sp > 1.0001
    se, sp = se[better], sp[better]
    d, separation = reference.design("logRR", se, sp, 0.072), ndtri(se) + ndtri(sp)
    for n in (155, 2000):
        at = found.sel(n=n)
        assert 0 <= separation[d.final <= n].min() - 2**0.5 * ndtri(float(at.auc_min)) < 2e-3
        assert reference.on_curve(
            "logRR", float(at.auc_min), float(at.threshold), 0.072
        ).final == pytest.approx(n)
    assert float(found.slope_n[2]) == pytest.approx(float(found.auc_min.diff("n")[2]), rel=0.02)
    best = reference.ndtr(np.sqrt(20 * d.efficiency.max()) - ndtri(0.975))
    assert float(found.best_power[0]) == pytest.approx(best, abs=1e-3)


def test_se_and_sp_together_are_refused():
    with pytest.raises(sj.InputError, match="use design"):
        sj.boundary(n=100, se=0.8, **CASE)


@slow
def test_an_axis_that_the_search_does_not_depend_on():
    found = sj.boundary(n=155, **{**CASE, "estimand": "RD"}, min_events=range(300))
    assert np.unique(found.se_min).size == 1 and found.se_min[0].round(2) == 0.82
