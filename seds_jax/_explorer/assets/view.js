// What the visitor has chosen, and its form in a URL.

import { axes, cube, variables } from "explorer/cube.js";

export const LIMITS = ["budget", "min_se", "min_sp"];
const PINS = ["pin1", "pin2"];

// Return the map's axes, across and up, with the default in place of either that is null.
export function pairOf(x, y) {
  if (x && y) return [x, y];
  return cube.pairs.find(([across, up]) => across === x && up === y).slice(2);
}

// Find a text's position on an axis: the nearest number within it, or a label in any case; else -1.
function position(axis, text) {
  if (!axis.numeric) {
    const names = axis.values.map((value) => value.toLowerCase());
    const found = [axis.values.indexOf(text), ...[text, `log${text}`].map((name) => names.indexOf(name.toLowerCase()))];
    return found.find((index) => index >= 0) ?? -1;
  }
  const [number, low, high] = [parseFloat(text), axis.values[0], axis.values.at(-1)];
  const slack = 1e-6 * Math.max(Math.abs(low), Math.abs(high));
  if (!(number >= low - slack && number <= high + slack)) return -1;
  const distance = (index) => Math.abs(axis.values[index] - number);
  return axis.values.reduce((best, _, index) => (distance(index) < distance(best) ? index : best), 0);
}

function cellIn(asked, prefix) {
  return new Map(
    cube.axes.map((axis) => {
      const text = asked.get(`${prefix}.${axis.name}`);
      const found = text === null ? -1 : position(axis, text);
      return [axis.name, found >= 0 ? found : (cube.start[axis.name] ?? 0)];
    }),
  );
}

// Read a view from a URL's query. Whatever makes no sense there gets its default.
export function fromQuery(query) {
  const asked = new URLSearchParams(query);
  const [across, up] = ["x", "y"].map((name) => (axes.has(asked.get(name)) ? asked.get(name) : null));
  const [x, y] = pairOf(across, up === across ? null : up);
  const limits = LIMITS.map((name) => [name, parseFloat(asked.get(name))]);
  return {
    variable: variables.get(asked.get("variable"))?.drawable ? asked.get("variable") : cube.headline,
    x,
    y,
    ticks: ["sp", "threshold"].includes(asked.get("ticks")) ? asked.get("ticks") : "se",
    at: cellIn(asked, "at"),
    limits: Object.fromEntries(limits.filter(([, value]) => Number.isFinite(value))),
    over: axes.has(asked.get("over")) ? asked.get("over") : null,
    anyPrevalence: asked.get("best") === "any",
    pins: PINS.filter((pin) => asked.has(`${pin}.${x}`)).map((pin) => cellIn(asked, pin)),
  };
}

export function toQuery(view) {
  const cell = (prefix, at) => [...at].map(([dim, index]) => [`${prefix}.${dim}`, axes.get(dim).values[index]]);
  return `?${new URLSearchParams([
    ...["variable", "x", "y", "ticks"].map((name) => [name, view[name]]),
    ...cell("at", view.at),
    ...Object.entries(view.limits),
    ...(view.over ? [["over", view.over]] : []),
    ...(view.anyPrevalence ? [["best", "any"]] : []),
    ...view.pins.flatMap((at, k) => cell(PINS[k], at)),
  ])}`;
}

export const isSameCell = (a, b, except = []) => [...a].every(([dim, i]) => except.includes(dim) || b.get(dim) === i);
