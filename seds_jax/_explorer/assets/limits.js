// Which cells meet the visitor's limits, and the best of those.

import { axes, cube, hasRates, variables } from "explorer/cube.js";
import { briefly, withoutUnit } from "explorer/words.js";

export const isUsable = { budget: Boolean(cube.budgeted), min_se: hasRates, min_sp: hasRates };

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
  const applies = variables.get(view.variable).doubted ? 0xff : cube.bits.inflated;
  return (i, j) => (Number.isFinite(shown(i, j)) ? marks(i, j) & applies : 0);
}

export const mayMovePrevalence = (view) =>
  [view.x, view.y].includes("prevalence") && axes.get("prevalence").values.length > 1;

export const holdsPrevalence = (view) => mayMovePrevalence(view) && !view.anyPrevalence;

// Find a part's best cell within the limits. Pass over a size that lacks its power, and over an
// unchecked one unless only those are left.
export function bestIn(view, part) {
  const [name, sign] = variables.get(view.variable).merit ?? [];
  if (!name) return null;
  const [merit, inside, marks] = [part.field(name), meetsLimits(view, part), marksOf(view, part)];
  const [rows, columns = 1] = part.shape;
  const found = [null, null];
  for (let i = 0; i < rows; i++) {
    for (let j = 0; j < columns; j++) {
      const value = sign * merit(i, j);
      if (!Number.isFinite(value) || marks(i, j) & cube.bits.short || !inside(i, j)) continue;
      const rank = marks(i, j) & cube.bits.unchecked ? 1 : 0;
      if (!found[rank] || value < found[rank].value) found[rank] = { value, i, j };
    }
  }
  const best = found[0] ?? found[1];
  const words = `${sign > 0 ? "least" : "greatest"} ${withoutUnit(variables.get(name).title).toLowerCase().replace(/^least /, "")}`;
  const where = holdsPrevalence(view) ? " at this prevalence" : "";
  return best && { at: part.cell(best.i, best.j), words: `${words}${where}${found[0] ? "" : ", with its power unchecked"}` };
}
