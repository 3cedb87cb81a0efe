"""One set of cautions, wherever a result is seen."""

import json
import warnings

import numpy as np
import pytest
from support import CASE, CASE_FLAGS, slow

import seds_jax as sj
from seds_jax import _cautions

BELOW = "The effect is below the null"
WORSE = {**CASE, "estimand": "logHR", "null": 3}


@pytest.mark.parametrize(
    "call",
    [
        lambda: sj.design(**WORSE),
        lambda: sj.design(**WORSE, variables="n_final"),
        lambda: sj.sweep(**{**WORSE, "se": np.linspace(0.5, 0.99, 40_000)}, variables="n_final"),
        lambda: sj.exact(**WORSE, variables="n_final"),
        lambda: sj.simulate(**WORSE, n=50),
    ],
    ids=["design", "without the effect", "a large sweep", "exact", "simulate"],
)
def test_python_warns_once_of_a_size_to_prove_the_test_worse(call):
    with pytest.warns(sj.DesignWarning, match=BELOW) as caught:
        call()
    assert [w.filename for w in caught if BELOW in str(w.message)] == [__file__]


def test_python_keeps_the_milder_ones_to_itself():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = sj.design(
            **{**CASE, "se": 0.95, "sp": 0.95}, estimand=["RD", "logHR"], analysis="wald"
        )
    assert [text[:23] for text in sj.cautions(result)] == [
        "Sparse cells: fewer tha",
        "logHR: Very large effec",
        "logHR: The type I error",
    ]
    assert len(sj.cautions(result.sel(estimand="RD"))) == 1
    with pytest.raises(sj.InputError, match="takes a result"):
        sj.cautions(result.n_verified)


@slow
def test_the_command_json_and_the_dashboard_say_the_same(seds):
    command = f"design {CASE_FLAGS} --estimand HR --null 3"
    _, printed, errors = seds(command)
    (text,) = [each for each in json.loads(seds(command, "--json")[1])["warnings"] if BELOW in each]
    assert " ".join(printed.split()).count(text) == 1 and not errors
    with pytest.warns(sj.DesignWarning):
        grid = sj.design(
            se=[0.3, 0.4, 0.82],
            sp=[0.68, 0.95],
            prevalence=0.072,
            null=[0, 0.9],
            estimand="HR",
            analysis="wald",
        )
    kinds, lists = _cautions.cautions_by_cell(grid)
    assert text in str(lists) and "and needs" in str(lists)
    for at in np.ndindex(kinds.shape):
        assert lists[kinds[at]] == sj.cautions(
            grid.isel(dict(zip(grid.status.dims, at, strict=True)))
        )


def test_none_is_dropped_from_a_large_result(seds, tmp_path, monkeypatch):
    flags = "sweep --se 0.2:0.9:200 --sp 0.5:0.9:100 --prevalence 0.1 --estimand HR"
    flags += " --null 1 --variables effect"
    se, sp = np.meshgrid(np.linspace(0.2, 0.9, 200), np.linspace(0.5, 0.9, 100))
    printed = " ".join(seds(flags)[1].split())
    assert f"In {(se + sp <= 1 + 1e-12).sum():,} of 20,000 rows: Status no_better" in printed
    assert (
        f"of 20,000 rows: {BELOW}" in printed
        and BELOW in seds(flags, "--out", tmp_path / "a.zarr")[2]
    )
    monkeypatch.setattr(_cautions, "_READ_BACK", 1000)
    assert "too large to be read back" in seds(flags, "--out", tmp_path / "b.zarr")[2]
