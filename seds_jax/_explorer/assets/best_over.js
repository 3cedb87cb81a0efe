// The best over an axis that is not on the map, such as the cheapest cutoff for each assay.

import { axes, cube, variables } from "explorer/cube.js";
import { read } from "explorer/data.js";
import { isBetter, LABELS, rankOf } from "explorer/limits.js";

const MOST_VALUES = 1024; // along that axis, which the server then sends whole

// List the axes over which this view's map could show the best.
export function axesToSearch(view) {
  if (!variables.get(view.variable).merit) return [];
  const cells = axes.get(view.x).values.length * axes.get(view.y).values.length;
  return cube.axes.filter(({ name, values: { length } }) => {
    const fits = length > 1 && length <= MOST_VALUES && cells * length <= cube.mostInBlock;
    return fits && ![view.x, view.y, ...LABELS].includes(name);
  });
}

// A part in which each cell is the best of its layers. One with no sound layer has no answer.
class BestOver {
  constructor(view, layers) {
    const [{ free, steps, shape }] = layers;
    const [rows = 1, columns = 1] = shape;
    Object.assign(this, { layers, free, steps, shape, columns, chosen: new Int32Array(rows * columns).fill(-1) });
    const best = [];
    layers.forEach((layer, index) => {
      const rankAt = rankOf(view, layer);
      for (let k = 0; k < this.chosen.length; k++) {
        const rank = rankAt(Math.floor(k / columns), k % columns);
        if (isBetter(rank, best[k])) [best[k], this.chosen[k]] = [rank, index];
      }
    });
  }

  // The position of a cell's best layer along the axis that was searched, or -1.
  indexAt(i = 0, j = 0) {
    return this.chosen[i * this.columns + j];
  }

  field(name) {
    const fields = this.layers.map((layer) => layer.field(name));
    const isLabel = variables.get(name)?.fixed || this.free.includes(name);
    return (i, j) => (fields[this.indexAt(i, j)] ?? (isLabel ? fields[0] : () => NaN))(i, j);
  }

  cell(i, j) {
    return this.layers[Math.max(this.indexAt(i, j), 0)].cell(i, j);
  }

  cautionsAt(i, j) {
    return this.layers[this.indexAt(i, j)]?.cautionsAt(i, j) ?? [];
  }

  along() {
    return null;
  }
}

// Read the cells along the `free` dimensions as the view shows them: perhaps the best over another.
export async function readShown(view, names, free) {
  if (!view.over) return read(names, view.at, free);
  const block = await read(names, view.at, [...free, view.over]);
  return new BestOver(view, axes.get(view.over).values.map((_, index) => block.layer(index)));
}
