// The command lines that size a cell's design in full, and report it. _commands.py gives the recipe.

import { cube } from "explorer/cube.js";
import { axisLabel } from "explorer/words.js";

const quoted = (text) => (/^[\w.+-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);

function reportName(cell) {
  const varying = cube.axes.filter((axis) => axis.values.length > 1);
  const parts = varying.map((axis) => `${axis.numeric ? axis.name : ""} ${axisLabel(axis, cell.at.get(axis.name))}`);
  const name = [cube.name.replace(/\.zarr$/, ""), ...parts].join(" ").replaceAll(",", "");
  return `${name.replace(/[^\p{L}\d.-]+/gu, "_").replace(/^[_.-]+/, "").slice(0, 200)}.html`;
}

export function commandsFor(cell) {
  if (!cube.command) return [];
  const words = [];
  for (const { flag, field, usual, spelling } of cube.command.flags) {
    const value = cell.field(field)();
    if (value === undefined || Number.isNaN(value)) return [];
    const text = typeof value === "number" ? String(Number(value.toPrecision(15))) : (spelling[value] ?? value);
    if (value !== usual) words.push(flag, quoted(String(text)));
  }
  const report = ["seds report", ...words, "--out", quoted(reportName(cell))];
  return [[`seds ${cube.command.function}`, ...words], ...(cube.command.hasReport ? [report] : [])].map((line) => line.join(" "));
}
