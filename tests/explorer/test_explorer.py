"""The explorer in a browser: as an exported file with the network off, and as served."""

import json
import shlex
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from playwright.sync_api import expect
from scipy.special import ndtr, ndtri
from support import CASE_FLAGS, ROOT, slow, slow_if, unfinish

import seds_jax as sj
from seds_jax import _cli

pytestmark = pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")
BOTH = pytest.mark.parametrize("how", ["file", "served"])


@slow
@BOTH
def test_a_visit(how, visit, page, whole_atlas):
    cube, at = sj.open_cube(whole_atlas), visit(whole_atlas, how=how)
    assert at.number("auc") == 0.75 and "unverified" in page.inner_text("#lead")
    at.slider("auc").press("ArrowRight")
    expect(page.locator("#map .gtitle")).to_contain_text("risk difference, AUC 0.875")
    assert page.get_by_role("slider", name="AUC").get_attribute("aria-valuetext") == "0.875"
    se, threshold = at.number("se"), at.number("threshold")
    page.get_by_role("slider", name="Sensitivity").press("ArrowRight")
    assert at.number("se") > se and at.number("threshold") < threshold
    assert float(at.slider("threshold").get_attribute("aria-valuetext")) == at.number("se")

    box = page.locator("#map .nsewdrag").bounding_box()
    page.mouse.move(box["x"] + 0.25 * box["width"], box["y"] + 0.25 * box["height"])
    expect(page.locator("#details h2").first).to_have_text("Under the pointer")
    assert page.inner_text("#tooltip").startswith("Sensitivity: 0.9")
    page.mouse.down()
    page.mouse.up()
    page.mouse.move(0, 0)
    clicked = {name: at.number(name) for name in ("threshold", "prevalence")}
    assert list(clicked.values()) == pytest.approx([0, 0.125], abs=0.04)
    plane = cube.sel(estimand="RD", auc=0.875).load()
    cell = plane.sel(clicked, method="nearest")
    assert at.number("n_final") == cell.n_final
    assert page.locator("#details .caution").all_inner_texts() == sj.cautions(cell)
    sizing, report = page.locator(".command code").all_text_contents()
    assert f"--threshold {float(cell.threshold):.15g} " in sizing and "report.html" not in report

    page.click("#pin")
    page.fill("#budget", "150")
    page.fill("#min_se", "0.8")
    page.click("#to-best")
    se = ndtr(2**0.5 * ndtri(0.875) - plane.threshold)
    inside = (plane.n_final <= 150) & (se >= 0.8)
    least = plane.n_final.where(inside)
    expect(at.detail("n_final")).to_have_text(
        f"{float(least.sel(prevalence=float(cell.prevalence)).min()):.0f}"
    )
    assert f"{int(inside.sum()):,} of 65,792" in page.inner_text("#caption")
    table = pd.read_csv(at.download("#csv"), float_precision="round_trip")
    np.testing.assert_array_equal(table.efficiency, plane.efficiency.values.ravel())
    np.testing.assert_array_equal(table.within_limits == "yes", inside.values.ravel())
    np.testing.assert_allclose(table.se[::256], se)
    assert at.download("#png").read_bytes().startswith(b"\x89PNG")

    page.check("#any-prevalence")
    page.click("#to-best")
    expect(at.detail("n_final")).to_have_text(f"{float(least.min()):.0f}")
    page.click("#pin")
    at.wait().page.reload()
    sizes = at.wait().page.locator("#pinned [data-name=n_final] td").all_inner_texts()
    assert list(map(float, sizes)) == [cell.n_final, least.min()]
    assert page.input_value("#budget") == "150" and "logRR" not in page.inner_text("#page")
    page.fill("#budget", "3")
    page.click("#to-best")
    expect(page.locator("#message")).to_contain_text("No design on this map meets the limits")
    page.set_viewport_size({"width": 320, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 320")


@pytest.fixture(scope="module")
def verified(tmp_path_factory):
    grid = {"threshold": np.linspace(-0.5, 2, 26), "prevalence": np.linspace(0.03, 0.1, 8)}
    names = ["efficiency", "n_final", "n_verified", "n_verified_type1_upper"]
    path = tmp_path_factory.mktemp("verified") / "c.zarr"
    return path, sj.sweep(
        **grid, auc=0.7, estimand=["HR", "RD"], variables=names, store=path
    ).load()


@slow
def test_what_is_drawn_over_a_verified_cube(visit, page, verified):
    at, cube = visit(verified[0], "?best=any"), verified[1].sel(estimand="logHR")
    drawn = at.drawn()
    assert page.input_value("#variable") == "n_verified" and not page.inner_text("#lead")
    assert (
        "short" not in drawn
        and at.cells_under("inflated") == (cube.n_verified_type1_upper > 0.03).sum()
    )
    on_ridge = cube.n_verified.sel(threshold=xr.DataArray(drawn["ridge"]["y"], dims="prevalence"))
    np.testing.assert_array_equal(on_ridge, cube.n_verified.min("threshold"))
    star = {"prevalence": drawn["best"]["x"][0], "threshold": drawn["best"]["y"][0]}
    assert cube.n_verified.sel(star) == cube.n_verified.min()
    labels, (x,), (y,) = drawn["labels"], drawn["selected"]["x"], drawn["selected"]["y"]
    for across, up, text in zip(labels["x"], labels["y"], labels["text"], strict=True):
        there = cube.n_verified.interp(prevalence=across, threshold=up)
        assert float(there) == pytest.approx(float(text.replace(",", "")))
        assert max(abs(across - x) / 0.08, abs(up - y) / 2.6) >= 0.05
    axis = page.evaluate("document.getElementById('map').layout.yaxis")
    rates = ndtr(2**0.5 * ndtri(0.7) - np.array(axis["tickvals"]))
    np.testing.assert_allclose(rates, list(map(float, axis["ticktext"])), rtol=0.01)
    assert axis["range"][0] > axis["range"][1] and labels["text"]
    page.evaluate(
        """() => {
        const draw = Plotly.toImage;
        Plotly.toImage = (figure, how) => ((window.pictured = figure), draw(figure, how));
        }"""
    )
    page.fill("#budget", "400")
    at.wait().download("#png")
    page.evaluate("async () => void (await Plotly.newPlot('map', window.pictured))")
    key, note = page.locator("#map .legend"), page.locator("#map .annotation")
    assert "at most 400" in note.text_content() and "power:" in note.text_content()
    assert key.bounding_box()["y"] + key.bounding_box()["height"] < note.bounding_box()["y"]


def test_short_sizes_are_hatched_on_any_axes(visit, page, verified):
    at, cube = visit(verified[0], "?variable=n_final&at.prevalence=0.05"), verified[1]
    short = cube.n_verified > cube.n_final
    assert at.cells_under("short") == short.sel(estimand="logHR").sum() > 0
    page.select_option("#x", "estimand")
    assert at.cells_under("short") == short.sel(prevalence=0.05).sum() > 0
    star = at.drawn()["best"]
    assert not short.sel(prevalence=0.05, threshold=star["y"][0])[star["x"][0]]


def test_the_star_passes_over_sizes_that_the_refined_power_calls_short(visit, page, tmp_path):
    grid = {"threshold": np.linspace(0, 3.5, 36), "prevalence": 0.02, "auc": 0.8}
    how = {"variables": ["n_final", "refined_power"], "store": tmp_path / "c.zarr"}
    cube = sj.sweep(**grid, estimand="HR", min_events=0, **how).load()
    at = visit(tmp_path / "c.zarr")
    assert at.cells_under("short") == (cube.refined_power < 0.79).sum()
    page.click("#to-best")
    allowed = cube.n_final.where(cube.refined_power >= 0.79)
    expect(at.detail("n_final")).to_have_text(f"{float(allowed.min()):,.0f}")


@slow
@BOTH
def test_labels_stay_text_and_an_unfinished_cube_shows_its_progress(how, visit, page, tmp_path):
    label, path = '=</script><a href="x">link</a> <b>%{z}</b>', tmp_path / "<i>c.zarr"
    se = xr.DataArray([0.7, 0.8], {"plan": ["b", label]})
    sj.sweep(se=se, sp=0.7, prevalence=[0.1, 0.2], estimand=["RD"], store=path)
    unfinish(path, "0/0")
    at = visit(path, "?x=plan&y=prevalence", how)
    page.select_option("[data-dim=plan] select", index=1)
    expect(page.locator("#progress")).to_contain_text("0 of 1 chunks")
    expect(at.detail("plan")).to_have_text(label)
    assert at.detail("status").inner_text() == "not computed yet" and at.cells_under("pending") == 4
    assert page.locator("#map .xtick text").last.text_content().replace(" ", "") == label.replace(
        " ", ""
    )
    assert page.locator("#page a, #page i").count() == 0
    assert pd.read_csv(at.download("#csv")).plan[1] == f"'{label}"
    if how == "served":
        sj.sweep(se=se, sp=0.7, prevalence=[0.1, 0.2], estimand=["RD"], store=path)
        expect(at.detail("status")).to_have_text("ok")


@slow
@BOTH
@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")
def test_a_users_edited_cube(how, visit, verified, tmp_path):
    cube = verified[1].where(verified[1].n_verified < 900)
    cube["budget"] = ("prevalence", np.arange(8) * 1000)
    cube["note"] = ("estimand", np.array(["<b>primary</b>", "other"], object))
    cube.drop_attrs().to_zarr(tmp_path / "edited.zarr")
    at = visit(tmp_path / "edited.zarr", "?variable=budget&at.prevalence=0.1", how)
    assert at.number("budget") == 7000 and at.detail("note").inner_text() == "<b>primary</b>"
    assert at.detail("status").inner_text() == "ok"


PILOT = f"{ROOT}/tests/data/pilots/base.csv --score marker --outcome outcome --estimand HR"
CUBES = {
    "design": (
        f"{CASE_FLAGS} --sampling nested --controls-per-case 2,3 --estimand HR",
        "n_verified",
    ),
    "sweep": (f"{CASE_FLAGS} --estimand RD", "n_refined"),
    "optimize": ("--auc 0.8,0.9 --prevalence 0.3 --estimand HR", "n_verified"),
    "boundary": ("--n 155,200 --sp 0.68 --prevalence 0.072 --estimand HR", None),
    "envelope": ("--se-range 0.7:0.8 --sp 0.68 --prevalence 0.072 --estimand HR", None),
    "exact": (f"{CASE_FLAGS} --estimand HR --analysis wald,fisher", "n_verified"),
    "simulate": (f"{CASE_FLAGS} --estimand RD --n 200 --replicates 200", None),
    "assurance": ("--tp 25 --fn 9 --fp 13 --tn 49 --estimand OR", "n_final"),
    "pilot": (PILOT, "n_final"),
    "goals": (f"{CASE_FLAGS} --se-goal 0.6,0.7 --dropout 0.1", "n_verified_enrol"),
    "compare": ("--se 0.85,0.9 --se-old 0.7 --prevalence 0.3 --correlation 0,0.3", "n_verified"),
    "survival": (f"{CASE_FLAGS} --horizon 2 --accrual-time 1,2 --variables n_logrank", "n_logrank"),
    "precision": (f"{CASE_FLAGS} --half-width 0.05,0.1 --measure se,sp", "n_verified"),
    "analyse": ("--tp 25 --fn 9 --fp 13 --tn 49", None),
    "rd-bounds": ("--youden 0.5 --prevalence 0.1", None),
}


@slow
@pytest.mark.parametrize("how", ["file", pytest.param("served", marks=slow)])
@pytest.mark.parametrize("function", slow_if(lambda name: name != "design", CUBES))
def test_every_functions_cube(function, how, visit, page, seds, tmp_path):
    """It leads with a verified size or says that it has none, and its command remakes the cell."""
    (flags, size), path = CUBES[function], tmp_path / "c.zarr"
    assert seds(function, flags, "--out", path)[0] == 0
    at, cube = visit(path, "?budget=5000", how), sj.open_cube(path)
    assert "selected" in at.drawn() and page.evaluate("map.data[0].z.flat().some(Number.isFinite)")
    if "n_verified" in cube:
        assert page.input_value("#variable") == "n_verified"
    elif function in ("boundary", "envelope"):
        assert "go by the true power" in page.inner_text("#lead")
    else:
        assert "no verified size" in page.inner_text("#lead")
    if function == "boundary":
        assert "0.8" in page.inner_text("#details [data-name=exact_power]")
    if function == "goals":
        assert at.number("n_enrol") == at.number("n_verified_enrol")
    commands = page.locator(".command code").all_text_contents()
    assert bool(commands) == (function not in ("rd-bounds", "analyse"))
    for command in commands[:1]:
        seds()
        (row,) = json.loads(seds(*shlex.split(command)[1:], "--json")[1])["rows"]
        assert row["status"] == "ok" and (size is None or row[size] == at.number(size))


@slow
def test_in_firefox(firefox, verified, tmp_path):
    file, cube = tmp_path / "a.html", verified[1].sel(estimand="logHR")
    assert _cli.run(["export", str(verified[0]), "--out", str(file)]) == 0
    script = ROOT / "scripts/javascript/firefox.mjs"
    url = f"{file.as_uri()}?variable=n_final&best=any"
    seen = json.loads(
        subprocess.check_output(["node", script, firefox, url, tmp_path], timeout=200)
    )
    assert "The size lacks its power" in seen["key"] and not any(seen["errors"] + seen["message"])
    assert list(map(float, seen["pinned"])) == [cube.n_verified[13, 4], cube.n_verified.min()]
    (table,), (picture,) = tmp_path.glob("c-n_verified-*.csv"), tmp_path.glob("c-n_verified-*.png")
    assert seen["prevalence"] == ["0.09"] and len(pd.read_csv(table)) == cube.status.size
    assert picture.read_bytes().startswith(b"\x89PNG")
