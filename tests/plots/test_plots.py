import warnings

import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.collections import LineCollection
from scipy.special import ndtri
from support import CASE, ROOT, unfinish

import seds_jax as sj
from seds_jax._vocabulary.inputs import ANALYSES

matplotlib.use("Agg")
equal = np.testing.assert_array_equal


@pytest.fixture(autouse=True)
def drawn_and_closed():
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
    pyplot.close("all")


def line(ax, label):
    return next(each for each in ax.lines if each.get_label() == label)


def legend(ax):
    return [text.get_text() for text in ax.figure.legends[0].get_texts()]


def test_a_surface_draws_the_cube_its_contours_its_ridge_and_the_mark(whole_atlas):
    cube = sj.open_cube(whole_atlas)
    axes = sj.plots.plot(cube, mark={"prevalence": 0.1, "threshold": 2})
    ax, part = axes[1, 2], cube.sel(estimand="logRR", auc=0.75).load()
    assert (
        axes.shape == (2, 4)
        and ax.get_title() == "logRR, AUC 0.75"
        and ax.get_xlabel() == "Prevalence"
    )
    equal(ax.collections[0].get_array(), part.n_final)
    equal(
        line(ax, "Most efficient operating point").get_ydata(), part.efficiency.idxmax("threshold")
    )
    equal(line(ax, "Marked design").get_xydata(), [[0.1, 2]])
    contours = [each for each in ax.collections if isinstance(each, LineCollection)]
    assert len(contours) == len(ax.texts) > 4
    for contour, text in zip(contours, ax.texts, strict=True):
        (x, y), words = contour.get_segments()[0].T, text.get_text()
        if words.startswith("Sp "):
            np.testing.assert_allclose(y, ndtri(float(words[3:])), atol=1e-3)
        else:
            along = part.n_final.interp(prevalence=xr.DataArray(x), threshold=xr.DataArray(y))
            np.testing.assert_allclose(along, float(words.replace(",", "")), rtol=1e-6)
    assert axes[0, 0].collections[0].get_array().mask.all() and "No answer" in legend(ax)


def test_overrides_and_the_callers_own_axes(whole_atlas):
    cube, own = sj.open_cube(whole_atlas), pyplot.subplots()[1]
    how = {
        "variable": "efficiency",
        "x": "threshold",
        "y": "auc",
        "select": {"estimand": "rr", "prevalence": 0.25},
    }
    assert sj.plots.plot(cube, **how, axes=own)[0, 0] is own
    equal(
        own.collections[0].get_array().filled(np.nan),
        cube.efficiency.sel(estimand="logRR", prevalence=0.25),
    )
    with pytest.raises(sj.InputError, match="needs 2 x 4 axes"):
        sj.plots.plot(cube, axes=own)


def test_lines_bars_elasticities_and_the_two_criteria():
    names = ["n_final", "n_wald", "n_precision", "elasticity_se", "elasticity_sp"]
    found = sj.sweep(**{**CASE, "se": [0.2, 0.5, 0.82]}, estimand="RD", variables=names)
    ax = sj.plots.plot(found)[0, 0]
    equal(ax.lines[0].get_xydata().T, [found.se, found.n_final])
    assert "No answer" in legend(ax)
    equal(
        [each.get_ydata() for each in sj.plots.plot(found, kind="criteria")[0, 0].lines],
        [found.n_wald, found.n_precision],
    )
    one = found.sel(se=0.82)
    assert [bar.get_width() for bar in sj.plots.plot(one)[0, 0].patches] == [155, 160]
    widths = [bar.get_width() for bar in sj.plots.plot(one, kind="elasticity")[0, 0].patches]
    equal(widths, [one.elasticity_se, one.elasticity_sp])


def test_power_against_n_shows_the_formula_beside_the_exact_value():
    found = sj.exact(**CASE, n=[100, 140, 180], estimand="RD")
    exact, formula, target = sj.plots.plot(found)[0, 0].lines
    equal([exact.get_ydata(), formula.get_ydata()], [found.exact_power, found.formula_power])
    assert target.get_ydata()[0] == 0.8


def test_the_feasible_region_is_drawn_in_roc_space():
    found = sj.boundary(
        n=[150, 400], sp=[0.7, 0.8, 0.9], prevalence=0.072, estimand="RD", rule="wald"
    )
    ax = sj.plots.plot(found)[0, 0]
    for band, n in zip(ax.collections, (150, 400), strict=True):
        at = found.sel(n=n)
        corners = {
            (1 - sp, se)
            for end in (at.se_min, at.se_max)
            for sp, se in zip(at.sp.values, end.values, strict=True)
        }
        assert (
            set(map(tuple, band.get_paths()[0].vertices)) == corners
            and band.get_label() == f"n = {n}"
        )


def test_the_simulations_four_panels():
    found = sj.simulate(**{**CASE, "se": [0.6, 0.8]}, n=200, estimand="RD", replicates=200)
    axes = sj.plots.plot(found)[:, 0]
    for ax, name, ideal in zip(
        axes,
        ("relative_bias", "se_calibration", "coverage", "empirical_power"),
        (0, 1, 0.95, 0.8),
        strict=True,
    ):
        equal(ax.lines[0].get_xydata().T, [found.effect, found[name]])
        assert ax.lines[-1].get_ydata()[0] == ideal


def test_a_pilots_roc_fit_and_sizes():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sj.DesignWarning)
        example = ROOT / "scripts" / "examples" / "synthetic-pilot.csv"
        found = sj.pilot(
            example,
            score="marker",
            outcome="relapse",
            estimand="RD",
            bootstrap=20,
            variables="n_final",
        )
    roc, sizes = sj.plots.plot(found)[0]
    equal(roc.lines[0].get_xydata()[:-1].T, [1 - found.sp, found.se])
    x, y = roc.lines[1].get_xydata()[::-1].T
    np.testing.assert_allclose(np.interp(1 - found.fitted_sp, x, y), found.fitted_se, atol=1e-3)
    equal(sizes.lines[0].get_xydata().T, [found.cutoff, found.n_final])
    assert sizes.lines[1].get_xdata()[0] == found.recommended_cutoff


def test_users_labels_are_not_read_as_mathematics():
    se = xr.DataArray([0.7, 0.8], {"plan": [r"$\bad$", "b"]})
    ax = sj.plots.plot(sj.sweep(**{**CASE, "se": se}, estimand="RD"))[0, 0]
    assert ax.get_xticklabels()[0].get_text() == r"\$\bad\$"


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
def test_the_command_writes_each_format(suffix, start, seds, atlas):
    out = atlas.with_name(f"figure.{suffix}")
    unfinish(atlas)
    assert "unfinished" in seds("plot", atlas, "--out", out)[2]
    assert seds("plot --partial --select auc=0.75,estimand=RD", atlas, "--out", out)[0] == 0
    assert out.read_bytes().startswith(start)
    assert "already exists" in seds("plot", atlas, "--out", out)[2]


def test_every_analysis_has_its_name_in_the_simulations_legend():
    found = sj.simulate(**CASE, n=200, estimand="RD", replicates=200)
    found = found.drop_vars("analysis").expand_dims(analysis=list(ANALYSES))
    legend = sj.plots.plot(found).flat[0].figure.legends[0]
    assert [text.get_text() for text in legend.texts] == list(ANALYSES.values())


def test_a_mark_that_names_a_panel_is_on_that_panel_alone():
    axis = np.linspace(0.1, 0.9, 9)
    found = sj.sweep(auc=[0.7, 0.8, 0.9], se=axis, prevalence=axis, estimand="RD")
    axes = sj.plots.plot(found, mark={"auc": 0.81, "se": 0.8, "prevalence": 0.2}).flat
    assert ["Marked design" in ax.get_legend_handles_labels()[1] for ax in axes] == [0, 1, 0]


def test_a_default_sweep_is_drawn_by_its_refined_size_and_not_called_verified():
    grid = {"threshold": np.linspace(-1, 2, 12), "prevalence": np.linspace(0.05, 0.3, 12)}
    found = sj.sweep(auc=0.7, **grid, estimand="HR")
    ax = sj.plots.plot(found)[0, 0]
    equal(ax.collections[0].get_array(), found.n_refined)
    assert "Least refined size" in legend(ax) and "verified" not in " ".join(legend(ax))
