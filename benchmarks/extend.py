"""Adds a tenth to a verified cube along one axis or another, beside a fresh sweep."""

import functools
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from timing import header, timed, verdict

import seds_jax as sj

GRID: dict[str, Any] = {
    "auc": np.linspace(0.6, 0.95, 8),
    "threshold": np.linspace(-1, 3, 101),
    "prevalence": np.linspace(0.01, 0.5, 50),
}
# Every eleventh value is left out of the stored cube, so the new ones are as costly as the rest.
LEFT_OUT = slice(5, None, 11)

if __name__ == "__main__":
    header("Growing a verified cube")
    sweep = functools.partial(sj.sweep, **GRID, variables="n_verified")
    sweep(auc=0.7, estimand="RD")
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "grown.zarr")
        for axis in ("prevalence", "threshold"):
            sweep(**{axis: np.delete(GRID[axis], LEFT_OUT)}, store=store)
            grown, seconds = timed(lambda: sweep(store=store, extend=True).load())
            shutil.rmtree(store)
            if axis == "prevalence":
                fresh, whole = timed(lambda: sweep(store=Path(folder, "fresh.zarr")).load())
            xr.testing.assert_equal(grown, fresh)
            print(f"A tenth more of {axis}: {seconds:.1f} s, and {whole:.1f} s afresh")
            verdict("share of a fresh sweep's time", seconds / whole, at_most=0.25)
