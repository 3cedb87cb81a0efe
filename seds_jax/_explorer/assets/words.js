// Values as text, and text as elements. Nothing here is ever read as HTML.

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const byId = (id) => document.getElementById(id);

// Escape text for Plotly, which reads tags in its labels.
export const plain = (text) =>
  String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

export const withoutUnit = (title) => title.split(" (")[0];

export const counted = (number) => Math.round(number).toLocaleString("en-US");

const figures = (number, digits) => String(Number(number.toPrecision(digits)));

// Write a whole number in full, and any other to three figures, or more for a rate near 1.
export function briefly(number) {
  if (!Number.isFinite(number)) return String(number);
  if (Math.abs(number) >= 100) return Math.abs(number) < 1e12 ? counted(number) : number.toPrecision(3);
  const nines = number > 0.99 && number < 1 ? Math.floor(-Math.log10(1 - number)) : 0;
  return figures(number, Math.max(3, nines + 2));
}

const inWords = (owner, name) => (Object.hasOwn(owner.words, name) ? owner.words[name] : name);

// Write an axis's value at an index, with enough figures to tell it from its neighbours.
export function axisLabel(axis, index) {
  const value = axis.values[index];
  if (!axis.numeric) return inWords(axis, value);
  const near = axis.values.slice(Math.max(index - 1, 0), index + 2);
  const differ = (write) => new Set(near.map(write)).size === near.length;
  if (differ(briefly)) return briefly(value);
  let digits = 4;
  while (digits < 17 && !differ((each) => figures(each, digits))) digits += 1;
  return figures(value, digits);
}

export function valueLabel(variable, value) {
  if (value === undefined || Number.isNaN(value)) return "no answer";
  if (typeof value === "string") return inWords(variable, value);
  const flag = variable.flags?.[value];
  return flag === undefined ? briefly(value) : inWords(variable, flag).replaceAll("_", " ");
}

export function wrapped(text, width) {
  const lines = [];
  for (const word of text.split(" ")) {
    if (lines.length && lines.at(-1).length + word.length < width) lines[lines.length - 1] += ` ${word}`;
    else lines.push(word);
  }
  return lines.map(plain).join("<br>");
}
