import contextlib
import json
import socket
import subprocess
import sys
import threading
import urllib.error
import urllib.request

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from playwright.sync_api import expect
from scipy.special import ndtr, ndtri
from support import ROOT, SEDS, unfinish

import seds_jax as sj
from seds_jax._commands import commands_for
from seds_jax._cube.folders import LocalFolder
from seds_jax._cube.reader import _CheckedStore
from seds_jax._dashboard import source as sources
from seds_jax._dashboard.figures import map_figure
from seds_jax._dashboard.page import details
from seds_jax._dashboard.page import page as page_of
from seds_jax._dashboard.server import make_server
from seds_jax._dashboard.view import from_query, to_query

expect.set_options(timeout=30_000)


@contextlib.contextmanager
def served(cube):
    with subprocess.Popen(
        [*SEDS, "serve", cube, "--port", "0"], stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            yield next(
                word
                for word in process.stdout.readline().split()
                if word.startswith("http://127.0.0.1:")
            )
        finally:
            process.kill()


def detail(page, name):
    return page.locator(f'[id=\'{{"detail":"{name}"}}\']')


def test_a_visit_in_a_real_browser(page, whole_atlas):
    cube, requests, errors = sj.open_cube(whole_atlas), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    with served(whole_atlas) as url:
        page.goto(url)
        expect(detail(page, "auc")).to_have_text("0.75")
        expect(page.locator("#map .gtitle")).to_contain_text("AUC 0.75")
        page.locator("[data-dim=auc] [role=slider]").press("ArrowRight")
        expect(detail(page, "auc")).to_have_text("0.875")
        expect(page.locator("#map .gtitle")).to_contain_text("AUC 0.875")

        box = page.locator("#map .nsewdrag").bounding_box()
        page.mouse.move(box["x"] + 0.25 * box["width"], box["y"] + 0.25 * box["height"])
        expect(page.locator("#details h2").first).to_have_text("Under the pointer")
        page.mouse.down()
        page.mouse.up()
        page.wait_for_url(lambda address: "at.threshold=1.0&" not in address)
        page.mouse.move(0, 0)
        expect(page.locator("#details h2").first).to_have_text("Selected cell")
        clicked = {
            name: float(detail(page, name).inner_text()) for name in ("threshold", "prevalence")
        }
        assert list(clicked.values()) == pytest.approx([2, 0.125], abs=0.04)
        plane = cube.sel(estimand="RD", auc=0.875)
        cell = plane.sel(clicked, method="nearest")
        assert float(detail(page, "efficiency").inner_text()) == pytest.approx(
            float(cell.efficiency), rel=5e-3
        )
        assert float(detail(page, "n_final").inner_text()) == cell.n_final

        command = page.locator(".command code").first.inner_text()
        assert f"--threshold {float(cell.threshold):.15g} " in command and command.startswith(
            "seds design"
        )
        expect(page.locator("#caption")).to_contain_text("the formula's, and are unverified")
        expect(page.locator("[data-dim=estimand] [role=slider]")).to_have_count(0)

        page.fill("#budget", "60")
        expect(page.locator("#caption")).to_contain_text(
            f"{int((plane.n_final <= 60).sum()):,} of 65,792"
        )
        with page.expect_download() as download:
            page.click("#csv")
        table = pd.read_csv(download.value.path(), float_precision="round_trip")
        np.testing.assert_array_equal(table.efficiency, plane.efficiency.values.ravel())
        with page.expect_download() as download:
            page.click("#png")
        assert download.value.path().read_bytes().startswith(b"\x89PNG")

        page.reload()
        expect(detail(page, "efficiency")).to_have_text(f"{float(cell.efficiency):.3g}")
        expect(page.locator("#budget")).to_have_value("60")
        expect(page.locator("#caption")).to_contain_text("The star")
        page.click("#to-best")
        expect(detail(page, "n_final")).to_have_text(f"{float(plane.n_final.min()):.0f}")
    assert not errors and [r for r in requests if not r.startswith((url, "data:", "blob:"))] == []


def test_labels_stay_text_and_an_unfinished_cube_shows_its_progress(page, tmp_path):
    label, path = '<a href="x">link</a> <b>%{z}</b>', tmp_path / "c.zarr"
    sj.sweep(
        se=xr.DataArray([0.7, 0.8], {"plan": [label, "b"]}),
        sp=0.7,
        prevalence=[0.1, 0.2],
        estimand=["RD"],
        store=path,
    )
    unfinish(path, "0/0")
    with served(path) as url:
        page.goto(url + "?x=plan&y=prevalence")
        expect(page.locator("#progress")).to_contain_text("0 of 1 chunks")
        expect(detail(page, "status")).to_have_text("not computed yet")
        expect(detail(page, "plan")).to_have_text(label)
        expect(page.locator("#map .xtick text").first).to_have_text(label)
        assert page.locator("#page a").count() == 0


def test_limits_shade_the_right_cells_and_the_best_is_inside(whole_atlas):
    source = sources.Source(str(whole_atlas))
    view = from_query(
        source.cube, "?variable=efficiency&at.estimand=logRR&budget=90&min_se=0.6&min_sp=0.5"
    )
    assert from_query(source.cube, to_query(source.cube, view)) == view
    fit, part = source.fit(view, source.plane(view)), source.cube.sel(estimand="logRR", auc=0.75)
    allowed = (
        (part.n_final <= 90)
        & (ndtr(2**0.5 * ndtri(0.75) - part.threshold) >= 0.6)
        & (part.threshold >= 0)
    )
    np.testing.assert_array_equal(fit.inside, allowed)
    assert allowed.any() and part.efficiency[fit.best] == part.efficiency.where(allowed).max()


def test_only_the_views_chunks_are_read_and_a_large_slice_is_thinned(whole_atlas, monkeypatch):
    source, keys, get = sources.Source(str(whole_atlas)), [], _CheckedStore.get
    monkeypatch.setattr(
        _CheckedStore,
        "get",
        lambda store, key, *a, **k: keys.append(key) or get(store, key, *a, **k),
    )
    monkeypatch.setattr(sources, "MOST_READ", 100)
    plane = source.plane(from_query(source.cube, "?variable=nonsense&at.auc=7&budget=nan"))
    assert sorted(keys) == [
        f"{name}/c/0/1/{i}/0" for name in ("efficiency", "n_final") for i in (0, 1)
    ]
    np.testing.assert_array_equal(plane.n_final, source.cube.n_final[0, 2, ::3, ::3])


def test_a_single_design_can_be_served(tmp_path):
    sj.sweep(se=0.82, sp=0.68, prevalence=0.072, estimand="RD", store=tmp_path / "c.zarr")
    source = sources.Source(str(tmp_path / "c.zarr"))
    view = from_query(source.cube, "?min_se=0.9")
    plane = source.plane(view)
    fit = source.fit(view, plane)
    assert (
        map_figure(source.cube, view, plane, fit).data[0].z.tolist() == [[160]] and fit.best is None
    )


def test_a_verified_cube_leads_with_that_size_its_ridge_and_the_tests_excess(tmp_path):
    grid = {"threshold": np.linspace(-0.5, 2, 26), "prevalence": np.linspace(0.03, 0.1, 6)}
    names = ["efficiency", "n_final", "n_verified", "n_verified_type1_upper"]
    path = tmp_path / "c.zarr"
    cube = sj.sweep(**grid, auc=0.7, estimand="HR", variables=names, store=path).load()
    source = sources.Source(str(path))

    def drawn(query):
        view = from_query(source.cube, query)
        fit = source.fit(view, plane := source.plane(view))
        traces = {trace.name: trace for trace in map_figure(source.cube, view, plane, fit).data}
        return view, fit, traces

    view, fit, traces = drawn("")
    assert view.variable == "n_verified" and cube.n_verified[fit.best] == cube.n_verified.min()
    on_ridge = cube.n_verified.sel(threshold=xr.DataArray(traces["ridge"].y, dims="prevalence"))
    np.testing.assert_array_equal(on_ridge, cube.n_verified.min("threshold"))
    assert (traces["ridge"].y < cube.efficiency.idxmax("threshold")).all() and "short" not in traces
    lowest = cube.threshold.where(cube.n_verified_type1_upper > 0.03).min()
    assert np.nanmin(traces["inflated"].y) == pytest.approx(float(lowest) - 0.05)
    lowest = cube.threshold.where(cube.n_verified > cube.n_final).min()
    assert np.nanmin(drawn("?variable=n_final")[2]["short"].y) == pytest.approx(
        float(lowest) - 0.05
    )
    texts = {text.get_text() for text in sj.plots.plot(cube).flat[0].figure.legends[0].texts}
    assert {
        "Least verified size",
        "The test exceeds its level",
        "Verified size (patients)",
    } <= texts
    assert not any("unverified" in text for text in texts)


def test_contours_ridge_hatching_rate_labels_and_a_star_that_has_its_power(tmp_path):
    grid = {
        "threshold": np.linspace(-0.5, 2, 51),
        "prevalence": np.linspace(0.03, 0.1, 8),
        "auc": 0.7,
    }
    names = ["efficiency", "n_final", "refined_power"]
    cube = sj.sweep(**grid, estimand="HR", variables=names, store=tmp_path / "c.zarr").load()
    source = sources.Source(str(tmp_path / "c.zarr"))
    view = from_query(source.cube, "?ticks=se")
    fit = source.fit(view, plane := source.plane(view))
    figure = map_figure(source.cube, view, plane, fit)
    traces, short = {trace.name: trace for trace in figure.data}, cube.refined_power < 0.79
    assert cube.n_final.min() < cube.n_final[fit.best] == cube.n_final.where(~short).min()
    assert np.nanmin(traces["short"].y) == pytest.approx(
        float(cube.threshold.where(short).min()) - 0.025
    )
    np.testing.assert_array_equal(traces["ridge"].y, cube.efficiency.idxmax("threshold"))
    for note in figure.layout.annotations:
        there = cube.n_final.interp(prevalence=note.x, threshold=note.y)
        assert float(there) == pytest.approx(float(note.text.replace(",", "")), rel=0.01)
    ticks = figure.layout.yaxis
    rates = ndtr(2**0.5 * ndtri(0.7) - np.array(ticks.tickvals))
    np.testing.assert_allclose(rates, list(map(float, ticks.ticktext)))
    assert figure.layout.annotations and "Final size (patients): " in figure.data[0].hovertemplate
    legend = sj.plots.plot(cube).flat[0].figure.legends[0]
    assert "The size lacks its power" in [text.get_text() for text in legend.texts]


@pytest.mark.parametrize("sampling", ["cohort", "nested"])
def test_the_star_is_on_an_unchecked_size_only_if_all_are(sampling, tmp_path):
    grid = {"threshold": np.linspace(0, 3.5, 36), "prevalence": [0.02, 0.03], "auc": 0.8}
    how = {"variables": ["n_final", "refined_power"], "store": tmp_path / "c.zarr"}
    cube = sj.sweep(**grid, estimand="HR", min_events=0, sampling=sampling, **how).load()
    source = sources.Source(str(tmp_path / "c.zarr"))
    view = from_query(source.cube, "?x=prevalence&y=threshold")
    fit, unchecked = source.fit(view, source.plane(view)), cube.refined_power.isnull()
    if sampling == "cohort":
        sound = cube.n_final.where(cube.refined_power >= 0.79).min()
        assert cube.n_final.where(unchecked).min() < cube.n_final[fit.best] == sound
    else:
        assert unchecked.all() and cube.n_final[fit.best] == cube.n_final.min()
    assert ("unchecked" in fit.criterion) == (sampling == "nested")


CASE = "--se 0.82 --sp 0.68 --prevalence 0.072"
CUBES = {
    "design": (f"{CASE} --sampling nested --controls-per-case 2,3 --estimand HR", "n_final"),
    "optimize": ("--auc 0.8,0.9 --prevalence 0.3 --estimand HR", "n_final"),
    "boundary": ("--n 155,200 --sp 0.68 --prevalence 0.072 --estimand HR", None),
    "envelope": ("--se-range 0.7:0.8 --sp 0.68 --prevalence 0.072 --estimand HR", None),
    "exact": (f"{CASE} --estimand HR --analysis wald,fisher", "n_verified"),
    "simulate": (f"{CASE} --estimand RD --n 200 --replicates 200", None),
    "assurance": ("--tp 25 --fn 9 --fp 13 --tn 49 --estimand OR", "n_final"),
    "pilot": (
        f"{ROOT}/tests/data/pilots/base.csv --score marker --outcome outcome --estimand HR",
        "n_final",
    ),
    "goals": (f"{CASE} --se-goal 0.6,0.7", "n_exact"),
    "precision": (f"{CASE} --half-width 0.05,0.1", "n_needed"),
    "rd-bounds": ("--youden 0.5 --prevalence 0.1", None),
}


@pytest.mark.parametrize("function", CUBES)
def test_every_functions_cube_is_drawn_and_its_commands_remake_the_cell(function, seds, tmp_path):
    (flags, size), path = CUBES[function], tmp_path / "c.zarr"
    assert seds(function, flags, "--out", path)[0] == 0
    source = sources.Source(str(path))
    view = from_query(source.cube, "?budget=5000")
    plane, cell = source.plane(view), source.cell(view.at)
    assert page_of(source, view) and details(cell, list(view.at), "")
    assert np.isfinite(
        map_figure(source.cube, view, plane, source.fit(view, plane)).data[0].z
    ).any()
    commands = commands_for(cell)
    assert bool(commands) == (function != "rd-bounds")
    for command in commands[:1]:
        (row,) = json.loads(seds(command.removeprefix("seds "), "--json")[1])["rows"]
        assert row["status"] == "ok" and (size is None or row[size] == cell[size])


def test_the_server_is_on_loopback_and_serves_no_files(whole_atlas):
    server = make_server(str(whole_atlas), "127.0.0.1", 0)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    opener, url = (
        urllib.request.build_opener(urllib.request.ProxyHandler({})),
        f"http://127.0.0.1:{server.port}",
    )
    try:
        with opener.open(f"{url}/atlas.zarr/zarr.json") as response:
            assert b"seds_format_version" not in response.read()
        with pytest.raises(urllib.error.HTTPError, match="403") as refusal:
            opener.open(urllib.request.Request(url, headers={"Host": "other.example"}))
        refusal.value.close()
        assert not server.app.debug and server.socket.getsockname()[0] == "127.0.0.1"
    finally:
        server.shutdown()


def test_the_ipv6_loopback(whole_atlas):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        with pytest.raises(sj.InputError, match=r"\[::1\]:0.*another --host"):
            make_server(str(whole_atlas), "::1", 0)
        return
    server = make_server(str(whole_atlas), "::1", 0)
    hosts = (f"[::1]:{server.port}", "other.example")
    codes = [server.app.test_client().get("/", headers={"Host": h}).status_code for h in hosts]
    assert codes == [200, 403] and server.socket.getsockname()[0] == "::1"
    server.server_close()


def test_each_reason_not_to_start_is_one_line(seds, whole_atlas, tmp_path, monkeypatch):
    def complaint(*arguments):
        code, _, errors = seds("serve", *arguments)
        assert code == 2 and errors.count("\n") == 1
        return errors

    assert "no cube" in complaint(tmp_path / "absent.zarr")
    LocalFolder(tmp_path).write("zarr.json", b"{}")
    assert "not a seds_jax cube" in complaint(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as busy:
        assert "another --port" in complaint(whole_atlas, "--port", busy.getsockname()[1])
    monkeypatch.setitem(sys.modules, "dash", None)
    assert "'dashboard' extra" in complaint(whole_atlas)
