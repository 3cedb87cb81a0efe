// The variable along one axis of the map, through the selected cell.

import { DrawnAxis, rateFor } from "explorer/axes.js";
import { cube, variables } from "explorer/cube.js";
import { marksOf } from "explorer/limits.js";
import { ACCENT, LAYOUT } from "explorer/map.js";
import { withoutUnit, wrapped } from "explorer/words.js";

export function profileFigure(view, line, cell) {
  const [dim] = line.free;
  const [variable, along, rate] = [variables.get(view.variable), new DrawnAxis(line, dim, 512), rateFor(view, dim)];
  if (rate) along.labelByRate(rate, (position) => line.field(rate)(position));
  const [shown, marks] = [line.field(view.variable), marksOf(view, line)];
  const values = along.positions.map((position) => shown(position));
  const short = along.positions.map((position, k) => (marks(position) & cube.bits.short ? values[k] : null));
  const known = values.filter(Number.isFinite);
  const isLog = variable.log && Math.min(...known) > 0 && Math.max(...known) > 20 * Math.min(...known);
  const mode = !along.isContinuous ? "markers" : values.length < 30 ? "lines+markers" : "lines";
  const data = [
    { x: along.centres, y: values, mode, line: { color: "#0072B2" } },
    { x: along.centres, y: short, mode, line: { color: "#b00020" } },
    { x: [along.place(view.at.get(dim))], y: [cell.field(view.variable)()], mode: "markers", marker: { color: ACCENT, size: 10 } },
  ];
  const yaxis = {
    title: { text: wrapped(withoutUnit(variable.title), 18), standoff: 8, font: { size: 12 } },
    showgrid: false,
    nticks: 5,
    ...(isLog && { type: "log", dtick: 1, tickformat: ",~g" }),
  };
  return { data, layout: { ...LAYOUT, margin: { l: 76, r: 16, t: 10, b: 52 }, xaxis: along.layout(5), yaxis } };
}
