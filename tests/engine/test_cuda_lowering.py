"""Lowering proves that a kernel needs no host; it cannot show that a GPU runs it well."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import CASE

import seds_jax as sj
from seds_jax._api import simulate
from seds_jax._engine import evaluator
from seds_jax._kernels import cutoffs

HR = {"estimand": "logHR"}
COUNTS = {"tp": 5, "fn": 2, "fp": 3, "tn": 9}


class Lowered(Exception):
    pass


def for_cuda(function, *arguments):
    with jax.enable_x64(True):
        text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    assert "stablehlo" in text and "callback" not in text


@pytest.mark.parametrize(
    "call",
    [
        lambda: sj.design(auc=[0.7, 0.8], threshold=1, prevalence=0.1, censoring=0.1, null=0.1),
        lambda: sj.sweep(**CASE, dtype="float32"),
        lambda: sj.optimize(se=0.8, sp=0.7, prevalence_range=(0.1, 0.5), objective="n_final", **HR),
        lambda: sj.boundary(n=155, sp=[0.6, 0.7], prevalence=0.1, **HR),
        lambda: sj.boundary(n=155, prevalence=0.1, **HR),
        lambda: sj.envelope(**COUNTS, prevalence=0.1, **HR),
        lambda: sj.exact(**CASE, **HR, n=50, analysis=["wald", "score", "fisher"]),
        lambda: sj.simulate(**CASE, **HR, n=50, censoring=0.1, analysis=["wald", "firth"]),
    ],
    ids=[
        "design",
        "float32",
        "optimize",
        "boundary",
        "auc",
        "envelope",
        "exact",
        "simulate",
    ],
)
def test_every_engine_kernel(call, monkeypatch):
    def lower(program, device):
        for_cuda(program.__call__, jax.ShapeDtypeStruct(program.argument_shape, np.float64))
        raise Lowered

    def plan_sizes(study, *_):
        study.add_hidden("size_status", (), np.ones(()))
        return 64

    monkeypatch.setattr(evaluator, "executable", lower)
    monkeypatch.setattr(simulate, "_plan_sizes", plan_sizes)
    with pytest.raises(Lowered):
        call()


def test_the_pilots_kernels():
    rates, each = np.full((3, 5), 0.7), np.ones(3)
    limits = {"se_from": 0.1, "se_to": 0.9, "sp_from": 0.1, "sp_to": 0.9, "prevalence": 0.1}
    for_cuda(cutoffs.fit_curves, np.ones((3, 2, 5)))
    for_cuda(cutoffs.fitted_rates, each, each, each, rates, rates)
    for_cuda(lambda se: cutoffs.merit("n_final", sj.core.LOG_HR, limits, se, se), rates)


def test_a_host_callback_would_be_caught():
    with pytest.raises((NotImplementedError, ValueError, AssertionError)):
        for_cuda(lambda x: jax.pure_callback(np.sin, x, x), jnp.ones(2))
