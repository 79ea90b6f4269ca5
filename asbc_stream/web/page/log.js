// The fleet's events: filtered, gathered into incidents, and as depth against duration.

import { explain, Refused } from "./api.js";
import { addressWriter, card, el, link, put, select, svg } from "./elements.js";
import * as ev from "./events.js";
import { count, duration, title } from "./figures.js";
import { editable, iso, parse, stamp, timeIn, zoneName } from "./time.js";

const MOST = 1000;
const KINDS = [["", "Every kind"], [ev.TRIGGERS.join(), "Disturbances"], ["sag,swell", "Sags and swells"],
  ...[...ev.TRIGGERS, ...ev.NOTICES].map((kind) => [kind, title(kind)])];
const DEPTHS = [["", "Any depth"], ...[80, 70, 40, 10].map((share) => [share, `Below ${share}%`])];
const LENGTHS = [["", "Any duration"], ...[0.02, 0.2, 0.5, 1, 5, 60].map((least) => [least, `Over ${duration(least)}`])];
// The ITI (CBEMA) curve of 2000, as [seconds, percent]: what electronic equipment should ride through.
const TOLERANCE = [
  [[0.001, 200], [0.003, 140], [0.003, 120], [0.5, 120], [0.5, 110], [100, 110]],
  [[0.02, 0], [0.02, 70], [0.5, 70], [0.5, 80], [10, 80], [10, 90], [100, 90]],
];

function scatter(events) {
  const [left, top, width, height] = [40, 8, 344, 280];
  const toX = (seconds) => left + (width * Math.min(5, Math.max(0, Math.log10(seconds) + 3))) / 5;
  const toY = (percent) => top + height * (1 - Math.min(percent, 200) / 200);
  const grid = [
    ...["1 ms", "10 ms", "0.1 s", "1 s", "10 s", "100 s"].flatMap((text, at) => {
      const x = left + (at * width) / 5;
      return [svg("line.grid", { x1: x, x2: x, y1: top, y2: top + height }),
        svg("text", { x, y: top + height + 15, "text-anchor": "middle" }, text)];
    }),
    ...[0, 25, 50, 75, 100, 125, 150, 175, 200].flatMap((percent) => [
      svg("line.grid", { x1: left, x2: left + width, y1: toY(percent), y2: toY(percent) }),
      svg("text", { x: left - 5, y: toY(percent) + 3, "text-anchor": "end" }, `${percent}%`)]),
  ];
  const curves = TOLERANCE.map((corners) =>
    svg("polyline.limit", { points: corners.map(([seconds, percent]) => `${toX(seconds)},${toY(percent)}`).join(" ") }));
  const dots = events.map((event) =>
    svg("a", { href: ev.target(event) },
      svg("title", {}, `${stamp(ev.timeOf(event))} ${event.stream}\n${ev.story(event)}`),
      svg(`circle.${event.kind}`, { cx: toX(event.duration), cy: toY(100 * event.value), r: 4.5 })));
  return svg("svg.scatter", { viewBox: "0 0 404 310", "aria-label": "Depth against duration" }, ...grid, ...curves, ...dots);
}

function row(event, spec = "") {
  const also = event.also.filter((kind) => kind !== "interruption").map(title).join(", ");
  return el(`a.row${spec}`, { href: ev.target(event), title: ev.story(event) },
    el("time", stamp(ev.timeOf(event))),
    el("span", event.stream),
    el(`span.${ev.eventTone(event)}`, ev.eventName(event)),
    el("span", ev.story(event), el("span.muted", also && ` · also ${also}`)));
}

function rows(group) {
  if (group.length === 1) return [row(group[0])];
  const [worst] = group;
  const shown = group.length > ev.MOST_SENSORS ? `, opens the worst ${ev.MOST_SENSORS}` : "";
  const heading = el("a.row.incident", { href: ev.incidentTarget(group) },
    el("time", stamp(Math.min(...group.map(ev.timeOf)))),
    el("span", `${group.length} sensors`),
    el("span", "Incident"),
    el("span.muted", `worst at ${worst.stream}${shown}`));
  return [heading, ...group.map((event) => row(event, ".member"))];
}

export function logView(query, signal) {
  let [events, names] = [[], new Set()];
  const [list, plot, heading, note] = [el("div"), el("div"), el("h2.grow", "Events"), el("p.muted.small")];
  const text = (placeholder, spec = "") => el(`input${spec}`, { type: "search", placeholder, ariaLabel: placeholder, onchange: filter });
  const fields = {
    name: text("Sensor", ".adder"),
    kind: select("Kind", KINDS, filter),
    below: select("Residual voltage", DEPTHS, filter),
    over: select("Duration", LENGTHS, filter),
    from: text("From date, time", ".when"),
    to: text("To date, time", ".when"),
  };
  const isTime = (key) => key === "from" || key === "to";
  for (const [key, field] of Object.entries(fields)) {
    const [value, time] = [query.get(key) ?? "", parse(query.get(key))];
    field.value = isTime(key) && !Number.isNaN(time) ? editable(time, time % 1000 ? 3 : 0) : value;
  }
  const valueOf = (key) => {
    const value = fields[key].value.trim();
    return isTime(key) ? (Number.isNaN(parse(value)) ? null : iso(parse(value))) : value || null;
  };
  const write = addressWriter(signal);

  function filter({ target }) {
    if (target === fields.from || target === fields.to) timeIn(target);
    write(link("events", Object.fromEntries(Object.keys(fields).map((key) => [key, valueOf(key)]))));
    show();
    refresh();
  }

  // A whole name and the times narrow what is fetched; the rest narrows what was.
  const asked = () => ({
    limit: MOST,
    kind: valueOf("kind") ?? (valueOf("below") && "sag"),
    name: names.has(valueOf("name")) ? valueOf("name") : null,
    start: valueOf("from"),
    end: valueOf("to"),
  });

  function show() {
    const [name, below, over] = [valueOf("name")?.toLowerCase() ?? "", valueOf("below"), valueOf("over")];
    const shown = events.filter((event) => event.stream.toLowerCase().includes(name)
      && (!below || (event.kind === "sag" && 100 * event.value < below)) && (!over || event.duration > over));
    const of = events.length < MOST ? "" : ` of the last ${count(MOST)}`;
    put(heading, `${count(shown.length)} event${shown.length === 1 ? "" : "s"}${of}`, "grow");
    list.replaceChildren(...(shown.length ? ev.incidents(shown).flatMap(rows) : [el("p.empty", "No events.")]));
    const levels = shown.filter(({ kind }) => kind === "sag" || kind === "swell");
    const ended = levels.filter((event) => event.duration != null && event.value != null);
    plot.replaceChildren(scatter(ended));
    const open = levels.length - ended.length;
    put(note, `Sags and swells, with the ITIC curve.${open ? ` ${count(open)} without a known end are left out.` : ""}`);
  }

  const refresh = ev.follow(signal, asked, (found) => {
    events = found;
    show();
  }, (problem) => problem instanceof Refused && put(heading, explain(problem), "grow warn"));
  const headings = [`Time (${zoneName()})`, "Sensor", "Kind", "Detail"].map((words) => el("span", words));
  const log = el("section.card", el(".bar.tools", heading, ...Object.values(fields)),
    el(".scroll.log", el(".row.head", ...headings), list));
  return {
    nodes: [el(".split.wide", log, el(".stack", card(".padded", "Depth against duration", plot, note)))],
    onStatus: (status) => (names = new Set(status.streams.map(({ name }) => name))),
  };
}
