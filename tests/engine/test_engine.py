import functools
import itertools
import json
import math
import os
import threading

import jax
import numpy as np
import pytest
import xarray as xr
from support import ATLAS, CASE, ROOT, python, slow

import seds_jax as sj
from seds_jax._engine import devices, layout, local, machine, to_cube
from seds_jax._engine.problem import Convention, Grid, InputArray, Kernel
from seds_jax._engine.run import run
from seds_jax._engine.startup import tiers
from seds_jax._engine.tiling import chunk_shape, counts, runs, tile_shape, whole


def address(inputs, layer):
    """Every input leaves its own digits, so a value shows where it came from."""
    value = layer * 1e9 + inputs["a"] * 1e6 + inputs["b"] * 1e3 + inputs["both"] + inputs["fixed"]
    return {"effect": value, "status": 1}


def toy_grid(shape):
    a, b = (np.arange(float(size)) for size in shape)
    both = np.random.default_rng(0).integers(999, size=shape[::-1]).astype(float)
    inputs = {
        "a": InputArray(("a",), a),
        "b": InputArray(("b",), b),
        "both": InputArray(("b", "a"), both),
    }
    grid = Grid(
        dict(zip("ab", shape, strict=True)),
        {**inputs, "fixed": InputArray((), np.array(0.5))},
        {"layer": (1, 2)},
        ("layer",),
    )
    return grid, np.array([1e9, 2e9])[:, None, None] + 1e6 * a[:, None] + 1e3 * b + both.T + 0.5


@pytest.mark.parametrize("convention", Convention)
@pytest.mark.parametrize(
    ("shape", "points"), [((7, 101), 40), ((53, 3), 64), ((1, 1), 8), ((13, 37), 200)]
)
def test_every_cell_lands_in_its_place(shape, points, convention, tmp_path):
    scalars = () if convention is Convention.ONE_DESIGN else ("a", "fixed")
    grid, expected = toy_grid(shape)
    kernel = Kernel(
        address,
        ("effect", "status"),
        convention,
        tile_points=points,
        chunk_points=90,
        scalar_inputs=scalars,
    )
    for options in ({}, {"store": tmp_path / "c.zarr"}):
        np.testing.assert_array_equal(run("toy", kernel, grid, {}, options, {}).effect, expected)


@pytest.mark.parametrize("shape", [(300, 131), (41, 1000), (9001, 5)])
def test_every_cell_lands_in_its_place_in_rows_and_then_in_a_fitted_tile(
    shape, tmp_path, monkeypatch
):
    grid, expected = toy_grid(shape)
    kernel = Kernel(functools.partial(address), ("effect", "status"), chunk_points=20_000)
    monkeypatch.setattr(layout, "_ROW_POINTS", 4096)
    for patience, kind in ((1, layout.RowEvaluator), (0, layout.Evaluator)):
        monkeypatch.setattr(layout, "_COMPILE_SECONDS", patience)
        assert type(layout.lay_out(kernel, grid, "float64", shape, 4096, True)) is kind
        for options in ({}, {"store": tmp_path / f"{patience}.zarr"}):
            np.testing.assert_array_equal(
                run("toy", kernel, grid, {}, options, {}).effect, expected
            )


def test_a_gpu_takes_larger_tiles_and_writes_the_same_chunks(tmp_path, monkeypatch):
    grid, expected = toy_grid((50, 101))
    kernel = Kernel(address, ("effect", "status"), tile_points=40, chunk_points=90)
    cpu, gpu = (
        to_cube.plan_blocks(kernel, grid, "float64", platform) for platform in ("cpu", "gpu")
    )
    assert gpu.chunk == cpu.chunk and math.prod(gpu.evaluator.tile) > 10 * math.prod(
        cpu.evaluator.tile
    )
    monkeypatch.setattr(to_cube, "plan_blocks", lambda *_: gpu)
    np.testing.assert_array_equal(
        run("toy", kernel, grid, {}, {"store": tmp_path / "c.zarr"}, {}).effect, expected
    )


@pytest.mark.parametrize("threads", [1, 2, 3, 7, 64])
def test_runs_cover_each_cell_once_and_let_threads_end_together(threads):
    for shape, box in (((), ()), ((5,), (8,)), ((23, 9), (2, 4))):
        visits = np.zeros(shape, int)
        for region in itertools.chain.from_iterable(runs(shape, box, 8, threads)):
            visits[region] += 1
        assert (visits == 1).all()
    lengths, busy = [len(each) for each in runs((1003,), (1,), 8, threads)], np.zeros(threads)
    for length in lengths:
        busy[busy.argmin()] += length
    assert max(lengths) == 8 and np.ptp(busy) <= 1


def test_threads_are_kept_between_runs_and_no_run_waits_for_another():
    def threads_of(work, count=2):
        seen = set()
        local.LocalRunner("cpu").run(
            work, range(count), count, lambda *_: seen.add(threading.current_thread())
        )
        return seen

    def meet(*_):
        together.wait(30)

    together = threading.Barrier(size := min(machine.cores(), 32))
    assert threads_of(meet, size) == threads_of(meet, size)
    assert threads_of(lambda *_: threads_of(lambda *_: None))
    with pytest.raises(ZeroDivisionError):
        threads_of(lambda *_: 1 / 0)
    assert len(threads_of(meet, size)) == size


def test_boxes_stay_within_their_budget_and_waste_little():
    random = np.random.default_rng(0)
    for _ in range(300):
        shape = tuple(np.exp(random.uniform(0, 9, random.integers(1, 5))).astype(int).tolist())
        for box, slack in ((tile_shape(shape, 4096), 1), (chunk_shape(shape, 4096), 1.25)):
            assert math.prod(box) <= 4096 * slack
            assert all(
                1 <= step <= size and n * step < 2 * size
                for n, step, size in zip(counts(shape, box), box, shape, strict=True)
            )


def test_a_kernel_compiles_once_for_all_tiles_and_new_values(monkeypatch):
    compiled, make = [], tiers.Tiers._compile
    monkeypatch.setattr(
        tiers.Tiers, "_compile", lambda *given: compiled.append(given) or make(*given)
    )
    for prevalence in (0.1, 0.2):
        sj.sweep(
            auc=0.8,
            threshold=np.linspace(0, 1, 300_007),
            prevalence=prevalence,
            estimand="RD",
            variables="tau",
        )
        sj.design(
            se=0.8,
            sp=0.8,
            prevalence=prevalence,
            power=0.7 + prevalence,
            estimand="RD",
            variables="effect",
        )
    assert len(compiled) == 1


def program_for(kernel, length):
    """The program of a grid with so long a last axis, once its cells are seen in their places."""
    grid, expected = toy_grid((40_000 // length, length))
    # An input may also differ between the layers.
    grid.inputs["b"] = InputArray(("b", "layer"), np.outer(np.arange(length), [1.0, 2.0]))
    expected[1] += 1e3 * np.arange(length)
    rows = layout.lay_out(kernel, grid, "float64", grid.shape, 1 << 17, True)
    evaluator = rows.of(whole(grid.shape))
    found = evaluator.compute(whole(grid.shape), devices.cpus()[0])
    np.testing.assert_array_equal(found["effect"], expected)
    return evaluator.program


@pytest.mark.parametrize("first", [500, 4, 2])
def test_the_first_grids_program_serves_every_width(first, monkeypatch):
    monkeypatch.setattr(layout, "_ROW_POINTS", 4096)
    kernel = Kernel(functools.partial(address), ("effect", "status"))
    assert len({program_for(kernel, length) for length in (first, 1, 3, 15, 127, 250, 1000)}) == 1


def test_rows_that_lose_too_much_time_get_a_program_that_later_grids_share(monkeypatch):
    kernel = Kernel(functools.partial(address), ("effect", "status"))
    monkeypatch.setattr(layout, "_COMPILE_SECONDS", 0.0015)
    wide, narrow, narrow_again, later = (program_for(kernel, n) for n in (500, 4, 4, 8))
    assert wide == narrow != narrow_again == later


def test_nothing_global_changes_and_results_are_numpy():
    before = dict(jax.config.values)
    found = sj.sweep(**CASE, estimand="RD")
    assert jax.config.values == before and not jax.config.jax_enable_x64
    assert type(found.efficiency.data) is np.ndarray and found.efficiency.dtype == np.float64


def test_an_absent_gpu_is_a_clear_error():
    if jax.default_backend() == "gpu":
        pytest.skip("this machine has a GPU")
    with pytest.raises(sj.InputError, match="no GPU"):
        sj.sweep(**CASE, device="gpu")


@pytest.mark.parametrize(("length", "message"), [(10_000, "store="), (100_000, "limit of 1e\\+13")])
def test_a_result_too_large_is_refused_at_once(length, message):
    axis = np.linspace(0.51, 0.99, length)
    with pytest.raises(sj.InputError, match=message):
        sj.sweep(se=axis, sp=axis, prevalence=axis)


@slow
def test_four_devices_share_the_tiles_and_agree_with_one(whole_atlas, tmp_path):
    code = f"""
import json, sys
sys.path.insert(0, {str(ROOT / "tests")!r})
from support import ATLAS
import seds_jax as sj
from seds_jax._engine.startup import tiers
used, obtain = set(), tiers.Tiers._compile
def spy(*given):
    compiled = obtain(*given)
    def call(packed):
        layers = compiled(packed)
        used.add(layers[0].device.id)
        return layers
    return call
tiers.Tiers._compile = spy
sj.sweep(**ATLAS, store={str(tmp_path / "four.zarr")!r})
print(json.dumps(sorted(used)))
"""
    used = json.loads(python(code, env={**os.environ, "JAX_NUM_CPU_DEVICES": "4"}))
    assert used == [0, 1, 2, 3]
    xr.testing.assert_identical(sj.open_cube(tmp_path / "four.zarr"), sj.open_cube(whole_atlas))


def test_progress_shows_the_time_left(capsys):
    sj.sweep(**ATLAS, progress=True)
    assert "526k cells" in capsys.readouterr().err


@slow
@pytest.mark.parametrize(("thresholds", "is_shown"), [(2, False), (2000, True)])
def test_a_long_sweep_in_a_terminal_shows_its_progress(thresholds, is_shown, capsys, monkeypatch):
    monkeypatch.setattr("seds_jax._engine.run.is_watched", lambda: True)
    monkeypatch.setattr("seds_jax._engine.run._WORTH_A_BAR", 0.001)
    sj.sweep(auc=0.8, threshold=np.linspace(0, 1, thresholds), prevalence=0.1, estimand="RD")
    assert ("2.00k" in capsys.readouterr().err) == is_shown
