// Every sensor, trouble first. Only the rows in sight exist, however large the fleet.

import { el, facts, link, put } from "./elements.js";
import { recentEvents } from "./events.js";
import * as fig from "./figures.js";

const ROW_PIXELS = 32;
const SPARE_ROWS = 8;
const byName = new Intl.Collator("en", { numeric: true }).compare;
const rank = (stream) => ({ bad: 2, warn: 1, "": 0 })[fig.tone(stream)];

// Heading, field to sort by, whether it is a number, and its cell as [text, tone].
const COLUMNS = [
  ["Sensor", "name", false, (s) => [s.name]],
  ["State", "state", false, (s) => [s.state, `state ${fig.stateTone(s)}`]],
  ["Delay", "delay", true, (s) => [fig.duration(s.state === "live" ? s.delay : null)]],
  ["Bit rate", "bit_rate", true, (s) => [fig.scaled(s.bit_rate, "bit/s")]],
  ["Ratio", "ratio", true, (s) => [fig.ratio(s.ratio)]],
  ["Bound", "bound", false, (s) => [s.bound || s.mode, "muted"]],
  ["Gaps", "gaps", true, (s) => [fig.count(s.gaps), s.gaps ? "warn" : "muted"]],
  ["Backlog", "backlog", true, (s) => [fig.count(s.backlog), fig.backlogTone(s) || "muted"]],
  ["Trouble", "trouble", false, (s) => [fig.trouble(s), fig.tone(s)]],
];

function totals(status) {
  const live = status.streams.filter((stream) => stream.state === "live");
  const sum = (streams, value) => streams.reduce((total, stream) => total + value(stream), 0);
  const troubled = status.streams.filter(fig.tone).length;
  const bits = sum(live, (s) => s.bit_rate);
  const gaps = sum(status.streams, (s) => s.gaps);
  return [
    [`${fig.count(live.length)} of ${fig.count(status.streams.length)}`],
    [fig.count(troubled), troubled ? "bad" : ""],
    [fig.scaled(bits, "bit/s")],
    [fig.ratio(sum(live, (s) => s.bit_rate * s.ratio) / bits)],
    [fig.count(gaps), gaps ? "warn" : ""],
    [fig.count(status.subscribers)],
    [status.archiving ? fig.scaled(status.archive_bytes, "B") : "none", status.archive_trouble && "bad"],
  ];
}

export function fleetView(_, signal) {
  let streams = [];
  let shown = [];
  let order = { field: "trouble", sign: 1 };
  const labels = ["Live", "In trouble", "Bit rate", "Ratio", "Gaps", "Subscribers", "Archive"];
  const [tiles, showTotals] = facts(".tiles", labels);
  const search = el("input", { type: "search", placeholder: "Find a sensor", oninput: arrange });
  const headings = COLUMNS.map(([text, field, numeric]) =>
    el(numeric ? "button.number" : "button", { onclick: () => sortBy(field) }, text));
  const rows = el(".rows");
  const empty = el("p.empty", { hidden: true });
  const list = el(".scroll.sensors", { onscroll: draw }, el(".row.head", ...headings), rows, empty);

  function sortBy(field) {
    order = { field, sign: order.field === field ? -order.sign : 1 };
    arrange();
  }

  function compare(a, b) {
    const [x, y] = [a[order.field], b[order.field]];
    if (order.field === "trouble") return rank(b) - rank(a);
    return typeof x === "string" ? byName(x, y) : y - x;
  }

  function arrange() {
    const wanted = search.value.trim().toLowerCase();
    shown = streams.filter((stream) => stream.name.toLowerCase().includes(wanted));
    shown.sort((a, b) => order.sign * compare(a, b) || byName(a.name, b.name));
    COLUMNS.forEach(([text, field], at) =>
      put(headings[at], text + (field !== order.field ? "" : order.sign > 0 ? " ▾" : " ▴")));
    rows.style.height = `${shown.length * ROW_PIXELS}px`;
    empty.hidden = shown.length > 0;
    put(empty, streams.length ? "No sensor has such a name." : "No sensor has connected yet.");
    draw();
  }

  function draw() {
    const first = Math.max(0, Math.floor(list.scrollTop / ROW_PIXELS) - SPARE_ROWS);
    const visible = shown.slice(first, first + Math.ceil(innerHeight / ROW_PIXELS) + 2 * SPARE_ROWS);
    while (rows.children.length > visible.length) rows.lastChild.remove();
    while (rows.children.length < visible.length) rows.append(el("a", ...COLUMNS.map(() => el("span"))));
    visible.forEach((stream, at) => {
      const row = rows.children[at];
      row.href = link("stream", { name: stream.name });
      const via = stream.concentrator && `via ${stream.concentrator}`;
      row.title = [stream.name, stream.host, via, fig.trouble(stream)].filter(Boolean).join("\n");
      row.className = fig.tone(stream) ? `row is-${fig.tone(stream)}` : "row";
      row.style.top = `${(first + at) * ROW_PIXELS}px`;
      COLUMNS.forEach(([, , numeric, cell], column) => {
        const [text, tone = ""] = cell(stream);
        put(row.children[column], text, numeric ? `number ${tone}` : tone);
      });
    });
  }

  const sensors = el("section.card", el(".bar", el("h2.grow", "Sensors"), search), list);
  return {
    nodes: [tiles, el(".split", sensors, recentEvents({}, signal))],
    onStatus(status) {
      streams = status.streams;
      showTotals(totals(status));
      arrange();
    },
  };
}
