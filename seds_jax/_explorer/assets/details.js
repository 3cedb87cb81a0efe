// Tables of all that the cube holds about one design, or about two side by side.

import { commandsFor } from "explorer/commands.js";
import { axes, cube, hasRates, variables } from "explorer/cube.js";
import { axisLabel, element, valueLabel, withoutUnit } from "explorer/words.js";

const varying = cube.variables.filter((variable) => !variable.fixed);
const fixed = cube.variables.filter((variable) => variable.fixed);
const GROUPS = [
  ["", varying.filter((variable) => !variable.byFormula)],
  ["By the formula", varying.filter((variable) => variable.byFormula)],
];

function said(variable, cell) {
  const axis = axes.get(variable.name);
  return axis ? axisLabel(axis, cell.at.get(axis.name)) : valueLabel(variable, cell.field(variable.name)());
}

const titled = (variable, cell) => `${withoutUnit(variable.title)}: ${said(variable, cell)}`;

function title(variable, cells) {
  const estimands = new Set(cells.map((cell) => cell.field("estimand")()));
  const isNamed = variable.name === cube.fields.ratio && estimands.size === 1;
  return isNamed ? `Expected ${said(variables.get("estimand"), cells[0])}` : variable.title;
}

function row(variable, cells) {
  const texts = cells.map((cell) => said(variable, cell));
  const made = element("tr", { className: new Set(texts).size > 1 ? "differs" : "" });
  made.append(element("th", { scope: "row" }, title(variable, cells)), ...texts.map((text) => element("td", {}, text)));
  made.dataset.name = variable.name;
  return made;
}

const table = (shown, cells) => element("table", {}, element("tbody", {}, ...shown.map((variable) => row(variable, cells))));
const cautions = (cell) => cell.cautions.map((text) => element("p", { className: "caution" }, text));

function command(line) {
  const code = element("code", {}, ...line.split(" ").flatMap((word, k) => [k ? " " : "", element("span", {}, word)]));
  // A file, or a page that is not on this machine, may have no clipboard.
  const copy = () => (navigator.clipboard?.writeText(line) ?? Promise.reject()).catch(() => getSelection().selectAllChildren(code));
  return element("div", { className: "command" }, code, element("button", { onclick: copy }, "Copy"));
}

export function details(cell, heading) {
  const commands = commandsFor(cell).map(command);
  const part = (name, ...content) => (content.length ? [element("h2", {}, name), ...content] : []);
  const tabled = (shown) => (shown.length ? [table(shown, [cell])] : []);
  return [
    ...part(heading, ...tabled(GROUPS[0][1])),
    ...part(GROUPS[1][0], ...tabled(GROUPS[1][1])),
    ...cautions(cell),
    ...part("To verify it, and write it up", ...commands),
    ...part("Fixed inputs", ...tabled(fixed)),
  ];
}

export const fixedInWords = (cell) => fixed.map((variable) => titled(variable, cell)).join("; ");

export function comparison(cells, select, unpin) {
  if (!cells.length) return [];
  const heads = cells.map((cell, k) =>
    element(
      "th",
      { scope: "col" },
      element("button", { onclick: () => select(cell.at), title: "Select it" }, `Design ${"AB"[k]}`),
      element("button", { onclick: () => unpin(k), ariaLabel: `Unpin design ${"AB"[k]}` }, "Unpin"),
    ),
  );
  const compared = table(GROUPS.flatMap(([, shown]) => shown), cells);
  compared.prepend(element("thead", {}, element("tr", {}, element("td"), ...heads)));
  const warned = cells.map((cell) => element("td", {}, ...(cell.cautions.length ? cautions(cell) : ["None"])));
  compared.tBodies[0].append(element("tr", {}, element("th", { scope: "row" }, "Cautions"), ...warned));
  return [element("h2", {}, cells.length > 1 ? "Pinned designs" : "Pinned design: select another, and pin that too"), compared];
}

export function tooltip(view, cell) {
  const rates = hasRates && !variables.get("se").fixed ? ["se", "sp"] : [];
  const names = [...rates, view.y, view.x].filter((name) => variables.has(name) && (name !== "threshold" || view.ticks === "threshold" || !rates.length));
  const line = (name) => titled(variables.get(name), cell);
  return [...[...new Set(names)].map((name) => element("div", {}, line(name))), element("b", {}, line(view.variable))];
}
