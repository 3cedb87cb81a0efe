// Which cells meet the visitor's limits, and the best of those.

import { axes, cube, variables } from "explorer/cube.js";
import { briefly, withoutUnit } from "explorer/words.js";

export const isUsable = { budget: Boolean(cube.budgeted), min_se: variables.has("se"), min_sp: variables.has("sp") };

const inForce = (view) => Object.entries(view.limits).filter(([name]) => isUsable[name]);

export function limitsInWords(view) {
  const words = {
    budget: (value) => `at most ${briefly(Math.floor(value))} to enrol${cube.budgetIsVerified ? "" : " (unverified)"}`,
    min_se: (value) => `sensitivity at least ${value}`,
    min_sp: (value) => `specificity at least ${value}`,
  };
  return inForce(view).map(([name, value]) => words[name](value)).join(", ");
}

// Return a function that says whether a part's cell meets the limits. One with no answer does not.
export function meetsLimits(view, part) {
  const shown = part.field(view.variable);
  const tests = inForce(view).map(([name, limit]) => {
    const value = part.field(name === "budget" ? cube.budgeted : name.slice(4));
    return name === "budget" ? (i, j) => value(i, j) <= limit : (i, j) => value(i, j) >= limit - 1e-12;
  });
  return (i, j) => Number.isFinite(shown(i, j)) && tests.every((test) => test(i, j));
}

// Return a function that gives, for a part's cell, the `cube.bits` that apply to the variable shown.
export function marksOf(view, part) {
  const [marks, shown] = [part.field(cube.fields.marks), part.field(view.variable)];
  // A formula's shortfall is no fault of a cell that shows its true size.
  const applies = variables.get(view.variable).doubted ? 0xff : ~cube.bits.short;
  return (i, j) => (Number.isFinite(shown(i, j)) ? marks(i, j) & applies : 0);
}

export const UNSOUND = cube.bits.short | cube.bits.inflated | cube.bits.reversed;
// The sizes of two estimands, or of two analyses, answer different questions.
export const LABELS = ["estimand", "analysis", "measure"];

const movingAxes = (view) => [view.x, view.y].filter((dim) => axes.get(dim).values.length > 1);
const heldLabel = (view) => movingAxes(view).find((dim) => LABELS.includes(dim));

export const mayMovePrevalence = (view) => movingAxes(view).includes("prevalence") && !heldLabel(view);

// Name the axis of the map along which the best cell stays at the selected one, if any.
export const heldAxis = (view) => heldLabel(view) ?? (mayMovePrevalence(view) && !view.anyPrevalence ? "prevalence" : null);

export const whereInWords = (view) => (heldAxis(view) ? ` ${heldLabel(view) ? "for" : "at"} this ${heldAxis(view)}` : "");

// Return a function that ranks a part's cell, or gives null for one that is unsound or outside the
// limits. A checked cell comes first, then the better merit, and then the better test.
export function rankOf(view, part) {
  const [name, sign] = variables.get(view.variable).merit;
  const [merit, inside, marks] = [part.field(name), meetsLimits(view, part), marksOf(view, part)];
  const [efficiency, se, sp] = ["efficiency", "se", "sp"].map((each) => part.field(each));
  return (i, j) => {
    if (!Number.isFinite(merit(i, j)) || marks(i, j) & UNSOUND || !inside(i, j)) return null;
    return [marks(i, j) & cube.bits.unchecked, sign * merit(i, j), -(efficiency(i, j) || se(i, j) + sp(i, j) || 0)];
  };
}

export function isBetter(rank, other) {
  if (!rank || !other) return Boolean(rank);
  const k = rank.findIndex((each, place) => each !== other[place]);
  return k >= 0 && rank[k] < other[k];
}

export function meritInWords(view) {
  const [name, sign] = variables.get(view.variable).merit;
  return `${sign > 0 ? "least" : "greatest"} ${withoutUnit(variables.get(name).title).toLowerCase().replace(/^least /, "")}`;
}

// Find a part's best cell by `rankOf`, and say what was not checked of it.
export function bestIn(view, part) {
  if (!variables.get(view.variable).merit) return null;
  const rankAt = rankOf(view, part);
  const [rows, columns = 1] = part.shape;
  let best = null;
  for (let i = 0; i < rows; i++) {
    for (let j = 0; j < columns; j++) {
      const rank = rankAt(i, j);
      if (isBetter(rank, best?.rank)) best = { rank, i, j };
    }
  }
  if (!best) return null;
  const unchecked = [...new Set([...(best.rank[0] ? ["power"] : []), ...cube.unchecked])];
  const doubt = unchecked.length ? `, with its ${unchecked.join(" and ")} unchecked` : "";
  return { at: part.cell(best.i, best.j), words: `${meritInWords(view)}${whereInWords(view)}${doubt}` };
}
