// Every sensor, trouble first. Only the rows in sight exist, however large the fleet.

import { get, poll } from "./api.js";
import { addressWriter, el, facts, link, put } from "./elements.js";
import { recentEvents } from "./events.js";
import * as fig from "./figures.js";

const ROW_PIXELS = 32;
const SPARE_ROWS = 4;
const MOST_GLANCES = 100;
const byName = new Intl.Collator("en", { numeric: true }).compare;
const rank = (sensor) => ({ bad: 2, warn: 1, "": 0 })[fig.tone(sensor)];
const flowing = (sensor) => sensor.state === "live" || sensor.state === "late";

// Heading, field to sort by, whether it is a number, and its cell as [text, tone].
// Readings are made only for the rows in sight, so they cannot be sorted by.
const NAME = [
  ["Sensor", "name", false, (s) => [s.name]],
  ["State", "state", false, (s) => [s.state, `state ${fig.stateTone(s)}`]],
];
const TROUBLE = ["Trouble", "trouble", false, (s) => [s.trouble, fig.tone(s)]];
const TABLES = {
  grid: [
    ...NAME,
    ["Voltage", null, true, (_, now) => [fig.measure(now?.volts, { unit: "V" })]],
    ["Frequency", null, true, (_, now) => [fig.measure(now?.hertz, { unit: "Hz" })]],
    ["Power", null, true, (_, now) => [fig.measure(now?.watts, { unit: "W" })]],
    ["Events", "events", true, (s) => [fig.count(s.events), s.events ? "" : "muted"]],
    ["Time", "time_quality", false, (s) => [s.rate ? s.time_quality : fig.NONE, s.time_quality === "locked" ? "" : "muted"]],
    TROUBLE,
  ],
  links: [
    ...NAME,
    ["Delay", "delay", true, (s) => [fig.duration(flowing(s) ? s.delay : null)]],
    ["Bit rate", "bit_rate", true, (s) => [fig.scaled(s.bit_rate, "bit/s")]],
    ["Ratio", "ratio", true, (s) => [fig.ratio(s.ratio)]],
    ["Bound", "bound", false, (s) => [s.bound || s.mode, "muted"]],
    ["Gaps", "gaps", true, (s) => [fig.count(s.gaps), s.gaps ? "" : "muted"]],
    ["Backlog", "backlog", true, (s) => [fig.count(s.backlog), "muted"]],
    TROUBLE,
  ],
};

const sum = (items, value) => items.reduce((total, item) => total + value(item), 0);
const TILES = {
  grid: ["Live", "In trouble", "Events", "Time locked", "Archive"],
  links: ["Live", "In trouble", "Bit rate", "Ratio", "Gaps", "Subscribers", "Archive"],
};

function totals(status, sensors) {
  const troubled = sensors.filter(fig.tone).length;
  const streams = status.streams.filter(flowing);
  const bits = sum(streams, (s) => s.bit_rate);
  const share = (some) => [`${fig.count(some.length)} of ${fig.count(sensors.length)}`];
  return {
    Live: share(sensors.filter((sensor) => sensor.state === "live")),
    "In trouble": [fig.count(troubled), troubled ? "bad" : ""],
    Events: [fig.count(sum(sensors, (s) => s.events))],
    "Time locked": share(sensors.filter((sensor) => sensor.time_quality === "locked")),
    "Bit rate": [fig.scaled(bits, "bit/s")],
    Ratio: [fig.ratio(sum(streams, (s) => s.bit_rate * s.ratio) / bits)],
    Gaps: [fig.count(sum(sensors, (s) => s.gaps))],
    Subscribers: [fig.count(status.subscribers)],
    Archive: [status.archiving ? fig.scaled(status.archive_bytes, "B") : "none", status.archive_trouble && "bad"],
  };
}

export function fleetView(query, signal) {
  const table = query.get("table") === "links" ? "links" : "grid";
  const columns = TABLES[table];
  let [sensors, shown, visible, glances, archiving] = [[], [], [], new Map(), false];
  const sorted = columns.find(([, field]) => field && field === query.get("sort"));
  let order = { field: sorted?.[1] ?? "trouble", sign: query.has("reverse") ? -1 : 1 };
  let asked = {};
  const [tiles, showTotals] = facts(".tiles", TILES[table]);
  const search = el("input", { type: "search", placeholder: "Find a sensor", value: query.get("find") ?? "", oninput: changed });
  const write = addressWriter(signal);
  const headings = columns.map(([text, field, numeric]) =>
    el(`${field ? "button" : "span"}${numeric ? ".number" : ""}`, { onclick: () => field && sortBy(field) }, text));
  const rows = el(".rows");
  const empty = el("p.empty", { hidden: true });
  const list = el(`.scroll.sensors.${table}`, { onscroll: draw }, el(".row.head", ...headings), rows, empty);

  function sortBy(field) {
    order = { field, sign: order.field === field ? -order.sign : 1 };
    changed();
  }

  function changed() {
    write(link("fleet", { table, find: search.value || null, sort: order.field, reverse: order.sign < 0 ? 1 : null }));
    arrange();
  }

  function compare(a, b) {
    const [x, y] = [a[order.field], b[order.field]];
    if (order.field === "trouble") return rank(b) - rank(a);
    return typeof x === "string" ? byName(x, y) : y - x;
  }

  function arrange() {
    const wanted = search.value.trim().toLowerCase();
    shown = sensors.filter((sensor) => sensor.name.toLowerCase().includes(wanted));
    shown.sort((a, b) => order.sign * compare(a, b) || byName(a.name, b.name));
    columns.forEach(([text, field], at) =>
      put(headings[at], text + (field !== order.field ? "" : order.sign > 0 ? " ▾" : " ▴")));
    rows.style.height = `${shown.length * ROW_PIXELS}px`;
    empty.hidden = shown.length > 0;
    put(empty, sensors.length ? "No sensor has such a name." : "No sensor has connected yet.");
    draw();
  }

  function draw() {
    const first = Math.max(0, Math.floor(list.scrollTop / ROW_PIXELS) - SPARE_ROWS);
    visible = shown.slice(first, first + Math.ceil(innerHeight / ROW_PIXELS) + SPARE_ROWS);
    while (rows.children.length > visible.length) rows.lastChild.remove();
    while (rows.children.length < visible.length) rows.append(el("a", ...columns.map(() => el("span"))));
    visible.forEach((sensor, at) => {
      const row = rows.children[at];
      row.href = link(archiving && table === "grid" ? "timeline" : "stream", { name: sensor.name });
      const via = sensor.concentrator && `via ${sensor.concentrator}`;
      row.title = [...sensor.streams.map(({ name }) => name), sensor.host, via, sensor.trouble].filter(Boolean).join("\n");
      row.className = fig.tone(sensor) ? `row is-${fig.tone(sensor)}` : "row";
      row.style.top = `${(first + at) * ROW_PIXELS}px`;
      const now = sensor.streams.some(flowing) ? glances.get(sensor.name) : null;
      columns.forEach(([, , numeric, cell], column) => {
        const [text, tone = ""] = cell(sensor, now);
        put(row.children[column], text, numeric ? `number ${tone}` : tone);
      });
    });
  }

  async function glance() {
    const names = visible.filter((sensor) => sensor.streams.some(flowing)).slice(0, MOST_GLANCES).map(({ name }) => name);
    if (document.hidden || !names.length || (asked.names === names.join("\n") && Date.now() < asked.until)) return;
    glances = new Map(Object.entries(await get("glances", { names }, signal, true)));
    asked = { names: names.join("\n"), until: Date.now() + 2000 };
    draw();
  }

  if (table === "grid") poll(300, signal, glance);
  const tabs = [["grid", "Grid"], ["links", "Links and coding"]].map(([key, text]) =>
    el("a", { href: link("fleet", { table: key }), ariaCurrent: key === table ? "page" : null }, text));
  const card = el("section.card", el(".bar", el("nav.tabs", ...tabs), el(".grow"), search), list);
  return {
    nodes: [tiles, el(".split", card, recentEvents({}, signal))],
    onStatus(status) {
      [sensors, archiving] = [status.sensors, status.archiving];
      const figures = totals(status, sensors);
      showTotals(TILES[table].map((label) => figures[label]));
      arrange();
    },
  };
}
