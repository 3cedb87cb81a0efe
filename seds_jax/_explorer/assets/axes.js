// Where a dimension's cells are drawn, and how they are labelled.

import { axes, hasRates, variables } from "explorer/cube.js";
import { axisLabel, briefly, wrapped } from "explorer/words.js";

const RATE_TICKS = [0.001, 0.01, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99, 0.999];
const FEW = 12;

export const range = (count, step = 1) => Array.from({ length: Math.ceil(count / step) }, (_, k) => k * step);

// The rate that the visitor wants in place of this dimension, if any.
export const rateFor = (view, dim) => (dim === "threshold" && hasRates && view.ticks !== "threshold" ? view.ticks : null);

export class DrawnAxis {
  // The axis shows at most `most` of the cells along `dim`, one of the part's free dimensions.
  constructor(part, dim, most) {
    const k = part.free.indexOf(dim);
    this.axis = axes.get(dim);
    this.positions = range(part.shape[k], Math.ceil(part.shape[k] / most));
    this.indices = this.positions.map((position) => position * part.steps[k]);
    this.isLog = this.axis.log;
    this.isContinuous = this.axis.numeric && this.indices.length > 1;
    this.centres = this.indices.map((index) => this.place(index));
    const [c, last] = [this.centres.map((centre) => this.toScale(centre)), this.centres.length - 1];
    const ends = last ? [1.5 * c[0] - 0.5 * c[1], 1.5 * c[last] - 0.5 * c[last - 1]] : [c[0] - 0.5, c[0] + 0.5];
    this.extent = ends;
    const edges = [ends[0], ...c.slice(1).map((centre, i) => (centre + c[i]) / 2), ends[1]];
    this.edges = edges.map((edge) => (this.isLog ? 10 ** edge : edge));
    this.title = this.axis.title;
  }

  toScale(place) {
    return this.isLog ? Math.log10(place) : place;
  }

  place(index) {
    return this.isContinuous ? this.axis.values[index] : index;
  }

  // Say how far along the axis a place lies, from 0 to 1.
  share(place) {
    return (this.toScale(place) - this.extent[0]) / (this.extent[1] - this.extent[0]);
  }

  // Find, among the cells that are drawn, the one nearest to a place.
  nearest(place) {
    const found = this.edges.findIndex((edge) => edge > place);
    return found < 0 ? this.indices.length - 1 : Math.max(found - 1, 0);
  }

  // Label the axis by Se or Sp, which `value` gives at each position, and make it rise with that rate.
  labelByRate(rate, value) {
    const rates = this.positions.map(value);
    this.title = variables.get(rate).title;
    this.isReversed = rates[0] > rates.at(-1);
    this.ticks = rates.map((each, k) => [this.centres[k], briefly(each)]);
    if (rates.length <= FEW) return;
    const between = RATE_TICKS.flatMap((tick) => {
      const k = rates.findIndex((each, i) => (each - tick) * (rates[i + 1] - tick) <= 0 && each !== rates[i + 1]);
      const share = (tick - rates[k]) / (rates[k + 1] - rates[k]);
      return k < 0 ? [] : [[this.centres[k] + share * (this.centres[k + 1] - this.centres[k]), String(tick)]];
    });
    const step = Math.ceil(rates.length / 5);
    this.ticks = between.length > 2 ? between : this.ticks.filter((_, k) => k % step === 0);
  }

  // Return Plotly's layout of the axis. A narrow picture has room for `most` of its own labels.
  layout(most = 40) {
    const names = () => this.indices.map((index, k) => [this.centres[k], axisLabel(this.axis, index)]);
    const every = this.ticks ?? (this.isContinuous && this.indices.length > 5 ? null : names());
    const ticks = every?.filter((_, k) => k % Math.ceil(every.length / most) === 0);
    return {
      title: { text: wrapped(this.title, 34), standoff: 8, font: { size: 13 } },
      type: this.isLog ? "log" : "linear",
      range: this.isReversed ? [...this.extent].reverse() : [...this.extent],
      ...(ticks && { tickvals: ticks.map(([at]) => at), ticktext: ticks.map(([, text]) => wrapped(text, 14)) }),
      automargin: !this.isContinuous, // it draws twice, and only names can be long
      tickangle: this.isContinuous ? 0 : "auto",
      fixedrange: true,
      showgrid: false,
      zeroline: false,
      ticklabelstandoff: 3,
    };
  }
}
