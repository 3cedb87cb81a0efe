// The slice as a table, and the map as a picture that can stand by itself.

import { readShown } from "explorer/best_over.js";
import { axes, cube } from "explorer/cube.js";
import { everyCaution, figuresInWords, fixedInWords } from "explorer/details.js";
import { limitsInWords, marksOf, meetsLimits } from "explorer/limits.js";
import { namesForMap } from "explorer/map.js";
import { element, wrapped } from "explorer/words.js";

// Save a file that is named after the view, such as atlas-n_refined-by-threshold-and-prevalence-auc-0.8.csv.
function save(address, view, ending) {
  const held = cube.dims.filter((dim) => ![view.x, view.y, view.over].includes(dim));
  const words = [cube.name.replace(/\.zarr$/, ""), view.variable, "by", view.y, "and", view.x];
  if (view.over) words.push("best", view.over);
  for (const dim of held) words.push(dim, axes.get(dim).values[view.at.get(dim)]);
  const name = words.join("-").replace(/[^\p{L}\p{N}._-]+/gu, "_").slice(0, 180);
  element("a", { href: address, download: `${name}.${ending}` }).click();
}

// Write a value as a field of a CSV file, as _cube/export.py does.
function csvField(value) {
  if (typeof value !== "string") return value === undefined || Number.isNaN(value) ? "" : String(value);
  const isFormula = /^(\s*[=+\-@]|[\t\r])/.test(value) && !(value.trim() && Number.isFinite(Number(value)));
  const text = isFormula ? `'${value}` : value;
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export async function downloadTable(view) {
  const shown = cube.variables;
  const names = shown.map((variable) => variable.name);
  const plane = await readShown(view, [...names, ...namesForMap(view), cube.fields.cautions], [view.y, view.x]);
  const columns = shown.map(({ name, flags }) => {
    const value = plane.field(name);
    return flags ? (i, j) => flags[value(i, j)] : value;
  });
  const [inside, marks] = [meetsLimits(view, plane), marksOf(view, plane)];
  const lines = [[...names.map((name) => name.replace(" ", "_")), "limits", "within_limits", "marked_as", "cautions"].map(csvField).join(",")];
  for (let i = 0; i < plane.shape[0]; i++) {
    for (let j = 0; j < plane.shape[1]; j++) {
      const marked = Object.keys(cube.bits).filter((kind) => marks(i, j) & cube.bits[kind]);
      const verdicts = [limitsInWords(view), inside(i, j) ? "yes" : "no", marked.join(" "), everyCaution(plane, i, j).join(" ")];
      lines.push([...columns.map((value) => value(i, j)), ...verdicts].map(csvField).join(","));
    }
  }
  const address = URL.createObjectURL(new Blob([lines.join("\r\n"), "\r\n"], { type: "text/csv" }));
  save(address, view, "csv");
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}

function standalone(view, cell, { data, layout }) {
  const [limits, fixed] = [limitsInWords(view), fixedInWords(cell)];
  const text = [`Selected design. ${figuresInWords(cell)}.`, ...everyCaution(cell), limits && `Limits: ${limits}.`, cube.lead, fixed && `${fixed}.`, `From ${cube.name}.`]
    .filter(Boolean)
    .map((line) => wrapped(line, 110))
    .join("<br>");
  // In pixels under the map: the axis, then a line for each entry of the key, then the note.
  const keyEnds = 95 + 20 * data.filter((trace) => trace.showlegend).length;
  const below = keyEnds + 16 * text.split("<br>").length + 15;
  const note = { text, font: { size: 12 }, xref: "paper", yref: "paper", x: 0, y: 0, yshift: -keyEnds };
  return {
    data,
    layout: {
      ...layout,
      showlegend: true,
      legend: { x: 0, y: -0.14, yanchor: "top", bgcolor: "#cbd2d9" },
      annotations: [{ ...note, xanchor: "left", yanchor: "top", align: "left", showarrow: false }],
      margin: { ...layout.margin, l: 80, b: below },
      height: 570 + below,
    },
  };
}

export async function downloadPicture(view, cell, figure) {
  const picture = standalone(view, cell, figure);
  save(await Plotly.toImage(picture, { format: "png", width: 900, height: picture.layout.height, scale: 2 }), view, "png");
}
