// Drawing on a canvas: axes and traces, and the live view's plots.

import { el } from "./elements.js";
import { timeTicks } from "./time.js";

const MARGIN = { left: 72, right: 14, top: 8, bottom: 22 };
const LEAST_WIDTH = 120;
const BAND_PIXELS = 12;
const style = getComputedStyle(document.documentElement);
export const COLOUR = Object.fromEntries(
  ["page", "grid", "line", "text", "muted", "accent", "good", "warn", "bad", "coded", "digital"].map((name) =>
    [name, style.getPropertyValue(`--${name}`)]));

export function ticks(from, to, most, steps = []) {
  const least = (to - from) / Math.max(most, 1);
  const power = 10 ** Math.floor(Math.log10(least));
  const step = [...steps, power, 2 * power, 5 * power, 10 * power].find((size) => size >= least);
  const first = Math.ceil(from / step);
  const length = Math.min(50, Math.floor(to / step) - first + 1) || 0;
  return { step, values: Array.from({ length }, (_, at) => (first + at) * step) };
}

function label(value, step) {
  if (Math.abs(value) >= 1e9 || step < 1e-6) return value ? value.toPrecision(3) : "0";
  if (step >= 1e6 && value) return `${value / 1e6}M`;
  if (step >= 1000 && value) return `${value / 1000}k`;
  return value.toFixed(Math.max(0, -Math.floor(Math.log10(step) + 1e-9)));
}

// A blank context for a canvas that fills `node`; or null if there is no room, as when the screen
// has been left.
export function context(canvas, { clientWidth, clientHeight }, leastHeight = LEAST_WIDTH / 2) {
  if (clientWidth < LEAST_WIDTH || clientHeight < leastHeight) return null;
  const size = [clientWidth, clientHeight].map((pixels) => Math.round(pixels * devicePixelRatio));
  if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
  const c = canvas.getContext("2d");
  c.reset();
  c.scale(devicePixelRatio, devicePixelRatio);
  return Object.assign(c, { font: `11px ${style.fontFamily}`, textAlign: "center", textBaseline: "middle" });
}

export function extremes(series) {
  let [low, high] = [Infinity, -Infinity];
  for (const trace of series) {
    for (const value of trace.low) if (value != null && value < low) low = value;
    for (const value of trace.high) if (value != null && value > high) high = value;
  }
  return [low, high];
}

// The scale that was `kept` stays while the data fit it reasonably, so that the picture does not breathe.
export function fitted([low, high], leastShare, kept) {
  if (low > high) return kept ?? [0, 1];
  const span = Math.max(high - low, leastShare * Math.abs(high)) || 1;
  if (kept && kept[0] <= low && high <= kept[1] && kept[1] - kept[0] < 1.25 * span) return kept;
  const middle = (low + high) / 2;
  return [middle - 0.56 * span, middle + 0.56 * span];
}

// Draws the grid and labels of a range of values. Returns the function from a value to its height.
export function valueAxis(c, [bottom, top], width, height, room, steps) {
  const toY = (value) => ((top - value) / (top - bottom)) * height;
  const { step, values } = ticks(bottom, top, Math.max(height / 24, 4), steps);
  c.textAlign = "right";
  c.fillStyle = COLOUR.grid;
  for (const value of values) c.fillRect(0, Math.round(toY(value)), width, 1);
  c.fillStyle = COLOUR.muted;
  for (const value of values) c.fillText(label(value, step), -6, toY(value), room);
  return toY;
}

// A line through each point's lowest and highest value. Null breaks it.
export function stroke(c, { colour, times, low, high }, toX, toY) {
  // Wide strokes of a dense zigzag are slow to draw, and look no different.
  const dense = low.filter((value, at) => toY(value) - toY(high[at]) > 20).length > 100;
  Object.assign(c, { strokeStyle: colour, lineWidth: dense ? 1 : 1.5, lineJoin: "bevel", globalAlpha: dense ? 0.75 : 1 });
  c.beginPath();
  let last = null;
  times.forEach((time, at) => {
    if (low[at] == null) return (last = null);
    const rising = last == null || low[at] + high[at] > 2 * last;
    const [first, second] = rising ? [low[at], high[at]] : [high[at], low[at]];
    c[last == null ? "moveTo" : "lineTo"](toX(time), toY(first));
    if (second !== first) c.lineTo(toX(time), toY(second));
    last = second;
  });
  c.stroke();
  c.globalAlpha = 1;
}

function offsetTicks(from, to, most) {
  const { step, values } = ticks(from, to, most);
  return values.map((ms) => [ms, step >= 500 ? `${label(ms / 1000, step / 1000)} s` : `${label(ms, step)} ms`]);
}

export class Plot {
  constructor() {
    this.canvas = el("canvas");
    this.node = el(".plot", this.canvas);
    this.range = null;
    new ResizeObserver(() => this.again?.()).observe(this.node);
  }

  // x: { from, to, clock } in ms. Returns the context, its origin at the plot's top left; or null.
  begin(x, unit) {
    const c = context(this.canvas, this.node);
    if (!c) return null;
    this.width = this.node.clientWidth - MARGIN.left - MARGIN.right;
    this.height = this.node.clientHeight - MARGIN.top - MARGIN.bottom;
    this.toX = (time) => ((time - x.from) / (x.to - x.from)) * this.width;
    c.translate(MARGIN.left, MARGIN.top);
    for (const [time, text] of (x.clock ? timeTicks : offsetTicks)(x.from, x.to, this.width / 80)) {
      c.fillStyle = COLOUR.grid;
      c.fillRect(Math.round(this.toX(time)), 0, 1, this.height);
      c.fillStyle = COLOUR.muted;
      if (this.toX(time) < this.width - 12) c.fillText(text, this.toX(time), this.height + 12);
    }
    c.save();
    c.fillStyle = COLOUR.muted;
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

  // series: [{ colour, times, low, high }]
  lines(x, unit, series, options = {}) {
    this.again = () => this.lines(x, unit, series, options);
    const { leastShare = 1e-4, range } = options;
    const c = this.begin(x, unit);
    if (!c) return;
    this.range = range ?? fitted(extremes(series), leastShare, this.range);
    const toY = valueAxis(c, this.range, this.width, this.height, MARGIN.left - 32, range && [90]);
    this.clip(c);
    for (const trace of series) stroke(c, trace, this.toX, toY);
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
    c.fillStyle = COLOUR.muted;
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
      cell(COLOUR.warn, frame.interharmonic.filter(Boolean).length, 0, BAND_PIXELS);
      const senders = new Map();
      for (const row of frame.active.flat()) senders.set(row, (senders.get(row) ?? 0) + 1);
      for (const [row, count] of senders) cell(COLOUR.accent, count, toY(row), rowHeight);
    }
  }
}
