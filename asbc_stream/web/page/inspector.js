// The readings at the cursors. The concentrator's meters make them; this only sets them out.

import { phasorDiagram, spectrum } from "./diagrams.js";
import { el, put, select, tinted } from "./elements.js";
import { duration, fixed, measure, NONE, timeQuality } from "./figures.js";
import { lanesOf, unitOf } from "./lanes.js";
import { stamp } from "./time.js";

const KEYS = ["a", "b"];
const SEQUENCES = [[1, "positive"], [2, "negative"], [0, "zero"]];
const row = (tag, cells) => el("tr", ...cells.map((cell) => el(tag, cell)));
const table = (headings, rows) => el("table", ...(headings ? [row("th", headings)] : []), ...rows);
const degrees = (angle) => fixed(angle, 1, "°");

// A waveform's RMS; of anything else, the value.
const level = (reading, item) => (reading?.waveform && item?.channel.kind === "analog" ? item.rms : item?.value);

const isRead = (reading) => reading?.time_ms != null;
const clockOf = (reading) => (reading.time_quality === "locked" ? "UTC" : "its own clock");

// A stream may have other channels at one cursor than at the other, and several of one name.
function counterpart(reading, others, at) {
  const alike = (items) => items.filter(({ channel }) => ["name", "unit", "kind"].every((key) => channel[key] === others[at].channel[key]));
  return alike(reading?.channels ?? [])[alike(others).indexOf(others[at])];
}

function levels(source, active, keys, named) {
  const { readings } = source;
  const shown = [active, ...keys].map((key) => readings[key]).find(isRead);
  // Each stream's angles are from its own first channel. With locked clocks, this relates them.
  const angle = shown?.reference && shown.time_quality === "locked" ? ` · 0° is ${degrees(shown.reference[1])} against UTC` : "";
  const heading = named ? [el("tr", el("th.source", { colSpan: 5 }, source.name, el("span.muted", angle)))] : [];
  if (!shown) {
    const text = readings[active] ? readings[active].problem ?? "No samples here." : "…";
    return [...heading, el("tr", el("td.muted", { colSpan: 5 }, text))];
  }
  const items = lanesOf(shown.channels.map((item, at) => ({ ...item, at }))).flat();
  const line = (name, channel, values, angle) => {
    const comparable = values[0] && values[1] != null && !["status", "angle"].includes(channel.kind) && unitOf(channel) !== "Hz";
    const share = keys.length < 2 ? [] : [comparable ? fixed((100 * values[1]) / values[0], 1, "%") : ""];
    return row("td", [name, ...values.map((value) => measure(value, channel)), ...share, angle]);
  };
  const lines = items.filter(({ channel }) => channel.kind !== "status").map(({ channel, colour, phasor, at }) => {
    const values = keys.map((key) => level(readings[key], counterpart(readings[key], shown.channels, at)));
    return line(tinted(channel.name, colour), channel, values, phasor[0] && shown === readings[active] ? degrees(phasor[1]) : "");
  });
  const hertz = keys.map((key) => readings[key]?.hertz);
  return [...heading, ...lines, ...(shown.waveform ? [line(el("span", { title: "Over six cycles or more; the trace is over 0.2 s" }, "Frequency"), { unit: "Hz" }, hertz, "")] : [])];
}

// A set is named only if another of its kind is shown.
function circuits({ sequences, power }) {
  const parts = sequences.flatMap(({ name, unit, phasors, unbalance }) => {
    const symbol = (order) => [name[0], el("sub", String(order))];
    const rivals = sequences.filter((other) => other.name[0] === name[0]).length > 1;
    return [
      ...SEQUENCES.map(([order, word]) => {
        const [size, angle] = phasors[order];
        const label = el("span", { title: `${word} sequence of ${name}` }, ...symbol(order), rivals ? name.slice(1) : "");
        return [label, measure(size, { unit }), size > phasors[1][0] / 2000 ? degrees(angle) : ""];
      }),
      [el("span.muted", { title: "unbalance" }, ...symbol(2), "/", ...symbol(1)), fixed(unbalance, 2, "%"), ""],
    ];
  });
  const powers = power.map(({ name, pqs, factor, voltages }) =>
    el("p.power", ...[["P", "W"], ["Q", "var"], ["S", "VA"]].map(([letter, unit], at) =>
      el("span", el("span.muted", `${letter} ${at || power.length < 2 ? "" : name} `), measure(pqs[at], { unit }))),
    el("span", el("span.muted", "PF "), fixed(factor, 3)),
    voltages.length ? el("span.muted.small", `if driven by ${voltages.join(", ")}`) : ""));
  return [table(null, parts.map((cells) => row("td", cells))), powers];
}

export class Inspector {
  #times = KEYS.map(() => el("time"));
  #between = el("span.grow");
  #body = el(".readings");
  #lane = null; // whose spectrum is shown
  #shown;

  constructor(screen) {
    this.screen = screen;
    this.buttons = KEYS.map((key) =>
      el(`button.cursor.${key}`, { onclick: () => screen.activate(key), title: "Choose the cursor that a click moves" }, key.toUpperCase()));
    this.window = select("Cycles read", [[1, "1 cycle"], [10, "10 cycles"]], () => screen.readOver(Number(this.window.value)));
    this.window.value = screen.cycles;
    this.clear = el("button", { onclick: () => screen.clear() }, "Clear");
    this.node = el("section.card.inspector",
      el(".cursors", ...KEYS.flatMap((_, at) => [this.buttons[at], this.#times[at], [this.window, this.clear][at]]),
        el("span.muted", "B−A"), this.#between),
      this.#body);
  }

  show(sources, source) {
    const { cursors, active } = this.screen;
    const keys = KEYS.filter((key) => cursors[key] != null);
    const line = source.about?.line_frequency;
    KEYS.forEach((key, at) => {
      this.buttons[at].ariaPressed = key === active;
      const hint = key === active ? "Click the timeline" : "Shift-click the timeline";
      put(this.#times[at], keys.includes(key) ? stamp(cursors[key], 4) : hint, keys.includes(key) ? "" : "muted");
    });
    const apart = cursors.b - cursors.a;
    const brief = Math.abs(apart) < 1e4;
    const cycles = line && brief ? ` · ${fixed((apart * line) / 1000, 2)} cycles` : "";
    put(this.#between, keys.length < 2 ? NONE : (brief ? fixed(apart, 3, " ms") : duration(apart / 1000)) + cycles);
    this.clear.disabled = !keys.length;
    this.window.disabled = !line;
    const state = [source, active, this.#lane, keys.join(), ...sources.flatMap(({ readings }) => [readings.a, readings.b])];
    if (this.#shown?.length === state.length && state.every((each, at) => each === this.#shown[at])) return;
    this.#shown = state;
    if (!keys.length) return this.#body.replaceChildren();
    const at = keys.includes(active) ? active : keys[0];
    const headings = [line ? "RMS" : "", ...keys.map((key) => key.toUpperCase()), ...(keys.length > 1 ? ["B/A"] : []), `∠ ${at.toUpperCase()}`];
    const reading = source.readings[at];
    const title = `At ${at.toUpperCase()}${sources.length > 1 ? `, ${source.name}` : ""}`;
    this.#body.replaceChildren(
      table(headings, sources.flatMap((each) => levels(each, at, keys, sources.length > 1))),
      ...(reading?.channels.length ? this.#details(title, reading, () => this.show(sources, source)) : []));
  }

  #details(title, reading, again) {
    const lanes = lanesOf(reading.channels);
    const [sequences, powers] = circuits(reading);
    const bounds = [...new Set(reading.channels.filter(({ channel }) => channel.kind !== "status").map(({ bound }) => bound))];
    const accuracy = reading.exact ? el("span.good", "exact") : `coded: ${bounds.slice(0, 2).join(", ")}${bounds.length > 2 ? ", …" : ""}`;
    const parts = [el(".bar", el("h2", title), el("span.muted", accuracy, ` · time: ${timeQuality(reading.time_quality)}`))];
    const { secondary } = reading;
    const all = reading.channels.every(({ channel }) => !channel.quantity || secondary.includes(channel.name));
    if (secondary.length) parts.push(el("p.muted.small", `Secondary values${all ? "" : `: ${secondary.join(", ")}`}`));
    if (reading.reference) {
      const [name, angle] = reading.reference;
      parts.push(el(".circuit", phasorDiagram(lanes), sequences), ...powers,
        el("p.muted.small", `0° is ${name}, at ${degrees(angle)} against ${clockOf(reading)}.`));
    }
    const distorted = lanes.filter((lane) => lane.some(({ harmonics }) => harmonics.length > 1));
    if (!distorted.length) return parts;
    const lane = distorted.find(([{ channel }]) => channel.lane === this.#lane) ?? distorted[0];
    const options = distorted.map((each) => [each[0].channel.lane, each.map(({ channel }) => channel.name).join(", ")]);
    const choice = select("Channels of the spectrum", options, () => {
      this.#lane = choice.value;
      again();
    });
    choice.value = lane[0].channel.lane;
    const thd = lane.map(({ thd, colour }) => tinted(fixed(thd, 1, "%"), colour));
    return [...parts, el(".bar.tight", el("h2", "Harmonics"), choice, el(".grow"), el("span.muted", "THD"), ...thd), spectrum(lane)];
  }
}
