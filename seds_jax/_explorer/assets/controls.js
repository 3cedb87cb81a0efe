// The controls change the view, and show it.

import { rateFor } from "explorer/axes.js";
import { axesToSearch } from "explorer/best_over.js";
import { axes, cube, hasRates, variables } from "explorer/cube.js";
import { isUsable, mayMovePrevalence } from "explorer/limits.js";
import { LIMITS, pairOf } from "explorer/view.js";
import { axisLabel, briefly, byId, element, withoutUnit } from "explorer/words.js";

const sliders = new Map();

const options = (choices) => choices.map(({ name, title }) => element("option", { value: name }, title));

// Sensitivity falls as the threshold rises, so its slider runs the other way.
const sliderPlace = (view, axis, index) => (rateFor(view, axis.name) === "se" ? axis.values.length - 1 - index : index);

function slider(view, axis, moved) {
  const [name, value] = [element("span"), element("output")];
  const input = axis.numeric
    ? element("input", { type: "range", min: 0, max: axis.values.length - 1, step: 1 })
    : element("select", {}, ...options(axis.values.map((_, index) => ({ name: index, title: axisLabel(axis, index) }))));
  if (axis.numeric) input.setAttribute("role", "slider");
  input.oninput = () => {
    view.at.set(axis.name, sliderPlace(view, axis, Number(input.value)));
    moved(axis.name);
  };
  sliders.set(axis.name, { input, name, value });
  const made = element("div", { className: "slider" }, element("div", { className: "heading" }, name, axis.numeric ? value : ""), input);
  made.dataset.dim = axis.name;
  return made;
}

export function makeControls(view, changed, moved) {
  const on = (id, change) => {
    byId(id).oninput = (event) => {
      change(event.target);
      changed();
    };
  };
  byId("variable").append(...options(cube.variables.filter((variable) => variable.drawable)));
  for (const id of ["x", "y"]) byId(id).append(...options(cube.axes));
  const movable = cube.axes.filter((axis) => axis.values.length > 1);
  byId("sliders").append(...movable.map((axis) => slider(view, axis, moved)));
  byId("ticks-field").hidden = !(axes.has("threshold") && hasRates);
  on("variable", ({ value }) => (view.variable = value));
  on("over", ({ value }) => (view.over = value || null));
  on("ticks", ({ value }) => (view.ticks = value));
  on("x", ({ value }) => ([view.x, view.y] = pairOf(value, value === view.y ? view.x : view.y)));
  on("y", ({ value }) => ([view.x, view.y] = pairOf(value === view.x ? view.y : view.x, value)));
  on("any-prevalence", ({ checked }) => (view.anyPrevalence = checked));
  for (const name of LIMITS) {
    byId(name).value = view.limits[name] ?? "";
    if (!isUsable[name]) Object.assign(byId(name), { disabled: true, placeholder: "not in cube" });
    on(name, ({ valueAsNumber }) => {
      if (Number.isFinite(valueAsNumber)) view.limits[name] = valueAsNumber;
      else delete view.limits[name];
    });
  }
}

export function showControls(view, cell) {
  const searchable = axesToSearch(view);
  byId("over").replaceChildren(...options([{ name: "", title: "No other axis" }, ...searchable]));
  byId("over-field").hidden = !searchable.length;
  for (const id of ["variable", "x", "y", "ticks", "over"]) byId(id).value = view[id] ?? "";
  byId("any-prevalence").checked = view.anyPrevalence;
  byId("any-prevalence-field").hidden = !mayMovePrevalence(view);
  for (const [dim, { input, name, value }] of sliders) {
    const [axis, index, rate] = [axes.get(dim), view.at.get(dim), rateFor(view, dim)];
    input.value = sliderPlace(view, axis, index);
    input.disabled = dim === view.over;
    name.textContent = withoutUnit((rate ? variables.get(rate) : axis).title);
    input.setAttribute("aria-label", name.textContent);
    if (!axis.numeric) continue;
    value.textContent = rate ? briefly(cell.field(rate)()) : axisLabel(axis, index);
    input.setAttribute("aria-valuetext", value.textContent);
    input.setAttribute("aria-valuenow", rate ? cell.field(rate)() : axis.values[index]);
    input.setAttribute("aria-valuemin", rate ? 0 : axis.values[0]);
    input.setAttribute("aria-valuemax", rate ? 1 : axis.values.at(-1));
  }
}
