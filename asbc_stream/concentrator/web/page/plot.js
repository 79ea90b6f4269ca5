// Drawing on a canvas: axes, traces, and the map of subbands.

import { el } from "./elements.js";
import { stamp } from "./figures.js";

const MARGIN = { left: 72, right: 14, top: 8, bottom: 22 };
const LEAST_WIDTH = 120;
const BAND_PIXELS = 12;
const style = getComputedStyle(document.documentElement);
const [GRID, LABEL, ACCENT, WARN] = ["line", "muted", "accent", "warn"].map((name) =>
  style.getPropertyValue(`--${name}`));
const CLOCK_STEPS_MS = [1, 2, 5, 10, 15, 30, 60].map((seconds) => seconds * 1000);

function ticks(from, to, most, steps = []) {
  const least = (to - from) / Math.max(most, 1);
  const power = 10 ** Math.floor(Math.log10(least));
  const step = [...steps, power, 2 * power, 5 * power, 10 * power].find((size) => size >= least);
  const first = Math.ceil(from / step);
  const length = Math.min(50, Math.floor(to / step) - first + 1) || 0;
  return { step, values: Array.from({ length }, (_, at) => (first + at) * step) };
}

function label(value, step) {
  if (Math.abs(value) >= 1e9 || step < 1e-6) return value ? value.toPrecision(3) : "0";
  if (step >= 1000 && value) return `${value / 1000}k`;
  return value.toFixed(Math.max(0, -Math.floor(Math.log10(step) + 1e-9)));
}

export class Plot {
  constructor() {
    this.canvas = el("canvas");
    this.node = el(".plot", this.canvas);
    this.range = null;
    new ResizeObserver(() => this.again?.()).observe(this.node);
  }

  // The time under a pointer.
  timeAt(event) {
    const share = (event.offsetX - MARGIN.left) / this.width;
    return this.x.from + Math.min(1, Math.max(0, share)) * (this.x.to - this.x.from);
  }

  // x: { from, to, clock } in ms. Returns the context, its origin at the plot's top left; or null
  // if there is no room to draw, as when the view has been left.
  begin(x, unit) {
    const { clientWidth, clientHeight } = this.node;
    if (Math.min(clientWidth, 2 * clientHeight) < LEAST_WIDTH) return null;
    const size = [clientWidth, clientHeight].map((pixels) => Math.round(pixels * devicePixelRatio));
    if (this.canvas.width !== size[0] || this.canvas.height !== size[1]) {
      [this.canvas.width, this.canvas.height] = size;
    }
    this.x = x;
    this.width = clientWidth - MARGIN.left - MARGIN.right;
    this.height = clientHeight - MARGIN.top - MARGIN.bottom;
    this.toX = (time) => ((time - x.from) / (x.to - x.from)) * this.width;
    const c = this.canvas.getContext("2d");
    c.reset();
    c.scale(devicePixelRatio, devicePixelRatio);
    c.translate(MARGIN.left, MARGIN.top);
    Object.assign(c, { font: `11px ${style.fontFamily}`, textAlign: "center", textBaseline: "middle" });
    const { step, values } = ticks(x.from, x.to, this.width / 80, x.clock ? CLOCK_STEPS_MS : []);
    for (const time of values) {
      const text = x.clock ? stamp(time).slice(11, 19)
        : step >= 500 ? `${label(time / 1000, step / 1000)} s` : `${label(time, step)} ms`;
      c.fillStyle = GRID;
      c.fillRect(Math.round(this.toX(time)), 0, 1, this.height);
      c.fillStyle = LABEL;
      if (this.toX(time) < this.width - 12) c.fillText(text, this.toX(time), this.height + 12);
    }
    c.save();
    c.fillStyle = LABEL;
    c.translate(15 - MARGIN.left, this.height / 2);
    if (c.measureText(unit).width > 20) c.rotate(-Math.PI / 2);
    c.fillText(unit, 0, 0, this.height);
    c.restore();
    c.textAlign = "right";
    return c;
  }

  clip(c) {
    c.beginPath();
    c.rect(0, -2, this.width, this.height + 4);
    c.clip();
  }

  // The scale stays put while the data fit it reasonably, so that the picture does not breathe.
  fit(series, leastShare) {
    let [low, high] = [Infinity, -Infinity];
    for (const trace of series) {
      for (const value of trace.low) if (value != null && value < low) low = value;
      for (const value of trace.high) if (value != null && value > high) high = value;
    }
    if (low > high) return this.range ?? [0, 1];
    const span = Math.max(high - low, leastShare * Math.abs(high)) || 1;
    const kept = this.range;
    if (kept && kept[0] <= low && high <= kept[1] && kept[1] - kept[0] < 1.25 * span) return kept;
    const middle = (low + high) / 2;
    return (this.range = [middle - 0.56 * span, middle + 0.56 * span]);
  }

  // series: [{ colour, times, low, high }], in which null breaks the line.
  lines(x, unit, series, options = {}) {
    this.again = () => this.lines(x, unit, series, options);
    const { leastShare = 1e-4, range, mark, band } = options;
    const c = this.begin(x, unit);
    if (!c) return;
    const [bottom, top] = range ?? this.fit(series, leastShare);
    const toY = (value) => ((top - value) / (top - bottom)) * this.height;
    const { step, values } = ticks(bottom, top, Math.max(this.height / 22, 4), range ? [90] : []);
    for (const value of values) {
      c.fillStyle = GRID;
      c.fillRect(0, Math.round(toY(value)), this.width, 1);
      c.fillStyle = LABEL;
      c.fillText(label(value, step), -6, toY(value), MARGIN.left - 32);
    }
    this.clip(c);
    for (const { colour, times, low, high } of series) {
      // Wide strokes of a dense zigzag are slow to draw, and look no different.
      const dense = low.filter((value, at) => toY(value) - toY(high[at]) > 20).length > 100;
      Object.assign(c, { strokeStyle: colour, lineWidth: dense ? 1 : 1.5, lineJoin: "bevel" });
      c.globalAlpha = dense ? 0.75 : 1;
      c.beginPath();
      let last = null;
      times.forEach((time, at) => {
        if (low[at] == null) return (last = null);
        const rising = last == null || low[at] + high[at] > 2 * last;
        const [first, second] = rising ? [low[at], high[at]] : [high[at], low[at]];
        c[last == null ? "moveTo" : "lineTo"](this.toX(time), toY(first));
        if (second !== first) c.lineTo(this.toX(time), toY(second));
        last = second;
      });
      c.stroke();
    }
    c.globalAlpha = 1;
    c.fillStyle = LABEL;
    if (mark != null) c.fillRect(Math.round(this.toX(mark)), 0, 1, this.height);
    c.globalAlpha = 0.25;
    if (band) c.fillRect(this.toX(band[0]), 0, this.toX(band[1]) - this.toX(band[0]), this.height);
  }

  // A row for each harmonic, and one on top for the interharmonic band. A cell is the brighter,
  // the more of the channels sent it.
  subbands(x, frames) {
    this.again = () => this.subbands(x, frames);
    const c = this.begin(x, "harmonic");
    if (!c) return;
    const highest = frames.reduce((most, frame) => Math.max(most, ...frame.active.flat()), 13);
    const rowHeight = (this.height - BAND_PIXELS - 4) / (highest + 1);
    const toY = (row) => this.height - (row + 1) * rowHeight;
    const every = 2 * Math.ceil(7 / rowHeight);
    c.fillStyle = LABEL;
    for (let row = 1; row <= highest; row += every) c.fillText(row, -6, toY(row) + rowHeight / 2);
    c.fillText("inter", -6, BAND_PIXELS / 2);
    this.clip(c);
    for (const frame of frames) {
      const left = Math.round(this.toX(frame.from));
      const width = Math.max(1, Math.round(this.toX(frame.to)) - left);
      const cell = (colour, senders, top, height) => {
        c.fillStyle = colour;
        c.globalAlpha = senders && 0.25 + (0.7 * senders) / frame.active.length;
        c.fillRect(left, top, width - (width > 6), Math.max(1, height - (height > 3)));
      };
      cell(WARN, frame.interharmonic.filter(Boolean).length, 0, BAND_PIXELS);
      const senders = new Map();
      for (const row of frame.active.flat()) senders.set(row, (senders.get(row) ?? 0) + 1);
      for (const [row, count] of senders) cell(ACCENT, count, toY(row), rowHeight);
    }
  }
}
