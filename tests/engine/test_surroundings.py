"""The user's own settings, and libraries that have moved a name, cost time and never an answer."""

import json
import os
import shutil
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import CASE, ROOT, python, slow

import seds_jax as sj
from seds_jax._engine.startup import cache, numpy_tier, tiers

ANSWERS = f"""
import json, warnings, numpy as np, seds_jax as sj
warnings.simplefilter("ignore", sj.DesignWarning)
case = dict(se=0.82, sp=0.68, prevalence=0.072, estimand="logHR")
data = {str(ROOT / "tests/data/pilots/base.csv")!r}
print(json.dumps([float(np.nansum(each)) for each in (
    sj.design(**case | dict(se=[0.1, 0.4], sp=0.82)).n_verified,
    sj.design(**case, design_effect=1.2, clusters=8).n_verified,
    sj.sweep(**case | dict(se=np.linspace(0.1, 0.9, 400), sp=np.linspace(0.5, 0.9, 400)),
             variables="n_final").n_final,
    sj.simulate(**case, censoring=0.1, replicates=300).empirical_power,
    sj.precision(se=0.82, sp=0.68, prevalence=0.072, measure="lr_positive").n_verified,
    sj.goals(se=0.82, sp=0.68, prevalence=0.072, se_goal=0.7).n_verified,
    sj.optimize(auc=0.8, prevalence=0.1, estimand="logHR").n_verified,
    sj.boundary(n=155, sp=0.68, prevalence=0.072, estimand="logHR").se_min.round(6),
    sj.envelope(se_range=(0.7, 0.9), sp=0.7, prevalence=0.1, estimand="RD").n_max,
    sj.assurance(tp=58, fn=13, fp=292, tn=618, estimand="RD").n_assurance,
    sj.pilot(data, score="marker", outcome="outcome", estimand="RD", bootstrap=20).recommended_n,
)]))
"""
UNUSUAL = {
    "JAX_THREEFRY_PARTITIONABLE": "0",
    "JAX_RANDOM_SEED_OFFSET": "3",
    "JAX_DEFAULT_PRNG_IMPL": "rbg",
    "JAX_DEBUG_NANS": "1",
    "JAX_DEBUG_INFS": "1",
    "JAX_DISABLE_JIT": "1",
    "JAX_NUMPY_DTYPE_PROMOTION": "strict",
    "JAX_NUMPY_RANK_PROMOTION": "raise",
    "JAX_TRANSFER_GUARD": "disallow",
}


def large():
    axes = {"se": np.linspace(0.6, 0.82, 400), "sp": np.linspace(0.6, 0.68, 400)}
    return sj.sweep(**CASE | axes, estimand="RD", variables="n_final").n_final[-1, -1]


def small():
    return sj.sweep(**CASE, estimand="RD", variables="n_final").n_final


@pytest.fixture
def anew(tmp_path, monkeypatch):
    """Calls a function as a new process would. The cache starts empty."""
    monkeypatch.setenv("SEDS_CACHE_DIR", str(tmp_path / "cache"))

    def call(function):
        monkeypatch.setattr(tiers, "_tiers", tiers.functools.cache(tiers.Tiers))
        return function()

    return call


@slow
def test_jaxs_settings_change_no_answer(capsys):
    exec(ANSWERS, {})
    usual = json.loads(capsys.readouterr().out)
    assert json.loads(python(ANSWERS, env={**os.environ, **UNUSUAL})) == usual


def test_the_users_settings_are_left_as_they_were(anew):
    with jax.numpy_rank_promotion("raise"), jax.debug_nans(True):
        assert anew(large) == 160
        assert jax.config.jax_debug_nans and jax.config.jax_numpy_rank_promotion == "raise"


@slow
def test_jaxs_own_cache_beside_ours(tmp_path):
    caches = {"SEDS_CACHE_DIR": tmp_path / "ours", "JAX_COMPILATION_CACHE_DIR": tmp_path / "theirs"}
    env = {**os.environ, **{name: str(path) for name, path in caches.items()}}
    env["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    code = """import numpy as np, seds_jax as sj
axes = dict(se=np.linspace(0.6, 0.82, 400), sp=np.linspace(0.6, 0.68, 400))
found = sj.sweep(**axes, prevalence=0.072, estimand="RD", variables="n_final")
print(int(found.n_final[-1, -1]))"""
    assert python(code, env=env) == "160\n"
    shutil.rmtree(tmp_path / "ours")
    assert [python(code, env=env) for _ in range(2)] == ["160\n"] * 2


def test_an_entry_that_fails_to_run_is_made_again(anew, tmp_path, monkeypatch):
    def fail(self, *arguments):
        raise ValueError("NOT_FOUND: no such function")

    anew(large)
    (entry,) = (tmp_path / "cache").iterdir()
    before = entry.stat().st_ino
    os.link(entry, tmp_path / "kept")  # so that its number is not used again
    monkeypatch.setattr(tiers._Stored, "__call__", fail)
    assert anew(large) == 160 and entry.stat().st_ino != before


def renamed_parameter(monkeypatch):
    add = numpy_tier._Builder._equation

    def equation(self, found, reads):
        params = {f"{name}_": value for name, value in found.params.items()}
        return add(self, found.replace(params=params), reads)

    monkeypatch.setattr(numpy_tier._Builder, "_equation", equation)


def no_serialising(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax.experimental.serialize_executable", None)
    monkeypatch.delattr(jax.experimental, "serialize_executable", raising=False)


def no_cpu_features(monkeypatch):
    monkeypatch.delattr(np._core._multiarray_umath, "__cpu_features__")
    monkeypatch.setattr(cache, "_machine", cache._machine.__wrapped__)


def a_step_that_fails(monkeypatch):
    monkeypatch.setitem(numpy_tier._PLAIN_RULES, "ceil", np.reshape)


@slow
@pytest.mark.parametrize(
    "move", [renamed_parameter, no_serialising, no_cpu_features, a_step_that_fails]
)
def test_a_name_that_has_moved(move, anew, monkeypatch):
    anew(large)
    move(monkeypatch)
    assert anew(small) == anew(large) == 160


@pytest.mark.parametrize("dtype", ["uint8", "int32", "uint32", "int64", "uint64"])
def test_the_numpy_tier_casts_as_xla_does(dtype, x64):
    values = np.array([np.nan, np.inf, -np.inf, -1.5, -0.5, 255.9, 300, 2.0**31, 2.0**63, -1e30, 7])

    def cast(x):
        return jnp.asarray(x).astype(dtype)

    script = numpy_tier.translate(jax.make_jaxpr(cast)(values))
    np.testing.assert_array_equal(script(values)[0], jax.jit(cast)(values))


@pytest.mark.parametrize("way", ["host_to_device", "device_to_host", "device_to_device"])
def test_a_transfer_guard_for_one_direction(way):
    with getattr(jax, f"transfer_guard_{way}")("disallow_explicit"):
        assert small() == 160
    name, before = f"jax_transfer_guard_{way}", getattr(jax.config, f"jax_transfer_guard_{way}")
    jax.config.update(name, "disallow_explicit")
    try:
        assert large() == 160
    finally:
        jax.config.update(name, before)


@slow
def test_a_platform_with_no_card_is_named():
    command = [
        sys.executable,
        "-m",
        "seds_jax",
        "sweep",
        "--se=0.8",
        "--sp=0.7",
        "--prevalence=0.1",
    ]
    how = {"env": os.environ | {"JAX_PLATFORMS": "cuda"}, "capture_output": True, "text": True}
    assert subprocess.run(command, **how).returncode == 0
    refused = subprocess.run([*command, "--device=gpu"], **how)
    assert refused.returncode == 2 and "use device 'cpu'" in refused.stderr


OBJECTS_ALIVE = """
import gc, seds_jax as sj
for weights in ([0], range(1, 61), range(61, 81)):
    for weight in weights:
        sj.optimize(
            auc=0.8,
            prevalence=0.1,
            estimand="RD",
            objective=lambda design, weight=weight: design.n_final + weight * design.sp,
            variables="threshold",
        )
    gc.collect()
    print(len(gc.get_objects()))
"""


@slow
def test_old_objectives_are_let_go():
    """It needs a new process, where no other test's programs are evicted during the count."""
    at_first, when_full, later = map(int, python(OBJECTS_ALIVE).split())
    assert (later - when_full) / 20 < 0.2 * (when_full - at_first) / 60
