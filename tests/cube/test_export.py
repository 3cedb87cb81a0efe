import functools
import http.server
import json
import subprocess
import threading

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import meaning

import seds_jax as sj
from seds_jax._cube import export


def read(path):
    return pd.read_csv(path, float_precision="round_trip")


def test_a_slice_becomes_a_tidy_table_with_exact_numbers(whole_atlas, seds, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_ROWS_AT_ONCE", 100)
    command = (
        "export",
        whole_atlas,
        "--select estimand=rr,auc=0.5,0.74 --select threshold=1 --out",
        tmp_path / "t.csv",
    )
    assert seds(*command)[0] == 0
    table, part = (
        read(tmp_path / "t.csv"),
        sj.open_cube(whole_atlas).sel(estimand="logRR", auc=[0.5, 0.75], threshold=1),
    )
    assert list(table)[:2] == ["auc", "prevalence"] and set(table.estimand) == {"logRR"}
    np.testing.assert_array_equal(table.efficiency, part.efficiency.values.ravel())
    np.testing.assert_array_equal(table.prevalence, np.tile(part.prevalence, 2))
    assert table.status.tolist() == np.ravel(meaning(part.status)).tolist()
    assert "already exists" in seds(*command)[2]
    assert (
        "runs from 0.5 to 0.875"
        in seds("export", whole_atlas, "--select auc=80 --out", tmp_path / "u.csv")[2]
    )


def test_text_never_becomes_a_formula(tmp_path):
    texts = ["=1+1", "+cmd", "-x", "@SUM(A1)", "\t=1", " =1", "-1.5", "plain, quoted"]
    sj.to_csv(
        xr.Dataset({"effect": ("row", -np.ones(8))}, {"=name": ("row", texts)}), tmp_path / "t.csv"
    )
    table = read(tmp_path / "t.csv")
    assert table["'=name"].tolist() == ["'" + text for text in texts[:6]] + texts[6:]
    assert (table.effect == -1).all()


@pytest.mark.parametrize("variable", ["n_final", "status"])
def test_zarrita_reads_the_same_values_and_labels_over_http(variable, whole_atlas, zarrita):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=whole_atlas.parent)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/atlas.zarr"
        try:
            theirs = json.loads(
                subprocess.check_output(["node", zarrita / "read.mjs", url, variable, "1"])
            )
        finally:
            server.shutdown()
    ours = sj.open_cube(whole_atlas)[variable]
    assert theirs["labels"] == {dim: ours[dim].values.tolist() for dim in ours.dims}
    np.testing.assert_array_equal(
        np.array(theirs["values"], float).reshape(theirs["shape"]), ours[1]
    )
