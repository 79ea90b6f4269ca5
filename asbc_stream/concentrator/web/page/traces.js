// The channels of a picture: buttons to choose them, and a plot for each unit among them.

import { el } from "./elements.js";
import { Plot } from "./plot.js";

const COLOURS = ["#5cb8f0", "#e8c468", "#e08bd0", "#6fd3a6", "#a79bf5", "#f09a6b"];
const MAX_TRACES = 12;

// [unit, traces] for each unit. Colours start again in each, so that phases match across them.
export function byUnit(picture) {
  const units = new Map();
  picture.traces.forEach((trace, place) => {
    const { unit } = picture.channels[trace.column];
    const group = units.get(unit) ?? units.set(unit, []).get(unit);
    group.push({ ...trace, place, colour: COLOURS[group.length % COLOURS.length] });
  });
  return [...units];
}

// A column of as many plots as are asked for.
export class Plots {
  node = el(".plots");
  all = [];

  take(count) {
    if (count !== this.all.length) {
      this.all = Array.from({ length: count }, () => new Plot());
      this.node.replaceChildren(...this.all.map((plot) => plot.node));
    }
    return this.all;
  }

  // Times count from `zeroMs`. `view` is the [from, to] to show, if not all.
  draw(picture, zeroMs, { view, ...options } = {}) {
    const start = picture.start_ms - zeroMs;
    const [from, to] = view ?? [start, start + picture.span_ms];
    const first = Math.max(0, picture.times.findLastIndex((time) => start + time < from));
    const stop = picture.times.findLastIndex((time) => start + time <= to) + 2;
    const times = picture.times.slice(first, stop).map((time) => start + time);
    const units = byUnit(picture);
    this.take(units.length).forEach((plot, at) => {
      const [unit, traces] = units[at];
      const series = traces.map(({ colour, low, high }) =>
        ({ colour, times, low: low.slice(first, stop), high: high.slice(first, stop) }));
      plot.lines({ from, to }, unit, series, { leastShare: unit === "Hz" ? 0.001 : 0.01, ...options });
    });
  }

  get points() {
    return Math.min(2000, Math.max(300, Math.round(this.node.clientWidth) || 1000));
  }
}

export class Chips {
  node = el(".chips");

  constructor(onChoice) {
    this.onChoice = onChoice;
  }

  show(picture) {
    const columns = picture.traces.map((trace) => trace.column);
    const state = JSON.stringify([picture.channels, columns]);
    if (state === this.state) return;
    this.state = state;
    const traces = byUnit(picture).flatMap(([, group]) => group);
    const chips = picture.channels.map(({ name, unit }, column) => {
      const trace = traces.find((each) => each.column === column);
      const choice = trace ? columns.filter((each) => each !== column) : [...columns, column];
      const onclick = () => choice.length && this.onChoice(choice.join());
      const disabled = choice.length > MAX_TRACES;
      const chip = el("button", { onclick, disabled, title: unit, ariaPressed: Boolean(trace) }, name);
      chip.style.setProperty("--colour", trace?.colour ?? "");
      return chip;
    });
    this.node.replaceChildren(...chips);
  }
}
