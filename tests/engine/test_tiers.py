"""NumPy and XLA give the same answers, and every kernel lowers for a GPU.

Lowering proves that a kernel needs no host; it cannot show that a GPU runs it well.
"""

import gc
import os
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import jaxpr_as_fun
from support import BY_FORMULA, CASE, ROOT, python, slow, slow_if

import seds_jax as sj
from seds_jax import core
from seds_jax._engine import arrays, devices
from seds_jax._engine.startup import numpy_tier, tiers
from seds_jax._vocabulary.variables import CATALOGUE

pytestmark = pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")
HR, OR = {"estimand": "logHR"}, {"estimand": "logOR"}
COUNTS = {"tp": 25, "fn": 9, "fp": 13, "tn": 49}
PILOT = ROOT / "scripts" / "examples" / "synthetic-pilot.csv"
TAILS = {
    "auc": [0.505, 0.7, 0.999],
    "threshold": np.linspace(-7, 8, 61),
    "prevalence": [1e-6, 0.1, 0.9],
}
CALLS = {
    "design": lambda: sj.design(auc=0.8, threshold=1, prevalence=0.1, **OR),
    "sweep": lambda: sj.sweep(**TAILS, censoring=0.1, **BY_FORMULA),
    "one estimand": lambda: sj.sweep(**TAILS, **BY_FORMULA, **HR),
    "refined sweep": lambda: sj.sweep(**CASE | {"se": [0.4, 0.99]}, analysis="wald"),
    "optimize": lambda: sj.optimize(
        se=0.8,
        sp=0.7,
        prevalence_range=(0.1, 0.4),
        objective="n_final",
        variables=["threshold", "n_wald", "gain"],
        **OR,
    ),
    "verified": lambda: sj.optimize(
        auc=0.8, prevalence=0.2, objective="n_verified", variables="n_verified_enrol", **OR
    ),
    "boundary": lambda: sj.boundary(n=155, sp=0.7, prevalence=0.1, **OR),
    "exact boundary": lambda: sj.boundary(
        n=155, sp=0.7, prevalence=0.1, rule="exact", analysis="fisher", **OR
    ),
    "auc": lambda: sj.boundary(n=155, prevalence=0.1, rule="wald", **OR),
    # On the events floor the least size would have no one place.
    "envelope": lambda: sj.envelope(**COUNTS, prevalence=0.1, min_events=0, rule="final", **OR),
    "exact envelope": lambda: sj.envelope(se_range=(0.4, 0.6), sp=0.8, prevalence=0.05, **OR),
    "exact": lambda: sj.exact(**CASE, **HR),
    "verified sweep": lambda: sj.sweep(
        se=[0.32, 0.9], sp=0.7, prevalence=0.3, analysis="score", variables="n_verified", **OR
    ),
    "simulate": lambda: sj.simulate(
        **CASE, **HR, n=50, censoring=0.1, analysis="firth", replicates=50
    ),
    "compare": lambda: sj.compare(**CASE, se_old=0.7, sp_old=0.68, sp_margin=0.1, correlation=0.3),
    "assurance": lambda: sj.assurance(**COUNTS, **OR),
    "pilot": lambda: sj.pilot(
        PILOT, score="marker", outcome="relapse", bootstrap=20, variables="n_final", **OR
    ),
}
COMPARED = set()


def for_cuda(function, *arguments):
    with jax.enable_x64(True):
        text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    assert "stablehlo" in text and "callback" not in text


@pytest.mark.parametrize("name", slow_if(lambda name: name != "one estimand", CALLS))
def test_every_kernel_in_both_tiers_and_for_cuda(name, monkeypatch):
    calls, on_cpu = {}, tiers.Tiers.on_cpu

    def record(self, *arguments, **patience):
        calls.setdefault(self, [each.copy() for each in arguments])
        return on_cpu(self, *arguments, **patience)

    monkeypatch.setattr(tiers.Tiers, "on_cpu", record)
    CALLS[name]()
    assert calls
    for tier in calls.keys() - COMPARED:
        COMPARED.add(tier)
        program, arguments = tier.program, calls[tier]
        with np.errstate(all="ignore"), jax.enable_x64(True):
            by_numpy, by_xla = (
                tier.script(*arguments),
                tier.compiled(devices.cpus()[0])(*arguments),
            )
        names = program.kernel.variables if hasattr(program, "kernel") else ["fit"] * len(by_xla)
        # A search stops at a peak that is flat to rounding error, and a fit at its tolerance.
        loose = name in ("optimize", "auc", "envelope", "pilot")
        for variable, ours, theirs in zip(names, by_numpy, by_xla, strict=True):
            assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape), variable
            if variable.startswith("n_") and "units" in CATALOGUE[variable]:
                whole = (np.asarray(theirs) < 1e9) & (np.asarray(theirs) % 1 == 0)
                np.testing.assert_array_equal(np.where(whole, ours, 0), np.where(whole, theirs, 0))
            np.testing.assert_allclose(
                ours, theirs, 1e-4 if loose else 1e-8, 1e-12, err_msg=variable
            )
        for_cuda(jaxpr_as_fun(tiers._traced(tier, True).jaxpr), *arguments)


@pytest.mark.parametrize("sampling", ["nested", "case_control"])
def test_a_small_simulation_of_a_sampled_study_is_not_compiled(sampling, monkeypatch):
    monkeypatch.setattr(tiers.Tiers, "compiled", lambda *_: pytest.fail("it was compiled"))
    monkeypatch.setattr(tiers, "_tiers", tiers.Tiers)  # so that none has used up its time in NumPy
    run = sj.simulate(**CASE, **HR, n=[200, 400], sampling=sampling, controls_per_case=4)
    assert (run.empirical_power > 0.5).all()


def test_float32_is_always_compiled_and_lowers_for_cuda(monkeypatch):
    calls, on = [], tiers.Tiers.on
    monkeypatch.setattr(tiers.Tiers, "on", lambda *given: calls.append(given) or on(*given))
    assert sj.sweep(**CASE, **HR, variables="n_final", dtype="float32").n_final == 155
    ((tier, _, packed),) = calls
    assert tier.script is None
    for_cuda(tier.program.__call__, packed)


def test_a_host_callback_would_be_caught():
    with pytest.raises((NotImplementedError, ValueError, AssertionError)):
        for_cuda(lambda x: jax.pure_callback(np.sin, x, x), jnp.ones(2))


def test_what_numpy_does_not_know_is_compiled(x64):
    def unknown(p1, p0):
        return jax.scipy.special.digamma(1 + p1) - jax.scipy.special.digamma(1 + p0)

    with pytest.raises(NotImplementedError, match="digamma"):
        numpy_tier.translate(jax.make_jaxpr(unknown)(0.5, 0.1))
    found = sj.sweep(**CASE, estimand=core.contrast(unknown), variables=["effect", "p1", "p0"])
    assert float(found.effect) == pytest.approx(float(unknown(float(found.p1), float(found.p0))))


def test_indexing_and_loops_under_vmap_match_jax():
    def mixed(x, places):
        def one(row, place):
            at = place.astype(int)
            stop = jax.lax.while_loop(
                lambda s: s[0] < place, lambda s: (s[0] + 1, s[1] * row), (0.0, row)
            )[1]
            changed = row.at[at].set(9.0).at[at - 1].add(2.0), row.at[at].get(mode="fill")
            return stop, *changed, row[at], jax.lax.dynamic_slice(row, [at], [2]), -7 // (at + 9)

        starts = places.astype(int)
        updated = (jax.lax.dynamic_update_slice(x, -x[:2, :3], (k, k)) for k in starts)
        return *jax.vmap(one)(x, places), *updated, x

    arrays = np.random.default_rng(0).normal(size=(5, 4)), np.array([0.0, 3, 7, -2, 1])
    with jax.enable_x64(True):
        script, expected = (
            numpy_tier.translate(jax.make_jaxpr(mixed)(*arrays)),
            mixed(*map(jnp.asarray, arrays)),
        )
    for ours, theirs in zip(script(*arrays), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, 1e-14)


def test_a_long_loop_is_cut_short_and_compiled(monkeypatch):
    def count(limit):
        return [jax.lax.while_loop(lambda x: x < limit, lambda x: x + 1, 0.0)]

    monkeypatch.setattr(tiers, "_GRACE", 0)
    tier = tiers.Tiers(arrays._OnArrays(count, ((),)))
    assert tier.on_cpu(np.array(3.0), patience=0.2) == [3] and not tier._compiled
    assert np.asarray(tier.on_cpu(np.array(3e7))[0]) == 3e7 and tier._compiled


@pytest.mark.parametrize(("setting", "is_compiled"), [("0", True), ("1", False)])
def test_the_switch_turns_the_numpy_tier_off(setting, is_compiled, monkeypatch):
    monkeypatch.setenv("SEDS_NUMPY_TIER", setting)
    tier = tiers.Tiers(arrays._OnArrays(lambda x: [x + 1], ((),)))
    assert np.asarray(tier.on_cpu(np.array(3.0))[0]) == 4 and tier.is_compiled == is_compiled


def test_a_call_leaves_the_hosts_collector_alone(monkeypatch):
    callers = []
    for name in ("disable", "enable", "freeze", "unfreeze", "set_threshold"):
        monkeypatch.setattr(
            gc, name, lambda *_: callers.append(sys._getframe(1).f_globals["__name__"])
        )
    sj.sweep(**CASE, **HR, **BY_FORMULA)
    assert not [name for name in callers if name.startswith("seds_jax")]


@slow
def test_a_new_process_obeys_the_switch_and_keeps_its_collector():
    code = f"""
import gc, sys, seds_jax as sj
touched = []
for name in ("disable", "enable", "freeze", "unfreeze", "set_threshold"):
    setattr(gc, name, lambda *_: touched.append(sys._getframe(1).f_globals["__name__"]))
size = int(sj.sweep(**{CASE}, estimand="logHR").n_final)
ours = [name for name in touched if name.startswith(("seds_jax", "timeit"))]
print(size, ours, "seds_jax._engine.startup.numpy_tier" in sys.modules)
"""
    for setting, imported in (("0", False), ("1", True)):
        environment = {**os.environ, "SEDS_NUMPY_TIER": setting, "SEDS_CACHE_DIR": ""}
        assert python(code, env=environment) == f"155 [] {imported}\n"


def test_a_misspelt_switch_is_refused(monkeypatch):
    monkeypatch.setenv("SEDS_NUMPY_TIER", "off")
    with pytest.raises(sj.InputError, match="SEDS_NUMPY_TIER is 0"):
        sj.sweep(**CASE)
