"""What the explorer claims of a design: its star, its checks and its answer to a manager."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from scipy.special import ndtr, ndtri
from support import CASE, slow

import seds_jax as sj
from seds_jax import _cli

pytestmark = [
    slow,
    pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning", "ignore:The data type"),
]
RATES = "--se 0.7:0.95:6 --sp 0.6:0.95:6 --prevalence 0.15"
STUDIES = {
    "mid_p": f"design {RATES} --estimand HR",
    "wald": f"design {RATES} --estimand HR --analysis wald",
    "given size": "design --se 0.6:0.95:6 --sp 0.8 --prevalence 0.1 --n 40:240:6 --estimand RD",
    "goals": f"goals {RATES} --se-goal 0.6 --sp-goal 0.5 --dropout 0.1",
    "compare": "compare --se 0.8:0.95:4 --se-old 0.7 --prevalence 0.1:0.4:4",
    "survival": "survival --se 0.7:0.9:3 --sp 0.6:0.9:3 --prevalence 0.2 --horizon 2 "
    "--accrual-time 2",
    "precision": f"precision {RATES} --measure se,sp --half-width 0.08",
    "screening": "goals --se 0.8:0.95:4 --sp 0.9 --prevalence 0.02:0.08:3 --se-goal 0.65 "
    "--sp-goal 0.85 --case-classes adenoma:0.1,0.5,0.35 --enrol-until cases",
}


@pytest.mark.parametrize("study", STUDIES)
def test_the_star_is_within_the_limits_has_its_power_and_holds_its_level(
    study, visit, page, seds, tmp_path, capsys
):
    """Each star is checked by running the command that the page gives for it."""
    assert seds(STUDIES[study], "--out", tmp_path / "c.zarr")[0] == 0
    cube, at = sj.open_cube(tmp_path / "c.zarr"), visit(tmp_path / "c.zarr", "?best=any")
    sizes = cube["n" if "n" in cube.dims else "n_verified"].values
    random, stars = np.random.default_rng(0), 0
    for _ in range(5):
        budget, least_se = (
            int(np.nanquantile(sizes, random.uniform(0.4, 1))),
            random.uniform(0.6, 0.9),
        )
        page.fill("#budget", str(budget))
        page.fill("#min_se", f"{least_se:.2f}")
        if "best" not in at.drawn():
            continue
        stars += 1
        page.click("#to-best")
        page.wait_for_function(
            """() => {
            const trace = (kind) => map.data.find((each) => each.meta === kind);
            const [a, b] = [trace("best"), trace("selected")];
            return a.x[0] === b.x[0] && a.y[0] === b.y[0];
            }"""
        )
        assert at.number("se") >= round(least_se, 2)
        command = shlex.split(page.locator(".command code").first.text_content())[1:]
        capsys.readouterr()
        assert _cli.run([*command, "--json"]) == 0
        (row,) = json.loads(capsys.readouterr().out)["rows"]
        assert row["n" if "n" in row else "n_verified"] / (1 - row["dropout"]) <= budget
        assert row["exact_power" if "n" in row else "n_verified_power"] >= 0.8
        assert (
            row.get("type1_inflated", "no") == "no" and row.get("n_verified_type1_upper", 0) <= 0.03
        )
    assert stars >= 3


def test_the_star_and_the_ridge_pass_over_a_test_that_exceeds_its_level(visit, tmp_path):
    grid = {"threshold": np.linspace(0, 3, 16), "prevalence": [0.1, 0.2, 0.3], "auc": 0.836}
    how = {"variables": ["n_verified", "n_verified_type1_upper"], "store": tmp_path / "c.zarr"}
    cube = sj.sweep(**grid, estimand="HR", analysis="wald", **how).load()
    sound = cube.n_verified.where(cube.n_verified_type1_upper <= 0.03)
    assert cube.n_verified.min() < sound.min()
    drawn = visit(tmp_path / "c.zarr", "?best=any&x=prevalence&y=threshold").drawn()
    for kind in ("best", "ridge"):
        for x, y in zip(drawn[kind]["x"], drawn[kind]["y"], strict=True):
            if y is not None:
                assert sound.sel(prevalence=x, threshold=y) == sound.sel(prevalence=x).min()


def test_what_was_not_checked_is_not_called_sound(visit, page, tmp_path):
    how = {"estimand": "HR", "analysis": "wald", "variables": "n_final"}
    sj.sweep(se=[0.7, 0.8], sp=[0.6, 0.7], prevalence=0.3, **how, store=tmp_path / "c.zarr")
    at = visit(tmp_path / "c.zarr")
    assert "power and level unchecked" in at.drawn()["best"]["name"]
    page.click("#pin")
    expect(page.locator("#pinned")).to_contain_text("does not check the power or the level")
    assert "None" not in page.inner_text("#pinned")


def test_an_axis_of_n_opens_on_the_power_and_marks_what_is_short(visit, page, tmp_path):
    given = {**CASE, "se": [0.6, 0.7, 0.8, 0.9], "n": [100, 200, 400, 700]}
    cube = sj.design(**given, estimand="HR")
    cube.to_zarr(tmp_path / "c.zarr", consolidated=False)
    at = visit(tmp_path / "c.zarr", "?budget=200")
    assert page.input_value("#variable") == "exact_power"
    assert at.cells_under("short") == (cube.exact_power < 0.8).sum() > 0
    page.click("#to-best")
    expect(at.detail("se")).to_have_text("0.9")
    assert at.number("n") <= 200 and at.number("exact_power") >= 0.8


def test_ratios_the_number_to_enrol_and_the_estimand(visit, page, tmp_path):
    cube = sj.design(**{**CASE, "se": [0.7, 0.82]}, estimand=["HR", "RR"], dropout=0.2)
    cube.to_zarr(tmp_path / "c.zarr", consolidated=False)
    at = visit(tmp_path / "c.zarr", "?x=estimand&y=se&at.se=0.7&at.estimand=logRR")
    cell = cube.sel(se=0.7, estimand="logRR")
    assert at.number("natural ci_low") == pytest.approx(float(np.exp(cell.ci_low)), rel=0.01)
    assert at.detail("ci_low").count() == 0 and page.is_enabled("#min_se")
    assert page.locator(".answer td").first.inner_text() == f"{int(cell.n_enrol)}"
    page.click("#to-best")
    expect(at.detail("se")).to_have_text("0.82")
    assert at.detail("estimand").inner_text() == "risk ratio"


def test_a_boundary_for_goals_opens_on_its_rate(visit, page, tmp_path):
    found = sj.boundary(n=[400, 800], sp=0.7, prevalence=[0.1, 0.2], se_goal=0.7)
    found.to_zarr(tmp_path / "c.zarr", consolidated=False)
    visit(tmp_path / "c.zarr")
    assert page.input_value("#variable") == "se_min"


@pytest.fixture(scope="module")
def assays(tmp_path_factory):
    grid = {"auc": [0.7, 0.8, 0.9], "threshold": np.linspace(-1, 2.5, 71)}
    path = tmp_path_factory.mktemp("assays") / "assays.zarr"
    return path, sj.sweep(**grid, prevalence=[0.05, 0.1, 0.3], estimand="HR", store=path).load()


def test_moving_the_auc_keeps_the_sensitivity(visit, assays):
    at = visit(assays[0], "?at.auc=0.7&at.threshold=0")
    before = at.number("se")
    for auc in ("0.8", "0.9"):
        at.slider("auc").press("ArrowRight")
        expect(at.detail("auc")).to_have_text(auc)
        assert at.number("se") == pytest.approx(before, abs=0.01)


@pytest.mark.parametrize("how", ["file", "served"])
def test_the_cheapest_cutoff_for_each_assay_and_indication(how, visit, page, assays):
    at, cube = visit(assays[0], "?x=prevalence&y=auc&min_se=0.8", how), assays[1]
    page.select_option("#over", "threshold")
    se = ndtr(2**0.5 * ndtri(cube.auc) - cube.threshold)
    allowed = cube.n_refined.where(se >= 0.8)
    least = allowed.min("threshold").transpose("auc", "prevalence")
    expect(at.detail("n_refined")).to_have_text(f"{float(least[1, 1]):.0f}")
    assert len(at.drawn()["chosen"]["text"]) == 9
    with page.expect_download() as download:
        page.click("#csv")
    name = "assays-n_refined-by-auc-and-prevalence-best-threshold.csv"
    assert download.value.suggested_filename == name
    table = pd.read_csv(download.value.path(), float_precision="round_trip")
    np.testing.assert_array_equal(table.n_refined, least.values.ravel())
    for row in table.itertuples():
        place = {"auc": row.auc, "prevalence": row.prevalence, "threshold": row.threshold}
        assert allowed.sel(place) == row.n_refined and "0.8" in row.limits
        said = "" if pd.isna(row.cautions) else row.cautions
        assert said == " ".join(sj.cautions(cube.sel(place)))


def test_the_picture_has_the_selected_designs_figures(visit, page, assays):
    at = visit(assays[0])
    page.evaluate(
        """() => {
        const draw = Plotly.toImage;
        Plotly.toImage = (figure, how) => ((window.pictured = figure), draw(figure, how));
        }"""
    )
    at.download("#png")
    note = page.evaluate("pictured.layout.annotations.at(-1).text").replace("<br>", " ")
    assert note.startswith("Selected design.") and f": {at.number('n_refined'):.0f}" in note


@pytest.mark.parametrize("width", [1366, 375])
def test_it_opens_on_an_answer_which_is_on_the_first_screen(width, visit, page, tmp_path):
    cube = sj.goals(se=[0.5, 0.6, 0.65, 0.9], sp=0.7, prevalence=[0.1, 0.2], se_goal=0.7)
    cube.to_zarr(tmp_path / "c.zarr", consolidated=False)
    page.set_viewport_size({"width": width, "height": 667})
    at = visit(tmp_path / "c.zarr")
    assert at.number("n_verified") == cube.n_verified.sel(se=0.9, prevalence=0.2)
    box = page.locator(".answer").bounding_box()
    assert box["y"] + box["height"] < 667
    assert page.evaluate("document.documentElement.scrollWidth") <= width
