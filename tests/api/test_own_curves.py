"""Users' ROC curves and objectives, against dense scans that use NumPy and SciPy alone."""

import json
import runpy

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from jax.scipy.special import ndtr
from scipy import special
from support import ROOT, meaning, slow

import seds_jax as sj
from seds_jax import core

pytestmark = pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")
HR = {"prevalence": 0.1, "estimand": "logHR"}
TABLE = pd.DataFrame(
    {
        "cutoff": [-np.inf, 1, 2, 5, 10, 20, np.inf],
        "se": [1, 0.95, 0.8, 0.7, 0.45, 0.2, 0],
        "sp": [0, 0.3, 0.62, 0.8, 0.95, 0.99, 1],
    }
)
INNER = TABLE[1:-1]
KNOTS = np.array([0, 1, 2, 3, 4, 5, 6.0])


def efficiency(se, sp, p=0.1):
    tau = se * p + (1 - sp) * (1 - p)
    risks = se * p / tau, (1 - se) * p / (1 - tau)
    terms = [r / (1 - r) / np.log1p(-r) ** 2 for r in risks]
    effect = np.log(np.log1p(-risks[0]) / np.log1p(-risks[1]))
    return effect**2 / (terms[0] / tau + terms[1] / (1 - tau))


def shedding(t, share, xp=jnp, cdf=ndtr):
    return share * cdf(2.5 - t) + (1 - share) * cdf(-t), cdf(t)


def two_peaks(t, share, xp=jnp, cdf=ndtr):
    se = share * cdf((2.8 - t) * 9) + (0.93 - share) * cdf((0.4 - t) * 9) + 0.07 * cdf(-2 - t)
    return se, cdf(t)


def kinks_and_flats(t, share, xp=jnp, cdf=ndtr):
    se = xp.interp(t, KNOTS, np.array([1, 0.9, 0.9, 0.6, 0.6, 0.3, 0]))
    return se**share, xp.interp(t, KNOTS, np.array([0, 0.3, 0.6, 0.8, 0.8, 0.97, 1]))


def mostly_zero(t, share, xp=jnp, cdf=ndtr):
    """A skewed marker in its own units, which most patients lack."""
    log = xp.log(xp.maximum(t, 1e-300))
    return xp.where(t > 0, share * cdf((1 - log) / 2), 1), xp.where(
        t > 0, 1 - 0.2 * cdf(-2 - log), 0
    )


def test_the_check_values():
    best = sj.optimize(roc=shedding, roc_inputs={"share": [0.5, 0.7]}, **HR)
    np.testing.assert_allclose(best.threshold, [2.1986, 2.1533], atol=5e-5)
    np.testing.assert_allclose(best.efficiency, [0.158117, 0.225685], atol=5e-7)
    same = sj.design(se=best.se, sp=best.sp, **HR)
    assert (best.n_verified == same.n_verified).all()
    assert best.threshold.long_name == "Threshold" and "sd_ratio" not in best.coords


@pytest.mark.parametrize(
    ("curve", "shares", "ends"),
    [
        (two_peaks, np.linspace(0.05, 0.4, 15), (-6, 6)),
        (kinks_and_flats, np.linspace(0.3, 3, 15), (0, 6)),
        (mostly_zero, np.linspace(0.3, 0.9, 7), (-5, 1e5)),
    ],
)
def test_awkward_curves_against_a_dense_scan(curve, shares, ends):
    best = sj.optimize(
        roc=curve,
        roc_inputs={"share": shares},
        threshold_range=ends,
        se_range=([0.001, 0.5], 0.999),
        variables=["threshold", "efficiency"],
        **HR,
    )
    t = np.union1d(np.linspace(*ends, 120_001), np.geomspace(1e-9, ends[1], 50_000))
    for share in shares:
        se, sp = curve(t, share, np, special.ndtr)
        for least in (0.001, 0.5):
            found = best.sel(share=share, se_from=least)
            allowed = (se >= least) & (se <= 0.999) & (abs(sp - 0.5) <= 0.499) & (se + sp > 1)
            if not allowed.any():
                assert meaning(found.status) == "infeasible"
                continue
            most = efficiency(se[allowed], sp[allowed]).max()
            assert most * (1 - 1e-9) <= found.efficiency <= most * 1.001
            there = curve(float(found.threshold), share, np, special.ndtr)
            assert efficiency(*there) == pytest.approx(float(found.efficiency), rel=1e-9)
    if curve is two_peaks:
        assert np.ptp(best.threshold.sel(se_from=0.001).values) > 2


@slow
@pytest.mark.parametrize(
    "more",
    [
        {"objective": "n_final", "min_ppv": 0.3, **HR},
        {"objective": "n_verified", **HR},
        {"objective": "n_goals", "se_goal": 0.5, "sp_goal": 0.6, "prevalence": 0.2},
        pytest.param({"estimand": "logHR", "prevalence_range": (0.05, 0.7)}, marks=slow),
    ],
)
def test_the_binormal_curve_is_one_such_curve(more):
    def binormal(threshold, auc):
        point = core.binormal(auc, threshold)
        return point.se, point.sp

    ours = sj.optimize(auc=0.8, **more)
    theirs = sj.optimize(roc=binormal, roc_inputs={"auc": 0.8}, **more)
    if more.get("objective") == "n_verified":
        assert abs(ours.n_verified - theirs.n_verified) <= 1
    else:
        for name in ("threshold", "threshold_low", "threshold_high", "n_verified", "status"):
            np.testing.assert_allclose(theirs[name], ours[name], atol=1e-4)


@pytest.mark.parametrize(
    ("function", "more"),
    [
        (sj.design, HR),
        (sj.sweep, {**HR, "variables": "n_verified"}),
        (sj.goals, {"prevalence": 0.3, "se_goal": 0.1}),
    ],
)
def test_a_table_gives_a_dimension_and_its_ends_a_status(function, more):
    found = function(roc=TABLE, **more)
    assert found.status.dims == ("cutoff",) and list(found.cutoff) == list(TABLE.cutoff)
    assert {meaning(found.status[end]) for end in (0, -1)} == {"out_of_range"}
    assert found.n_verified[[0, -1]].isnull().all()
    rates = {rate: xr.DataArray(INNER[rate], dims="row") for rate in ("se", "sp")}
    np.testing.assert_array_equal(found.n_verified[1:-1], function(**rates, **more).n_verified)


def test_the_best_row_of_a_table():
    shuffled = TABLE.sample(frac=1, random_state=0)
    best = sj.optimize(roc=shuffled, se_range=([0.001, 0.7, 0.99], 0.999), **HR)
    assert INNER.cutoff[efficiency(INNER.se, INNER.sp).idxmax()] == 10
    np.testing.assert_array_equal(best.cutoff, [10, 5, np.nan])
    assert list(map(meaning, best.status)) == ["ok", "at_bound", "infeasible"]
    every = sj.design(roc=TABLE, **HR)
    assert best.n_verified[1] == every.n_verified.sel(cutoff=5)
    assert sj.optimize(roc=TABLE, threshold_range=(0, 2), **HR).cutoff == 2


@pytest.fixture(scope="module")
def pilot(tmp_path_factory):
    path = tmp_path_factory.mktemp("roc") / "pilot.zarr"
    data = ROOT / "scripts/examples/synthetic-pilot.csv"
    return sj.pilot(
        data, score="marker", outcome="relapse", estimand="HR", bootstrap=20, store=path
    )


@slow
def test_a_pilot_is_a_curve(pilot, seds):
    more = {"prevalence": [0.03, 0.2], "estimand": "logHR", "min_events": 0}
    every = sj.sweep(roc=pilot, **more, variables="n_verified")
    inside = (abs(every.se - 0.5) < 0.499) & (abs(every.sp - 0.5) < 0.499)
    with pytest.warns(sj.DesignWarning, match="chance flatters"):
        best = sj.optimize(roc=pilot, **more, objective="n_verified")
    assert (best.n_verified == every.n_verified.where(inside).min("cutoff")).all()
    assert (best.n_verified == every.n_verified.sel(cutoff=best.cutoff)).all()
    assert (best.cutoff_low <= best.cutoff).all() and (best.cutoff <= best.cutoff_high).all()
    path = pilot.encoding["source"]
    said = json.loads(seds("design --prevalence 0.2 --estimand HR --json --roc", path)[1])
    assert len(said["rows"]) == pilot.cutoff.size and "chance flatters" in str(said["warnings"])
    assert (
        "would replace" in seds("sweep --prevalence 0.2 --overwrite --roc", path, "--out", path)[2]
    )


def test_a_file_as_r_writes_it(seds, tmp_path):
    text = TABLE.set_axis(["threshold", "Sensitivity", "Specificity"], axis=1)
    (path := tmp_path / "roc.csv").write_text(
        text.to_csv(sep=";", decimal=",").replace("inf", "Inf")
    )
    assert "Score cutoff 10 " in " ".join(
        seds("optimize --prevalence 0.1 --estimand HR --roc", path)[1].split()
    )
    cube = tmp_path / "a.zarr"
    assert seds("sweep --prevalence 0.1:0.5:6 --roc", path, "--out", cube)[0] == 0
    assert seds("plot", cube, "--select cutoff=2,5 --out", tmp_path / "a.png")[0] == 0
    assert (
        "would replace" in seds("design --prevalence 0.1 --overwrite --roc", path, "--out", path)[2]
    )


def scanned(cost, auc=0.85):
    t = np.linspace(-3, 3.09, 200_001)
    se, sp = special.ndtr(2**0.5 * special.ndtri(auc) - t), special.ndtr(t)
    n = (special.ndtri(0.975) + special.ndtri(0.8)) ** 2 / efficiency(se, sp)
    values = np.where(se <= 0.999, cost(n, se, sp, t), np.inf)
    return t[values.argmin()], values.min()


@pytest.mark.parametrize(
    "cost",
    [
        lambda n, se, sp, t: n * (100 + 0.1 * (1 - se) * 5000),
        lambda n, se, sp, t: abs(se - 0.83) - 4,  # a kink, and negative
        lambda n, se, sp, t: ((t - 0.2) * (t - 2)) ** 2 - 0.01 * t,  # two peaks
        lambda n, se, sp, t: 1e-12 * n,
    ],
)
def test_an_objective_against_a_dense_scan(cost):
    best = sj.optimize(auc=0.85, **HR, objective=lambda d: cost(d.n_wald, d.se, d.sp, d.threshold))
    threshold, least = scanned(cost)
    assert float(best.threshold) == pytest.approx(threshold, abs=1e-4)
    assert float(best.objective_value) == pytest.approx(least, rel=1e-5)
    assert best.n_verified == sj.design(auc=0.85, threshold=best.threshold, **HR).n_verified


def test_a_flat_objective_takes_the_most_efficient_point():
    more = {"auc": 0.95, "dropout": 0.2, "cost_per_patient": 3, **HR}
    own = sj.optimize(**more, objective=lambda d: d.cost)
    assert float(own.objective_value) == pytest.approx(375) and own.n_verified >= 100
    assert float(own.threshold) == pytest.approx(float(sj.optimize(**more).threshold), abs=1e-2)


def test_an_objective_on_a_table_with_axes_and_with_goals():
    def burden(d):
        return d.n_goals * d.power + d.cutoff

    more = {"roc": TABLE, "prevalence": [0.1, 0.4], "se_goal": 0.3, "sp_goal": 0.5}
    every = sj.goals(**more)
    best = sj.optimize(**more, objective=burden)
    np.testing.assert_array_equal(best.cutoff, burden(every).idxmin("cutoff"))


MISSED = 1.0


def missed(d):
    return (1 - d.sp) + MISSED * (1 - d.se)


def test_no_cache_and_no_cube_mixes_up_two_functions(tmp_path, monkeypatch):
    more = {"auc": 0.8, **HR, "variables": "threshold"}
    mean = 2**0.5 * special.ndtri(0.8)
    for weight in (1.0, 2.0, 1.0):  # one function, whose global changes
        monkeypatch.setitem(globals(), "MISSED", weight)
        found = sj.optimize(**more, objective=missed).threshold
        assert float(found) == pytest.approx(mean / 2 - np.log(weight) / mean, abs=1e-6)

    def tabled(values):  # the constants are inside a jit, where no printed trace shows them
        inner = jax.jit(lambda t: jnp.interp(t, KNOTS, values))
        return lambda d: inner(d.threshold)

    valleys = [tabled(np.abs(KNOTS - bottom) + 1) for bottom in (1, 2)]
    for bottom, objective in zip((1, 2), valleys, strict=True):
        assert abs(sj.optimize(**more, objective=objective).threshold - bottom) < 1e-6
    sj.optimize(**more, objective=valleys[0], store=tmp_path / "a.zarr")
    (tmp_path / "a.zarr/status/c").unlink()
    with pytest.raises(sj.CubeError, match="objective for logHR is"):
        sj.optimize(**more, objective=valleys[1], store=tmp_path / "a.zarr")
    again = tabled(np.abs(KNOTS - 1) + 1)
    assert abs(sj.optimize(**more, objective=again, store=tmp_path / "a.zarr").threshold - 1) < 1e-6
    sj.optimize(roc=TABLE, **HR, variables="cutoff", store=tmp_path / "b.zarr")
    with pytest.raises(sj.CubeError, match="roc digest is"):
        sj.optimize(roc=INNER, **HR, variables="cutoff", store=tmp_path / "b.zarr")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"auc": 0.8, "objective": lambda d: d.n_final if d.se > 0.5 else 0}, "cannot be traced"),
        ({"auc": 0.8, "objective": lambda d: np.log(d.n_final)}, "cannot be traced"),
        ({"auc": 0.8, "objective": lambda d: jnp.log(-d.n_final)}, "gives NaN"),
        ({"auc": 0.8, "objective": lambda d: d.n_finl}, "did you mean 'n_final'"),
        ({"auc": 0.8, "objective": lambda d: d.n_verified}, "has no derivative"),
        ({"auc": 0.8, "objective": lambda d: (d.se, d.sp)}, "must return one number"),
        ({"auc": 0.8, "objective": lambda d: None}, "must return one number"),
        ({"roc": lambda t: (special.ndtr(1 - t), special.ndtr(t))}, "cannot be traced"),
        ({"roc": shedding}, "missing 1 required"),
        ({"roc": lambda t: (t * jnp.nan, t)}, "NaN throughout"),
        ({"roc": lambda t: (100 * ndtr(1 - t), ndtr(t))}, "a rate is from 0 to 1"),
        ({"roc": lambda t: (ndtr(1 - t), ndtr(-t))}, "1 - specificity"),
        ({"roc": lambda t: (ndtr(1 - t / 50), ndtr(t / 50))}, "give threshold_range"),
        ({"roc": lambda t, tau: shedding(t, tau), "roc_inputs": {"tau": 0.5}}, "rename it"),
        ({"roc": TABLE, "auc": 0.8}, "takes no auc"),
        ({"roc": TABLE, "roc_inputs": {"a": 1}}, "parameters of a function"),
        ({"roc": TABLE.assign(se=TABLE.se * 99)}, "row 0, column 'se'.*both in per cent"),
        ({"roc": TABLE.assign(sp=1 - TABLE.sp)}, "1 - specificity"),
        ({"roc": TABLE.assign(cutoff=1)}, "there twice"),
        ({"roc": TABLE.drop(columns="sp")}, "has no column sp"),
        ({"roc": TABLE, "threshold_range": (2, 1)}, "swap its ends"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises(sj.InputError, match=message):
        sj.optimize(**given, **HR)


@slow
def test_the_example_script(capsys):
    found = runpy.run_path(str(ROOT / "scripts/examples/cheapest_cutoff.py"))
    assert (found["best"].cost == found["cost"].min("cutoff")).all()
    assert "chance flatters" in capsys.readouterr().out
