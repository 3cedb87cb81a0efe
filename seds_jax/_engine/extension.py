"""Fills a block from a stored cube, and computes only what that lacks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._cube.growth import KeptCells
from .._vocabulary.flags import Status
from .._vocabulary.variables import dtype_of
from .call import in_batches
from .evaluator import Evaluator, fitted_tile
from .problem import DENSE_WIDTH, USUAL_WIDTH, Grid, InputArray, Kernel
from .rows import RowEvaluator
from .tiling import Region, Shape, extent_of, whole

_FEW = 4 * USUAL_WIDTH  # costly cells; by judgement, more are worth a wide batch


@dataclass(frozen=True)
class Extension:
    """Stands in for a grid's evaluator, and copies the cells that a stored cube has already.

    `fresh` and `kernel` compute new cells. If the kept cells gain variables, `added` computes
    those.
    """

    fresh: Evaluator | RowEvaluator
    kernel: Kernel
    added: Kernel | None
    kept: KeptCells
    dtype: str

    @property
    def grid(self) -> Grid:
        return self.fresh.grid

    def _computed(
        self, kernel: Kernel, layer: Shape, region: Region, cells: np.ndarray, device: Any
    ) -> dict[str, np.ndarray]:
        """Compute the `cells` (a mask) of one layer of a region, as a flat array a variable."""
        grid = self.grid
        count = int(cells.sum())
        inputs = {}
        for name, (dims, _) in grid.inputs.items():
            values = np.asarray(grid.broadcast(name)[layer + region])[cells]
            if grid.sizes.keys().isdisjoint(dims):
                inputs[name] = InputArray((), values[0, ...])
            else:
                inputs[name] = InputArray(("cell",), values)
        position = dict(zip(grid.label_dims, layer, strict=True))
        labels: Any = {dim: (values[position.get(dim, 0)],) for dim, values in grid.labels.items()}
        if not kernel.in_python:
            width = DENSE_WIDTH if kernel.dense or count > _FEW else USUAL_WIDTH
            kernel = in_batches(kernel, min(width, kernel.tile_points), self.dtype)
        flat = Grid({"cell": count}, inputs, labels)
        tile = fitted_tile(kernel, flat, flat.shape, kernel.tile_points)
        return Evaluator(kernel, flat, self.dtype, tile).compute(whole(flat.shape), device)

    def padded(self, region: Region, shape: Shape, device: Any) -> dict[tuple[str, Shape], Any]:
        """Return a region's values, as an array of `shape` for each variable and layer."""
        extent = extent_of(region)
        used: Any = (*whole(extent), ...)
        in_cube = {
            layer: (*(slice(i, i + 1) for i in layer), *region) for layer in self.grid.layers
        }
        masks = {layer: self.kept.mask(own).reshape(extent) for layer, own in in_cube.items()}
        if not any(mask.any() for mask in masks.values()):
            return self.fresh.padded(region, shape, device)
        # Closed forms cost less than picking their cells out would.
        needs_computing = self.added is not None or not all(mask.all() for mask in masks.values())
        computes_all = needs_computing and self.kernel.dense and not self.kernel.in_python
        if computes_all:
            out = {key: np.array(v) for key, v in self.fresh.padded(region, shape, device).items()}
        else:
            out = {
                (name, layer): np.zeros(shape, dtype_of(name, self.dtype))
                for layer in masks
                for name in self.kernel.variables
            }
        for layer, mask in masks.items():
            for kernel, cells in ((self.kernel, np.asarray(~mask)), (self.added, mask)):
                if kernel and cells.any() and not computes_all:
                    found = self._computed(kernel, layer, region, cells, device)
                    for name, values in found.items():
                        out[name, layer][used][cells] = values
            if not mask.any():
                continue
            for name in self.kept.manifest.computed:
                here = out[name, layer][used]
                if not (self.added and name in self.added.variables):
                    here[mask] = self.kept.values(name, in_cube[layer])
                elif name == "status":  # a size that is kept may be the one that was too large
                    old = self.kept.values(name, in_cube[layer])
                    here[mask] = np.where(old == Status.too_large, old, here[mask])
        return out
