import numpy as np
import pytest
import reference
import xarray as xr
from scipy.special import ndtri
from support import CASE, ESTIMANDS, meaning, slow

import seds_jax as sj

pytestmark = pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")


def scenarios(count, seed):
    random = np.random.default_rng(seed)
    auc = np.append(random.uniform(0.55, 0.99, count - 2), [0.97, 0.95])
    prevalence = np.append(
        np.exp(random.uniform(np.log(0.002), np.log(0.9), count - 2)), [0.01, 0.3]
    )
    return {
        "auc": xr.DataArray(auc, dims="row"),
        "prevalence": xr.DataArray(prevalence, dims="row"),
    }


def thresholds(auc, count=40_000, sd_ratio=1):
    mean, reach = np.sqrt(1 + sd_ratio**2) * ndtri(auc), ndtri(0.999)
    return np.linspace(
        max(-reach, mean - sd_ratio * reach), min(reach, mean + sd_ratio * reach), count
    )


def cells(result):
    result = result if "estimand" in result.dims else result.expand_dims("estimand")
    return result.to_dataframe().reset_index().itertuples()


def test_no_scan_beats_the_efficiency_optimum_and_the_near_range_is_within_five_percent():
    found = sj.optimize(
        **scenarios(60, 0), variables=["threshold", "threshold_low", "threshold_high", "n_final"]
    )
    assert found.estimand.values.tolist() == ESTIMANDS
    assert (found.n_final[0, -1], meaning(found.status[0, -1])) == (265, "at_bound")
    for cell in cells(found):
        scan = thresholds(cell.auc)
        merit = reference.on_curve(cell.estimand, cell.auc, scan, cell.prevalence).efficiency
        best = reference.on_curve(
            cell.estimand, cell.auc, cell.threshold, cell.prevalence
        ).efficiency
        assert merit.max() < best * (1 + 1e-8), cell
        assert (cell.status == 4) == (merit.argmax() in (0, scan.size - 1)), cell
        worse = scan[merit < 0.95 * best]
        low, high = worse[worse < cell.threshold], worse[worse > cell.threshold]
        expected = low.max(initial=scan[0]), high.min(initial=scan[-1])
        assert (cell.threshold_low, cell.threshold_high) == pytest.approx(expected, abs=2e-4), cell


def test_no_scan_beats_the_least_final_size_and_the_floor_prefers_efficiency():
    found = sj.optimize(**scenarios(60, 1), objective="n_final", variables=["threshold", "n_final"])
    floored = 0
    for cell in cells(found):
        scan = reference.on_curve(cell.estimand, cell.auc, thresholds(cell.auc), cell.prevalence)
        best = reference.on_curve(cell.estimand, cell.auc, cell.threshold, cell.prevalence)
        floor = np.ceil(10 / cell.prevalence)
        assert cell.n_final <= np.ceil(scan.final).min(), cell
        assert best.final < max(scan.final.min(), floor) * (1 + 1e-8), cell
        if cell.n_final == floor:
            floored += 1
            assert scan.efficiency[scan.final <= floor].max() < best.efficiency * (1 + 1e-6), cell
    assert floored > 20


def test_predictive_limits_hold_on_an_improper_curve_and_one_infeasible_cell_stops_nothing():
    limits = {"min_ppv": 0.3, "min_npv": 0.9, "sd_ratio": 1.6, "objective": "d_efficiency"}
    found = sj.optimize(
        **scenarios(60, 2), **limits, estimand="RD", variables=["ppv", "npv", "d_efficiency"]
    )
    assert {"infeasible", "at_bound"} <= set(meaning(found.status))
    for cell in cells(found):
        scan = reference.on_curve(
            "RD", cell.auc, thresholds(cell.auc, sd_ratio=1.6), cell.prevalence, 1.6
        )
        allowed = (scan.p1 >= 0.3) & (1 - scan.p0 >= 0.9) & (scan.effect > 0)
        assert allowed.any() == (cell.status != 3) == np.isfinite(cell.ppv), cell
        if allowed.any():
            assert cell.ppv >= 0.3 and cell.npv >= 0.9
            assert scan.d_efficiency[allowed].max() < cell.d_efficiency * (1 + 1e-8), cell


def test_the_papers_best_threshold_and_limits_on_it():
    with pytest.warns(sj.DesignWarning, match="sparse cells"):
        best = sj.optimize(**CASE, estimand="logHR", analysis="wald")
    assert [best[name].round(2) for name in ("threshold", "se", "sp")] == [1.59, 0.42, 0.94]
    assert (best.n_wald, best.n_final, meaning(best.status), best.sparse) == (87, 139, "ok", 1)
    assert float(best.gain) == pytest.approx(
        best.efficiency / reference.design("logHR", **CASE).efficiency
    )
    limited = sj.optimize(**CASE, estimand="logHR", se_range=(0.7, 0.999))
    assert 0.7 <= limited.se < 0.7 + 1e-12 and meaning(limited.status) == "at_bound"
    apart = sj.optimize(**CASE, estimand="logHR", se_range=(0.9, 0.99), sp_range=(0.9, 0.99))
    assert meaning(apart.status) == "infeasible" and apart.threshold.isnull() and apart.se.isnull()


def test_the_papers_joint_optimum():
    best = sj.optimize(
        se=0.82,
        sp=0.68,
        prevalence_range=(0.01, 0.9),
        source_prevalence=0.072,
        estimand="logHR",
        variables=["prevalence", "se", "sp", "gain"],
    )
    assert [best.prevalence.round(3), best.se.round(2), best.sp.round(2), best.gain.round(2)] == [
        0.457,
        0.6,
        0.87,
        4.92,
    ]


@slow
def test_no_plane_of_designs_is_cheaper_than_the_joint_cost_optimum():
    found = sj.optimize(
        auc=[0.6, 0.8, 0.95],
        prevalence_range=(0.02, 0.8),
        source_prevalence=0.05,
        objective="cost",
        cost_per_patient=1000,
        cost_per_screen=[20, 300, 5000],
        estimand="logRR",
        variables=["threshold", "prevalence", "cost", "n_enrol"],
    )

    def unit_cost(cell, prevalence):
        return 1000 + cell.cost_per_screen * (
            np.maximum(prevalence / 0.05, (1 - prevalence) / 0.95) - 1
        )

    prevalence = np.append(np.geomspace(0.02, 0.8, 60), 0.05)
    for cell in cells(found):
        grid = {"auc": cell.auc, "threshold": np.linspace(-1, 3, 81), "prevalence": prevalence}
        plane = sj.sweep(**grid, estimand="logRR").n_refined.values
        least = np.nanmin(plane * unit_cost(cell, prevalence))
        assert (cell.n_enrol - 1) * unit_cost(cell, cell.prevalence) < least * (1 + 1e-5)
        assert cell.cost == pytest.approx(cell.n_enrol * unit_cost(cell, cell.prevalence))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"se_range": (0.9, 0.7)}, "se_range runs from 0.9 down to 0.7"),
        (
            {"se_range": (0.1, 0.4), "sp_range": (0.1, 0.5)},
            "se_range ends at 0.4 and sp_range at 0.5",
        ),
        ({"sp_range": (70, 90)}, "sp_range must be .* did you mean 0.7"),
        ({"se_range": 0.7}, "pair"),
        ({"prevalence_range": (0.1, 0.5)}, "source_prevalence"),
        ({"auc": 0.8}, "not both"),
        ({"se": 0.2}, "no better than chance"),
        ({"objective": "cost"}, "cost_per_patient"),
        ({"cost_per_patient": 1, "cost_per_screen": 1}, "source_prevalence"),
        ({"objective": "size"}, "unknown objective"),
    ],
)
def test_contradictions_are_named(changes, message):
    with pytest.raises(sj.InputError, match=message):
        sj.optimize(**{**CASE, **changes})
