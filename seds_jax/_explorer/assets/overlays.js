// What is drawn over the map. `value(i, j)` is a field at the drawn row i and column j.

import { briefly } from "explorer/words.js";

const LABEL = 0.06; // a contour's label, as a share of the map
const MOST_TRIED = 150;

// A rectangle for each run of cells in a row, since a filled outline can have no holes.
export function patches(x, y, holds) {
  const path = { x: [], y: [] };
  for (let i = 0; i < y.centres.length; i++) {
    for (let j = 0; j < x.centres.length; j++) {
      if (!holds(i, j)) continue;
      const left = x.edges[j];
      while (j + 1 < x.centres.length && holds(i, j + 1)) j++;
      path.x.push(left, x.edges[j + 1], x.edges[j + 1], left, null);
      path.y.push(y.edges[i], y.edges[i], y.edges[i + 1], y.edges[i + 1], null);
    }
  }
  return path;
}

// For each level, the ends of its pieces: two points for each square of cells that it crosses.
function crossings(x, y, value, levels) {
  const found = levels.map(() => []);
  for (let i = 0; i + 1 < y.centres.length; i++) {
    for (let j = 0; j + 1 < x.centres.length; j++) {
      const z = [value(i, j), value(i, j + 1), value(i + 1, j + 1), value(i + 1, j)];
      const [low, high] = [Math.min(...z), Math.max(...z)];
      levels.forEach((level, k) => {
        if (!(low < level && level <= high)) return;
        const xs = [x.centres[j], x.centres[j + 1], x.centres[j + 1], x.centres[j]];
        const ys = [y.centres[i], y.centres[i], y.centres[i + 1], y.centres[i + 1]];
        for (let a = 0; a < 4; a++) {
          const b = (a + 1) % 4;
          if (z[a] < level === z[b] < level) continue;
          const share = (level - z[a]) / (z[b] - z[a]);
          found[k].push([xs[a] + share * (xs[b] - xs[a]), ys[a] + share * (ys[b] - ys[a])]);
        }
      });
    }
  }
  return found;
}

// Each contour that has room for its label, which keeps clear of the `taken` points and of the others.
export function contours(x, y, value, levels, taken) {
  const spot = ([across, up]) => [x.share(across), y.share(up)];
  const spots = taken.map(spot);
  const room = ([a, b]) =>
    Math.min(Math.min(a, 1 - a, b, 1 - b) / 0.55, ...spots.map(([c, d]) => Math.max(Math.abs(a - c), Math.abs(b - d)))) / LABEL;
  const [lines, labels] = [{ x: [], y: [] }, { x: [], y: [], text: [] }];
  crossings(x, y, value, levels).forEach((points, k) => {
    const merit = (point) => Math.min(room(spot(point)), 2.5) - 0.5 * spot(point)[0];
    const step = Math.ceil(points.length / MOST_TRIED);
    const roomy = points.filter((point, n) => n % step === 0 && room(spot(point)) >= 1);
    if (!roomy.length) return;
    const best = roomy.reduce((a, b) => (merit(b) > merit(a) ? b : a));
    spots.push(spot(best));
    labels.x.push(best[0]);
    labels.y.push(best[1]);
    labels.text.push(briefly(levels[k]));
    points.forEach(([across, up], n) => {
      lines.x.push(across, ...(n % 2 ? [null] : []));
      lines.y.push(up, ...(n % 2 ? [null] : []));
    });
  });
  return { lines, labels };
}

// The least value up each column, or the middle one of equals. It breaks where it jumps.
export function ridge(x, y, value) {
  const [path, rows] = [{ x: [], y: [] }, y.centres.length];
  let before = null;
  x.centres.forEach((across, j) => {
    let [least, equals] = [Infinity, []];
    for (let i = 0; i < rows; i++) {
      if (value(i, j) < least) [least, equals] = [value(i, j), []];
      if (value(i, j) === least) equals.push(i);
    }
    const best = equals[Math.floor((equals.length - 1) / 2)];
    const isInside = best > 0 && best < rows - 1;
    if (path.x.length && (!isInside || Math.abs(best - before) > Math.max(rows / 8, 2))) {
      path.x.push(null);
      path.y.push(null);
    }
    if (isInside) {
      path.x.push(across);
      path.y.push(y.centres[best]);
    }
    before = best;
  });
  return path;
}
