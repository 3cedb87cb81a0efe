// Keeps the page in step with the view.

import { rateFor } from "explorer/axes.js";
import { axesToSearch, readShown } from "explorer/best_over.js";
import { makeControls, showControls } from "explorer/controls.js";
import { axes, cube, variables } from "explorer/cube.js";
import { isServed, progress, read, readCell } from "explorer/data.js";
import { comparison, details, tooltip } from "explorer/details.js";
import { downloadPicture, downloadTable } from "explorer/downloads.js";
import { bestIn, heldAxis, limitsInWords, meetsLimits, whereInWords } from "explorer/limits.js";
import { mapFigure, namesForMap } from "explorer/map.js";
import { profileFigure } from "explorer/profiles.js";
import { fromQuery, isSameCell, toQuery } from "explorer/view.js";
import { byId, counted, element } from "explorer/words.js";

const REFRESH_MS = 5000;
const NARROW = matchMedia("(max-width: 1050px)"); // as in page.css
const [view, map] = [fromQuery(location.search), byId("map")];
let drawn = null; // what the map shows
let keptRate = null; // the Se or Sp that the visitor has set
let [drawing, isStale, pointed] = [null, false, null];

const say = (text) => (byId("message").textContent = text);
const reporting = (action) => (...given) => action(...given).catch((error) => say(error.message));

function caption(now, plane, figure) {
  const [rows, columns] = plane.shape;
  const parts = ["Click a cell to select it.", ...figure.notes];
  if (now.limits.min_se > 1 || now.limits.min_sp > 1) parts.push("Give sensitivity and specificity as fractions, such as 0.7.");
  if (limitsInWords(now)) {
    const inside = meetsLimits(now, plane);
    let count = 0;
    for (let i = 0; i < rows; i++) for (let j = 0; j < columns; j++) count += inside(i, j);
    parts.push(`${counted(count)} of ${counted(rows * columns)} cells meet the limits: ${limitsInWords(now)}.`);
  }
  if (plane.steps.some((step) => step > 1)) parts.push(`The slice, and its CSV, are thinned to ${counted(columns)} x ${counted(rows)} cells.`);
  return parts.filter(Boolean).join(" ");
}

async function draw(now) {
  const names = namesForMap(now);
  if (!axesToSearch(now).some((axis) => axis.name === now.over)) view.over = now.over = null;
  if (now.over) {
    const index = (await readShown(now, names, [])).indexAt();
    if (index >= 0) for (const each of [now, view]) each.at.set(now.over, index);
  }
  const [plane, cell, ...pinned] = await Promise.all([
    readShown(now, names, [now.y, now.x]),
    readCell(now.at),
    ...now.pins.map(readCell),
  ]);
  const [alongX, alongY] = await Promise.all([now.x, now.y].map((dim) => plane.along(dim) ?? readShown(now, names, [dim])));
  const best = bestIn(now, new Map([[now.x, alongY], [now.y, alongX]]).get(heldAxis(now)) ?? plane);
  const figure = mapFigure(now, plane, cell, best, Math.floor(map.clientWidth / 8.5));
  drawn = { view: now, plane, cell, best, figure };
  if (!isStale) showControls(now, cell);
  byId("details").replaceChildren(...details(cell, "Selected cell"));
  byId("pinned").replaceChildren(...comparison(pinned, select, unpin));
  byId("key").replaceChildren(...figure.key.map(({ kind, name }) => element("li", { className: kind }, name)));
  byId("caption").textContent = caption(now, plane, figure);
  map.setAttribute("aria-label", `A map of ${variables.get(now.variable).title}, over ${figure.x.title} and ${figure.y.title}`);
  const config = { displayModeBar: false, responsive: true };
  await Plotly.react(map, figure.data, structuredClone(figure.layout), config);
  for (const [id, line] of [["along-x", alongX], ["along-y", alongY]]) {
    await Plotly.react(byId(id), { ...profileFigure(now, line, cell), config: { ...config, staticPlot: true } });
  }
}

// Redraw the page, and resolve when it shows the view. Changes that come meanwhile are drawn together.
function redraw() {
  isStale = true;
  document.body.setAttribute("aria-busy", "true");
  drawing ??= (async () => {
    while (isStale) {
      await new Promise((resolve) => setTimeout(resolve));
      isStale = false;
      await reporting(draw)(structuredClone(view));
    }
    drawing = null;
    document.body.setAttribute("aria-busy", "false");
    try {
      history.replaceState(null, "", toQuery(view));
    } catch {
      // A mail program's preview may have no address to keep the view in.
    }
  })();
  return drawing;
}

function changed() {
  say("");
  return redraw();
}

// A threshold is set by its Se or Sp. When another slider moves the curve, keep that rate.
async function moved(dim) {
  const rate = axes.has("threshold") && view.over !== "threshold" && rateFor(view, "threshold");
  if (!rate || dim === "threshold") keptRate = null;
  else if (["auc", "sd_ratio"].includes(dim)) {
    document.body.setAttribute("aria-busy", "true");
    if (keptRate?.rate !== rate) {
      const before = new Map(view.at).set(dim, drawn.view.at.get(dim));
      keptRate = { rate, value: (await read([rate], before)).field(rate)() };
    }
    const line = await read([rate], view.at, ["threshold"]);
    const rates = line.field(rate);
    const gaps = Array.from({ length: line.shape[0] }, (_, k) => Math.abs(rates(k) - keptRate.value));
    const nearest = gaps.indexOf(Math.min(...gaps));
    if (nearest >= 0) view.at.set("threshold", line.cell(nearest).get("threshold"));
  }
  return changed();
}

function select(at) {
  keptRate = null;
  view.at = new Map(at);
  return changed();
}

function unpin(k) {
  view.pins.splice(k, 1);
  return changed();
}

function pin() {
  if (view.pins.some((at) => isSameCell(at, view.at))) return say("This design is pinned already: select another.");
  view.pins = [...view.pins.slice(0, 1), new Map(view.at)];
  return changed();
}

async function goToBest() {
  await drawing;
  if (drawn.best) return select(drawn.best.at);
  if (!variables.get(view.variable).merit) return say("Nothing here is better or worse: show a size or a power.");
  return say(`No design on this map${whereInWords(view)} ${limitsInWords(view) ? "meets the limits and " : ""}is sound.`);
}

function cellUnder({ points: [point] }) {
  const { x, y } = drawn.figure;
  return drawn.plane.cell(y.positions[y.nearest(point.y)], x.positions[x.nearest(point.x)]);
}

async function point(event) {
  const at = (pointed = cellUnder(event));
  const cell = await readCell(at);
  if (pointed !== at) return;
  // On a narrow page the answer stands above the map, which must not move under the pointer.
  if (!NARROW.matches) byId("details").replaceChildren(...details(cell, isSameCell(at, view.at) ? "Selected cell" : "Under the pointer"));
  const [tip, { clientX, clientY }] = [byId("tooltip"), event.event];
  tip.replaceChildren(...tooltip(view, cell));
  tip.hidden = false;
  tip.style.left = `${Math.max(Math.min(clientX + 14, innerWidth - tip.offsetWidth - 4), 0)}px`;
  tip.style.top = `${clientY + 14}px`;
}

function leave() {
  pointed = null;
  byId("tooltip").hidden = true;
  byId("details").replaceChildren(...details(drawn.cell, "Selected cell"));
}

async function watch(before) {
  const [done, total] = before;
  const share = `${counted(done)} of ${counted(total)} chunks (${Math.floor((100 * done) / total)}%)`;
  byId("progress").textContent = done < total ? `This cube is unfinished: ${share}.` : "";
  if (!isServed || done === total) return;
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
  const now = await progress(before);
  if (now[0] !== done) await redraw();
  await watch(now);
}

byId("summary").textContent = cube.summary;
byId("lead").textContent = cube.lead;
makeControls(view, changed, reporting(moved));
byId("to-best").onclick = reporting(goToBest);
byId("pin").onclick = pin;
byId("csv").onclick = reporting(() => downloadTable(structuredClone(view)));
byId("png").onclick = reporting(async () => {
  await drawing;
  await downloadPicture(drawn.view, drawn.cell, mapFigure(drawn.view, drawn.plane, drawn.cell, drawn.best, 100));
});
if (cube.progress) reporting(watch)(cube.progress);
// The map gets its events when it is first drawn, which may be an empty one.
await Plotly.newPlot(map, [], {}, { displayModeBar: false, responsive: true });
map.on("plotly_hover", reporting(point)).on("plotly_unhover", leave);
map.on("plotly_click", (event) => select(cellUnder(event)));
await redraw();
