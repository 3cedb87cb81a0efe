// The map of a slice, as a Plotly figure. Its key is made of what was drawn, and of nothing else.

import { DrawnAxis, range, rateFor } from "explorer/axes.js";
import { axes, cube, variables } from "explorer/cube.js";
import { limitsInWords, marksOf, meetsLimits, meritInWords, UNSOUND } from "explorer/limits.js";
import { contours, patches, ridge } from "explorer/overlays.js";
import { isSameCell } from "explorer/view.js";
import { axisLabel, briefly, plain, withoutUnit, wrapped } from "explorer/words.js";

const MOST_DRAWN = 210;
const [INK, NO_ANSWER] = ["#1f2933", "#d9d9d9"];
const MOST_LABELLED = 100; // cells that each name their best value of another axis
const LABEL_FONT = { size: 11, color: INK, shadow: "0 0 2px white, 0 0 2px white, 0 0 3px white, 0 0 3px white" };
export const ACCENT = "#D55E00";
export const LAYOUT = { font: { family: "system-ui, sans-serif", color: INK, size: 13 }, showlegend: false };
const HATCHING = {
  short: ["The size lacks its power", { shape: "/", size: 7, solidity: 0.25, fgcolor: "#b00020" }],
  unchecked: ["The power is unchecked", { shape: ".", size: 8, solidity: 0.05, fgcolor: "#52606d" }],
  inflated: ["The test exceeds its level", { shape: "\\", size: 8, solidity: 0.15, fgcolor: "white" }],
  reversed: ["The effect is below the null", { shape: "x", size: 8, solidity: 0.2, fgcolor: "#b00020" }],
};

const RIDGES = { efficiency: "Most efficient operating point", n_refined: "Least refined size", n_verified: "Least verified size" };
const ridgeOf = (view) => new Map(variables.get(view.variable).ridges).get(view.y);

export function namesForMap(view) {
  const { contoured, merit } = variables.get(view.variable);
  const marks = [cube.fields.marks, cube.progress && "status"];
  return [view.variable, contoured, ridgeOf(view), merit?.[0], cube.budgeted, "efficiency", "se", "sp", ...marks];
}

function colours(variable, z) {
  const colorbar = { thickness: 14, outlinewidth: 0 };
  const scale = { colorscale: "Viridis", reversescale: variable.isSize };
  if (variable.flags) {
    const ticks = { tickvals: range(variable.flags.length), ticktext: variable.flags.map((flag) => plain(flag.replaceAll("_", " "))) };
    return { z, zmin: 0, zmax: variable.flags.length - 1, colorbar: { ...colorbar, ...ticks }, ...scale };
  }
  const known = Float64Array.from(z.flat().filter((value) => value > 0)).sort();
  if (!(variable.log && known.at(-1) > 10 * known[0])) return { z, colorbar, ...scale };
  // The scale stops at these quantiles, or a few extreme values would leave the rest in one colour.
  const ends = variable.isSize ? [0, 0.98] : [0.02, 1];
  const [zmin, zmax] = ends.map((share) => Math.log10(known[Math.round(share * (known.length - 1))]));
  const steps = zmax - zmin > 3 ? [1] : [1, 2, 5];
  const ticks = range(zmax - zmin + 2).flatMap((k) => steps.map((step) => step * 10 ** (Math.floor(zmin) + k)));
  const logs = z.map((row) => row.map((value) => (value > 0 ? Math.log10(value) : null)));
  return { z: logs, zmin, zmax, colorbar: { ...colorbar, tickvals: ticks.map(Math.log10), ticktext: ticks.map(briefly) }, ...scale };
}

// Se labels a threshold only if it is the same across the map; Sp may do in its place.
function labelThreshold(view, plane, drawn, k) {
  const wanted = rateFor(view, drawn.axis.name);
  const along = (rate, other) => (position) => plane.field(rate)(...(k ? [other, position] : [position, other]));
  const isSteady = (rate) => drawn.positions.every((at) => along(rate, 0)(at) === along(rate, plane.shape[1 - k] - 1)(at));
  const rate = wanted && [wanted, "sp"].find(isSteady);
  if (rate) drawn.labelByRate(rate, along(rate, 0));
  return wanted && rate !== wanted ? "Sensitivity cannot label this threshold axis, since the curve varies." : "";
}

function subtitle(view, cell) {
  const held = cube.axes.filter((axis) => ![view.x, view.y].includes(axis.name));
  const parts = held.map((axis) => {
    const [rate, label] = [rateFor(view, axis.name), axisLabel(axis, view.at.get(axis.name))];
    if (axis.name === view.over) return `the ${withoutUnit(axis.title).toLowerCase()} with the ${meritInWords(view)} (${label} at the selected cell)`;
    if (rate) return `threshold ${label} (${variables.get(rate).title.toLowerCase()} ${briefly(cell.field(rate)())} at the selected cell)`;
    return axis.name === "estimand" ? label : `${withoutUnit(axis.title)} ${label}`;
  });
  const only = variables.get("estimand");
  if (only?.fixed && ![view.x, view.y].includes("estimand")) parts.unshift(only.words[cell.field("estimand")()] ?? cell.field("estimand")());
  return parts.join(", ");
}

export function mapFigure(view, plane, cell, best, letters) {
  const [y, x] = plane.free.map((dim) => new DrawnAxis(plane, dim, MOST_DRAWN));
  const notes = [y, x].map((axis, k) => labelThreshold(view, plane, axis, k));
  const drawn = (field) => (i, j) => field(y.positions[i], x.positions[j]);
  const [variable, shown] = [variables.get(view.variable), drawn(plane.field(view.variable))];
  const z = y.positions.map((_, i) => x.positions.map((_, j) => (Number.isFinite(shown(i, j)) ? shown(i, j) : null)));
  const data = [{ type: "heatmap", x: x.edges, y: y.edges, hoverinfo: "none", ...colours(variable, z) }];
  const key = [];

  function add(kind, name, path, style) {
    if (!path.x.length) return;
    data.push({ type: "scatter", mode: "lines", hoverinfo: "skip", meta: kind, name: plain(name), showlegend: Boolean(name), ...path, ...style });
    if (name) key.push({ kind, name });
  }
  const cover = (kind, name, holds, style) => add(kind, name, patches(x, y, holds), { fill: "toself", line: { width: 0 }, ...style });

  const status = drawn(plane.field("status"));
  cover("empty", view.over ? "No sound design within the limits" : "No answer", (i, j) => z[i][j] === null && status(i, j) !== 0, { fillcolor: NO_ANSWER });
  cover("pending", "Not computed yet", (i, j) => status(i, j) === 0, { fillcolor: "#f6d9c4" });
  const [inside, marks] = [drawn(meetsLimits(view, plane)), drawn(marksOf(view, plane))];
  const limits = limitsInWords(view);
  cover("outside", "Outside the limits", (i, j) => limits && z[i][j] !== null && !inside(i, j), { fillcolor: "rgba(255,255,255,0.68)" });
  for (const [kind, [name, pattern]] of Object.entries(HATCHING)) {
    cover(kind, name, (i, j) => marks(i, j) & cube.bits[kind], { fillpattern: { ...pattern, bgcolor: "rgba(0,0,0,0.06)" } });
  }

  const spot = (at) => [x.place(at.get(view.x)), y.place(at.get(view.y))];
  const path = (...cells) => ({ x: cells.map((at) => spot(at)[0]), y: cells.map((at) => spot(at)[1]) });
  const pins = view.pins.filter((at) => isSameCell(at, view.at, plane.free));
  if (x.isContinuous && y.isContinuous && variable.contoured) {
    const taken = [view.at, ...pins, ...(best ? [best.at] : [])].map(spot);
    const { lines, labels } = contours(x, y, drawn(plane.field(variable.contoured)), cube.levels, taken);
    add("contours", `Equal ${withoutUnit(variables.get(variable.contoured).title).toLowerCase()}`, lines, { line: { color: INK, width: 0.8 } });
    add("labels", "", labels, { mode: "text", textfont: LABEL_FONT });
  }
  if (x.isContinuous && y.isContinuous && ridgeOf(view)) {
    const [merit, isSize] = [drawn(plane.field(ridgeOf(view))), variables.get(ridgeOf(view)).isSize];
    const line = ridge(x, y, (i, j) => (marks(i, j) & UNSOUND & ~cube.bits.short ? NaN : (isSize ? 1 : -1) * merit(i, j)));
    add("ridge", RIDGES[ridgeOf(view)], line, { line: { color: ACCENT, width: 2 } });
  }
  if (view.over && x.centres.length * y.centres.length <= MOST_LABELLED) {
    const chosen = drawn((i, j) => plane.indexAt(i, j));
    const cells = y.centres.flatMap((up, i) => x.centres.map((across, j) => [across, up, chosen(i, j)])).filter((each) => each[2] >= 0);
    const text = cells.map((each) => `${plain(axisLabel(axes.get(view.over), each[2]))}<br> <br> `);
    add("chosen", "", { x: cells.map((each) => each[0]), y: cells.map((each) => each[1]), text }, { mode: "text", textfont: LABEL_FONT });
  }
  const point = (marker) => ({ mode: "markers", cliponaxis: false, marker });
  if (best) add("best", `Best: ${best.words}`, path(best.at), point({ symbol: "star", size: 17, color: "white", line: { color: INK, width: 1.2 } }));
  add("pins", "Pinned", path(...pins), {
    ...point({ symbol: "square", size: 16, color: "white", line: { color: INK, width: 1 } }),
    mode: "markers+text",
    text: pins.map((at) => "AB"[view.pins.indexOf(at)]),
  });
  add("selected", "Selected", path(view.at), point({ symbol: "circle-open", size: 22, color: ACCENT, line: { width: 3 } }));

  const heading = [wrapped(variable.title, letters), wrapped(subtitle(view, cell), letters)].filter(Boolean);
  const lines = heading.join("<br>").split("<br>").length;
  const layout = {
    ...LAYOUT,
    title: { text: `<b>${heading[0]}</b><br>${heading[1] ?? ""}`, font: { size: 14 }, x: 0.02, xanchor: "left", y: 1, yanchor: "top", pad: { t: 18 } },
    xaxis: x.layout(x.ticks ? Math.max((letters - 24) / 5, 2) : undefined),
    yaxis: y.layout(),
    margin: { l: 64, r: 90, t: 18 + 18 * lines, b: 48 },
  };
  return { data, layout, key, x, y, notes };
}
