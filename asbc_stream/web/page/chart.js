// The timeline's canvas: for each stream a strip of marks, its lanes and its digital traces.

import { el } from "./elements.js";
import { eventName, eventTone, overAt, story, timeOf } from "./events.js";
import { measure, timeQuality, tone } from "./figures.js";
import { leastShare, unitOf } from "./lanes.js";
import { COLOUR, context, extremes, fitted, stroke, valueAxis } from "./plot.js";
import { parse, stamp, timeTicks, zone } from "./time.js";

const [TOP, AXIS, STRIP, NAME, LEGEND, DIGITAL, LEAST_LANE, RIGHT] = [16, 22, 26, 18, 18, 17, 76, 10];
const CURSORS = { a: "#ffffff", b: "#8ff0dc" };
const isDigital = (lane) => lane[0].channel.kind === "status";
const weight = (lane) => (isDigital(lane) ? 0 : lane[0].channel.kind === "frequency" ? 0.5 : 1);

function cut(c, text, room) {
  if (c.measureText(text).width <= room) return text;
  let length = text.length;
  while (length > 1 && c.measureText(`${text.slice(0, length)}…`).width > room) length--;
  return `${text.slice(0, length)}…`;
}

// The points of a trace that a range needs, with times since 1970. A trend's are steps.
function inView(trace, start, [from, to], pixelMs) {
  const first = Math.max(0, trace.times.findLastIndex((time) => start + time <= from));
  const last = trace.times.findLastIndex((time) => start + time <= to);
  const stop = Math.min(trace.low.length, last + (trace.mean ? 1 : 2));
  const part = { colour: trace.colour, times: [], low: [], high: [], mean: trace.mean && [] };
  const halfTurn = trace.channel.kind !== "angle" ? Infinity : /^rad/i.test(trace.channel.unit) ? Math.PI : 180;
  function add(time, at) {
    part.times.push(time);
    for (const key of ["low", "high", "mean"]) part[key]?.push(trace[key][at] ?? null);
  }
  for (let at = first; at < stop; at++) {
    const [since, until] = [start + trace.times[at], start + trace.times[at + 1]];
    if (Math.abs(trace.low[at] - part.low.at(-1)) > halfTurn && !trace.mean) add(since, -1); // an angle wraps
    // The newest point lies at the edge, where half of a fault's line would be cut off.
    const middle = Math.min((since + until) / 2, to - pixelMs);
    const times = !trace.mean ? [since] : until - since > 3 * pixelMs ? [since, until] : [middle];
    for (const time of times) add(time, at);
  }
  return part;
}

// A sample, or the lowest and highest of those in a pixel.
function valueAt(trace, time) {
  let at = trace.times.findLastIndex((each) => each <= time);
  const held = trace.mean || trace.channel.kind === "status";
  if (!held && trace.times[at + 1] - time < time - trace.times[at]) at++;
  if (trace.low[at] == null || time > trace.times.at(-1)) return "";
  const [low, high] = [trace.low[at], trace.high[at]].map((value) => measure(value, trace.channel));
  const [number, unit] = low.split(" ");
  return low === high ? low : `${high.endsWith(` ${unit}`) ? number : low} … ${high}`;
}

export class Chart {
  canvas = el("canvas", { tabIndex: 0, role: "application", ariaLabel: "Timeline" });
  #axis = el("canvas.axis"); // apart, so that it stays in sight while many lanes scroll
  node = el(".chart", this.canvas, this.#axis);
  #scales = new Map();
  #bands = []; // where each source was drawn
  #marks = [];
  #legends = []; // the top of each

  get left() {
    return this.node.clientWidth < 500 ? 46 : 62;
  }

  get width() {
    return Math.max(1, this.node.clientWidth - this.left - RIGHT);
  }

  // What lies at a point of the canvas.
  sourceAt = (y) => this.#bands.findLast(({ top }) => top <= y)?.source;

  eventAt(x, y) {
    const near = this.#marks.filter((m) => y >= m.top && y < m.top + STRIP && x > m.x - 8 && x < m.right);
    return near.sort((a, b) => Math.abs(a.x - x) - Math.abs(b.x - x))[0]?.event;
  }

  // scene: { view, sources, cursors, active, hover, band }
  draw(scene) {
    const { view, sources } = scene;
    const named = sources.length > 1;
    const lanes = sources.flatMap((source) => source.lanes);
    const digitals = lanes.filter(isDigital).flat().length;
    const fixed = TOP + AXIS + sources.length * (STRIP + named * NAME) + digitals * DIGITAL;
    const weights = lanes.reduce((sum, lane) => sum + weight(lane), 0) || 1;
    const legends = LEGEND * lanes.filter(weight).length;
    this.node.style.minHeight = `${Math.max(320, fixed + legends + weights * LEAST_LANE)}px`;
    const c = context(this.canvas, this.node);
    if (!c || !view) return;
    const { width, left } = this;
    const bottom = this.node.clientHeight - AXIS;
    const toX = (time) => ((time - view[0]) / (view[1] - view[0])) * width;
    const ticks = timeTicks(...view, width / (width < 400 ? 56 : 78));
    const valueOf = ({ picture, readings }, trace) => {
      const at = scene.hover ?? scene.cursors[scene.active];
      const read = scene.hover == null && picture.form === "samples" && readings[scene.active]?.channels;
      const own = read && read.find(({ channel }) => channel.name === trace.channel.name && channel.lane === trace.channel.lane);
      return at == null ? "" : own ? measure(own.value, own.channel) : valueAt(trace, at - picture.start_ms);
    };
    const pen = { c, toX, width, left, ticks, view, valueOf };
    const unit = (this.node.clientHeight - fixed - legends) / weights;
    c.translate(left, 0);
    [this.#bands, this.#marks, this.#legends] = [[], [], []];
    let y = TOP;
    for (const source of sources) {
      this.#bands.push({ source, top: y });
      y = this.#source(pen, source, y, unit, named);
    }
    Object.assign(c, { fillStyle: COLOUR.muted, textAlign: "left" });
    c.fillText(`${stamp(view[0], 0).slice(0, view[1] - view[0] > 36e5 ? 10 : 19)} ${zone(view[0])}`, 0, TOP / 2);
    this.#overlay(pen, scene, bottom);
    this.#drawAxis(pen, scene);
  }

  #source(pen, source, top, unit, named) {
    const { c, width } = pen;
    let y = top;
    if (named) {
      c.save();
      Object.assign(c, { fillStyle: COLOUR.text, textAlign: "left", font: `600 ${c.font.replace("11", "13")}` });
      const name = cut(c, source.name, width);
      const used = c.measureText(name).width + 10;
      c.fillText(name, 0, y + NAME / 2 + 3);
      c.restore();
      // Sensors line up only as well as their clocks do.
      const { status } = source;
      const words = [status?.rate && `time now: ${timeQuality(status.time_quality)}`, status?.trouble];
      Object.assign(c, { fillStyle: COLOUR[(status && tone(status)) || "muted"], textAlign: "left" });
      c.fillText(cut(c, words.filter(Boolean).join(" · "), width - used), used, y + NAME / 2 + 3);
      y += NAME;
    }
    const strip = y;
    y += STRIP;
    for (const lane of source.lanes.filter(weight)) {
      this.#legend(pen, source, lane, y);
      this.#lane(pen, source, lane, y + LEGEND, unit * weight(lane) - 4);
      y += LEGEND + unit * weight(lane);
    }
    for (const trace of source.lanes.filter(isDigital).flat()) {
      this.#digital(pen, source, trace, y);
      y += DIGITAL;
    }
    this.#strip(pen, source, strip, y);
    return y;
  }

  // Events, and under them where samples are coded, exact or missing.
  #strip({ c, toX, width }, { picture, events }, top, bottom) {
    const bar = (from, to, y, height) => {
      const [x, right] = [Math.max(0, toX(from)), Math.min(width, toX(to))];
      if (right >= x) c.fillRect(x, y, Math.max(2, right - x), height);
    };
    const each = (spans, y, height) =>
      spans?.forEach(([from, to]) => bar(picture.start_ms + from, picture.start_ms + to, y, height));
    for (const [key, colour] of [["held", "coded"], ["exact", "good"], ["gaps", "warn"]]) {
      c.fillStyle = COLOUR[colour];
      each(picture?.[key], top + STRIP - 6, 4);
    }
    // A gap too near the stream's end to show in the trend still has its event.
    for (const { kind, start, end } of events) if (kind === "gap") bar(parse(start), parse(end), top + STRIP - 6, 4);
    c.globalAlpha = 0.13;
    each(picture?.gaps, top + STRIP, bottom - top - STRIP);
    c.textAlign = "left";
    let next = width + 8; // events come newest first, and a label ends before the next mark
    for (const event of events.filter(({ kind }) => kind !== "gap")) {
      const time = timeOf(event);
      const [x, until] = [toX(time), overAt(event)];
      if (x > width || toX(until) < 0) continue;
      Object.assign(c, { fillStyle: COLOUR[eventTone(event)], globalAlpha: 0.22 });
      bar(time, until, top + 2, STRIP - 10);
      if (x >= 0 && next - x > 12) c.fillRect(Math.round(x), top + STRIP, 1, bottom - top - STRIP);
      c.globalAlpha = 1;
      if (x >= 0) c.fill(new Path2D(`M${x - 4} ${top + 5}h8l-4 11z`));
      const start = Math.max(x, 0) + 8;
      const texts = [`${eventName(event)} · ${story(event)}`, eventName(event), ""];
      const text = texts.find((each) => !each || c.measureText(each).width < next - start - 8);
      c.fillText(text, start, top + 10);
      this.#marks.push({ event, top, x: Math.max(x, 0), right: start + c.measureText(text).width });
      next = x;
    }
    c.globalAlpha = 1;
  }

  #legend({ c, width, valueOf }, source, lane, top) {
    const values = lane.map((trace) => valueOf(source, trace));
    const share = Math.min(width / lane.length, 290);
    this.#legends.push(top);
    c.textAlign = "left";
    lane.forEach(({ channel, colour }, place) => {
      const value = c.measureText(values[place]).width < share - 40 ? values[place] : "";
      const room = share - 14 - c.measureText(value).width;
      const cramped = room < Math.min(70, c.measureText(channel.name).width);
      const name = cramped && channel.phase ? channel.quantity + channel.phase : cut(c, channel.name, room);
      c.fillStyle = colour;
      c.fillText(name, place * share, top + LEGEND / 2);
      c.fillStyle = COLOUR.text;
      c.fillText(value, place * share + c.measureText(name).width + 6, top + LEGEND / 2);
    });
  }

  #lane({ c, toX, width, left, ticks, view }, { name, picture }, lane, top, height) {
    const { channel } = lane[0];
    const parts = lane.map((trace) => inView(trace, picture.start_ms, view, (view[1] - view[0]) / width));
    const key = `${name}\n${channel.lane}`;
    const range = fitted(extremes(parts), leastShare(channel), this.#scales.get(key));
    this.#scales.set(key, range);
    c.save();
    c.translate(0, top);
    c.fillStyle = COLOUR.page;
    c.fillRect(0, 0, width, height);
    c.fillStyle = COLOUR.grid;
    for (const [time] of ticks) c.fillRect(Math.round(toX(time)), 0, 1, height);
    const toY = valueAxis(c, range, width, height, left - 8);
    const rms = picture.form === "trend" && "VI".includes(channel.quantity || "-") && picture.waveform;
    c.fillText(`${unitOf(channel)}${rms ? " rms" : ""}`, -6, -LEGEND / 2, left - 8);
    c.beginPath();
    c.rect(0, 0, width, height);
    c.clip();
    for (const part of parts.filter(({ mean }) => mean)) this.#band(c, part, toX, toY);
    for (const part of parts) {
      stroke(c, part.mean ? { ...part, low: part.mean, high: part.mean } : part, toX, toY);
      if (part.mean || part.times.length > width / 10) continue;
      c.fillStyle = part.colour;
      part.times.forEach((time, at) => part.low[at] != null && c.fillRect(toX(time) - 2, toY(part.low[at]) - 2, 4, 4));
    }
    c.restore();
  }

  // From the lowest reading to the highest. Its edges are drawn too, so that one cycle shows in a year.
  #band(c, part, toX, toY) {
    const { times, low, high, colour } = part;
    c.beginPath();
    for (let first = 0, stop; first < times.length; first = stop + 1) {
      for (stop = first; stop < times.length && low[stop] != null;) stop++;
      if (stop === first) continue;
      c.moveTo(toX(times[first]) - 1, toY(high[first]));
      for (let at = first; at < stop; at++) c.lineTo(toX(times[at]), toY(high[at]));
      for (let at = stop - 1; at >= first; at--) c.lineTo(toX(times[at]), toY(low[at]));
      c.closePath();
    }
    Object.assign(c, { fillStyle: colour, strokeStyle: colour, lineWidth: 1, lineJoin: "bevel", globalAlpha: 0.16 });
    c.fill();
    c.globalAlpha = 0.6;
    c.stroke();
    c.globalAlpha = 1;
  }

  // A bar while the channel is not 0, with a tick wherever it changes.
  #digital({ c, toX, width, valueOf }, source, trace, top) {
    const { picture } = source;
    const { times, low, high } = trace;
    const x = (place) => Math.min(width, Math.max(0, toX(picture.start_ms + times[Math.min(place, times.length - 1)])));
    const same = (one, other) => low[one] === low[other] && high[one] === high[other];
    let known; // the last point before any gap
    for (let first = 0, stop; first < low.length; first = stop) {
      for (stop = first + 1; stop < low.length && same(stop, first);) stop++;
      if (low[first] == null) continue;
      const [left, right, changed] = [x(first), x(stop), known != null && !same(known, first)];
      known = first;
      if (right <= left) continue;
      const on = low[first] || high[first];
      c.fillStyle = on ? COLOUR.digital : COLOUR.line;
      c.fillRect(left, on ? top + 2 : top + DIGITAL - 3, Math.max(1, right - left), on ? DIGITAL - 4 : 1);
      c.fillStyle = COLOUR.muted;
      if (changed && left > 0 && right - left > 2) c.fillRect(Math.round(left), top + 2, 1, DIGITAL - 4);
    }
    Object.assign(c, { fillStyle: COLOUR.text, textAlign: "left" });
    c.fillText(cut(c, trace.channel.name, width / 2), 4, top + DIGITAL / 2);
    Object.assign(c, { fillStyle: COLOUR.muted, textAlign: "right" });
    c.fillText(cut(c, valueOf(source, trace), this.left - 8), -6, top + DIGITAL / 2);
  }

  #overlay({ c, toX, width }, { cursors, hover, band }, bottom) {
    c.fillStyle = COLOUR.muted;
    c.globalAlpha = 0.25;
    if (band) c.fillRect(toX(band[0]), TOP, toX(band[1]) - toX(band[0]), bottom - TOP);
    if (hover != null) c.fillRect(Math.round(toX(hover)), TOP, 1, bottom - TOP);
    c.globalAlpha = 1;
    for (const [key, time] of Object.entries(cursors)) {
      const x = Math.round(toX(time));
      if (time == null || x < 0 || x > width) continue;
      c.fillStyle = CURSORS[key];
      // Not through the legends, where it would strike out the values that it reads.
      const edges = [TOP + STRIP, ...this.#legends.flatMap((top) => [top, top + LEGEND]), bottom];
      for (let at = 0; at < edges.length; at += 2) c.fillRect(x, edges[at], 1, edges[at + 1] - edges[at]);
    }
  }

  #drawAxis({ toX, width, left, ticks }, { cursors, active }) {
    this.#axis.style.height = `${AXIS}px`;
    const c = context(this.#axis, this.#axis, 0);
    c.translate(left, 0);
    c.fillStyle = COLOUR.muted;
    for (const [time, text] of ticks) {
      const covered = Object.values(cursors).some((at) => at != null && Math.abs(toX(at) - toX(time)) < 30);
      if (toX(time) < width - 14 && !covered) c.fillText(text, toX(time), AXIS / 2 + 1);
    }
    for (const [key, time] of Object.entries(cursors)) {
      const x = Math.round(toX(time));
      if (time == null || x < 0 || x > width) continue;
      Object.assign(c, { globalAlpha: key === active ? 1 : 0.7, fillStyle: CURSORS[key] });
      c.fillRect(x - 8, 3, 17, AXIS - 6);
      Object.assign(c, { globalAlpha: 1, fillStyle: COLOUR.page });
      c.fillText(key.toUpperCase(), x + 0.5, AXIS / 2 + 1);
    }
  }
}
