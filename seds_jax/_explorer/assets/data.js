// The cube's values: from inside the page, or a part at a time from the server.

import { axes, cube } from "explorer/cube.js";
import { byId } from "explorer/words.js";

const TYPES = { u1: Uint8Array, i4: Int32Array, f8: Float64Array };
const MOST_KEPT = 6;

// Read the fields out of the bytes that packing.py wrote.
function unpack(buffer) {
  const length = new DataView(buffer).getUint32(0, true);
  const head = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 8, length)));
  const fields = head.fields.map((field) => {
    const size = field.shape.reduce((a, b) => a * b, 1);
    return [field.name, { ...field, values: new TYPES[field.type](buffer, 8 + length + field.start, size) }];
  });
  return { fields: new Map(fields), cautions: head.cautions, steps: new Map(head.steps) };
}

// The cells along the `free` dimensions, through the cell `at`. With three, use its `layer`s.
class Part {
  constructor(content, at, free) {
    Object.assign(this, { content, at, free });
    this.steps = free.map((dim) => content.steps.get(dim) ?? 1);
    this.shape = free.map((dim, k) => Math.ceil(axes.get(dim).values.length / this.steps[k]));
  }

  // A function from positions along the free dimensions to the field's value.
  field(name) {
    const field = this.content.fields.get(name);
    if (!field) return () => NaN;
    const strides = [0, 0];
    let start = 0;
    for (let k = field.dims.length - 1, stride = 1; k >= 0; stride *= field.shape[k--]) {
      const place = this.free.indexOf(field.dims[k]);
      if (place >= 0) strides[place] = stride;
      else start += stride * this.at.get(field.dims[k]);
    }
    const { values, texts } = field;
    const [down, across] = strides;
    const number = (i = 0, j = 0) => values[start + i * down + j * across];
    return texts ? (i, j) => texts[number(i, j)] : number;
  }

  // The cell of the whole cube at these positions.
  cell(...positions) {
    return new Map([...this.at, ...this.free.map((dim, k) => [dim, positions[k] * this.steps[k]])]);
  }

  // The line along one of its dimensions, unless thinning has left that out.
  along(dim) {
    const isWhole = this.free.every((other, k) => other === dim || this.steps[k] === 1);
    return isWhole ? new Part(this.content, this.at, [dim]) : null;
  }

  // The part at one position along its last free dimension, which it must have whole.
  layer(index) {
    return new Part(this.content, new Map(this.at).set(this.free.at(-1), index), this.free.slice(0, -1));
  }

  cautionsAt(i, j) {
    return this.content.cautions[this.field(cube.fields.cautions)(i, j)] ?? [];
  }
}

async function inflate(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return unpack(await new Response(stream).arrayBuffer());
}

const CUBE_HAS_CHANGED = 409; // the server's status when the cube is no longer this page's

async function ask(address) {
  const response = await fetch(address).catch(() => {
    throw new Error("The server does not answer: start seds serve again.");
  });
  if (response.status === CUBE_HAS_CHANGED) location.reload();
  if (!response.ok) throw new Error(await response.text());
  return response;
}

const embedded = byId("cube").textContent;
const whole = embedded ? inflate(embedded) : null;
const kept = new Map();
export const isServed = !whole;

function served(names, at, free) {
  const place = cube.dims.map((dim) => (free.includes(dim) ? null : at.get(dim)));
  const query = { names: JSON.stringify(names), at: JSON.stringify(place), edition: cube.edition };
  const address = `part?${new URLSearchParams(query)}`;
  const content = kept.get(address) ?? ask(address).then((response) => response.arrayBuffer()).then(unpack);
  kept.delete(address);
  if (free.length) kept.set(address, content);
  if (kept.size > MOST_KEPT) kept.delete(kept.keys().next().value);
  content.catch(() => kept.delete(address));
  return content;
}

export async function read(names, at, free = []) {
  return new Part(await (whole ?? served([...new Set(names)].filter(Boolean), at, free)), new Map(at), free);
}

export function readCell(at) {
  return read([...cube.variables.map((variable) => variable.name), cube.fields.cautions], at);
}

// Ask how many chunks are done, and of how many. If more are done, forget what was read before.
export async function progress(before) {
  const now = await (await ask(`progress?edition=${cube.edition}`)).json();
  if (now[0] !== before[0]) kept.clear();
  return now;
}
