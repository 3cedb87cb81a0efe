"""Fills a block from a stored cube, and computes only what that lacks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._cube.growth import KeptCells
from .._vocabulary.flags import Status
from .._vocabulary.variables import dtype_of
from .call import in_batches
from .evaluator import Evaluator, fitted_tile
from .problem import Grid, InputArray, Kernel
from .rows import RowEvaluator
from .tiling import Region, Shape, extent_of, whole

_FEW, _NARROW, _WIDE = 256, 64, 4096  # cells, and the widths of a call for few and for many


@dataclass(frozen=True)
class Extension:
    """Stands in for the evaluator of the whole grid."""

    fresh: Evaluator | RowEvaluator
    kernel: Kernel
    added: Kernel | None  # for the cells that are kept, if they gain variables
    kept: KeptCells
    dtype: str

    @property
    def grid(self) -> Grid:
        return self.fresh.grid

    def _computed(
        self, kernel: Kernel, layer: Shape, region: Region, cells: np.ndarray, device: Any
    ) -> dict[str, np.ndarray]:
        """For those cells of a region, as one flat table."""
        grid, count, inputs = self.grid, int(cells.sum()), {}
        for name, (dims, _) in grid.inputs.items():
            values = np.asarray(grid.broadcast(name)[layer + region])[cells]
            varies = not grid.sizes.keys().isdisjoint(dims)
            inputs[name] = InputArray(("cell",) * varies, values if varies else values[0, ...])
        position = dict(zip(grid.label_dims, layer, strict=True))
        labels: Any = {dim: (values[position.get(dim, 0)],) for dim, values in grid.labels.items()}
        if not kernel.in_python:
            width = min(_WIDE if kernel.dense or count > _FEW else _NARROW, kernel.tile_points)
            kernel = in_batches(kernel, width, self.dtype)
        flat = Grid({"cell": count}, inputs, labels)
        tile = fitted_tile(kernel, flat, flat.shape, kernel.tile_points)
        return Evaluator(kernel, flat, self.dtype, tile).compute(whole(flat.shape), device)

    def padded(self, region: Region, shape: Shape, device: Any) -> dict[tuple[str, Shape], Any]:
        extent = extent_of(region)
        used: Any = (*whole(extent), ...)
        in_cube = {
            layer: (*(slice(i, i + 1) for i in layer), *region) for layer in self.grid.layers
        }
        masks = {layer: self.kept.mask(own).reshape(extent) for layer, own in in_cube.items()}
        if not any(mask.any() for mask in masks.values()):
            return self.fresh.padded(region, shape, device)
        # Closed forms cost less than picking their cells out would.
        has_news = self.added or not all(mask.all() for mask in masks.values())
        if is_filled := bool(self.kernel.dense and not self.kernel.in_python and has_news):
            out = {key: np.array(v) for key, v in self.fresh.padded(region, shape, device).items()}
        else:
            out = {
                (name, layer): np.zeros(shape, dtype_of(name, self.dtype))
                for layer in masks
                for name in self.kernel.variables
            }
        for layer, mask in masks.items():
            for kernel, cells in ((self.kernel, np.asarray(~mask)), (self.added, mask)):
                if kernel and cells.any() and not is_filled:
                    for name, values in self._computed(
                        kernel, layer, region, cells, device
                    ).items():
                        out[name, layer][used][cells] = values
            for name in self.kept.manifest.computed if mask.any() else ():
                here = out[name, layer][used]
                if not (self.added and name in self.added.variables):
                    here[mask] = self.kept.values(name, in_cube[layer])
                elif name == "status":  # a size that is kept may be the one that was too large
                    old = self.kept.values(name, in_cube[layer])
                    here[mask] = np.where(old == Status.too_large, old, here[mask])
        return out
