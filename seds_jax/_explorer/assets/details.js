// Tables of all that the cube holds about one design, or about two side by side.

import { commandsFor } from "explorer/commands.js";
import { axes, cube, hasRates, variables } from "explorer/cube.js";
import { axisLabel, element, valueLabel, withoutUnit } from "explorer/words.js";

const listed = cube.variables.filter((variable) => !variable.isLog || axes.has(variable.name));
const first = cube.first.map((name) => variables.get(name)).filter(Boolean);
const varying = listed.filter((variable) => !variable.fixed && !first.includes(variable));
const fixed = listed.filter((variable) => variable.fixed && !first.includes(variable));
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

// An empty list of cautions must not pass for a clean bill where the cube holds no check.
const NOT_CHECKED = cube.unchecked.length ? [`This cube does not check the ${cube.unchecked.join(" or the ")} of the test.`] : [];

export const everyCaution = (part, i, j) => [...part.cautionsAt(i, j), ...NOT_CHECKED];

const cautions = (cell) => everyCaution(cell).map((text) => element("p", { className: NOT_CHECKED.includes(text) ? "not-checked" : "caution" }, text));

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
  const rest = [
    ...part("The design", ...tabled(GROUPS[0][1])),
    ...part(GROUPS[1][0], ...tabled(GROUPS[1][1])),
    ...part("To verify it, and write it up", ...commands),
    ...part("Fixed inputs", ...tabled(fixed)),
  ];
  const answer = element("section", { className: "answer" }, ...part(heading, ...tabled(first), ...cautions(cell)));
  return [answer, element("section", {}, ...rest)];
}

// Write the selected design's place in the cube, its rates and its chief figures, on one line.
export function figuresInWords(cell) {
  const names = new Set([...cube.dims, "se", "sp", ...cube.first]);
  return [...names].filter((name) => variables.has(name)).map((name) => titled(variables.get(name), cell)).join("; ");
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
  const compared = table([...first, ...GROUPS.flatMap(([, shown]) => shown)], cells);
  compared.prepend(element("thead", {}, element("tr", {}, element("td"), ...heads)));
  const warned = cells.map((cell) => element("td", {}, ...(everyCaution(cell).length ? cautions(cell) : ["None"])));
  compared.tBodies[0].append(element("tr", {}, element("th", { scope: "row" }, "Cautions"), ...warned));
  return [element("h2", {}, cells.length > 1 ? "Pinned designs" : "Pinned design: select another, and pin that too"), compared];
}

export function tooltip(view, cell) {
  const rates = hasRates && !variables.get("se").fixed ? ["se", "sp"] : [];
  const names = [...rates, view.y, view.x, view.over].filter((name) => variables.has(name) && (name !== "threshold" || view.ticks === "threshold" || !rates.length));
  const line = (name) => titled(variables.get(name), cell);
  return [...[...new Set(names)].map((name) => element("div", {}, line(name))), element("b", {}, line(view.variable))];
}
