// The timeline: one or more streams on one time axis, from years down to single samples.
// Its address holds all that it shows. With `time`, it opens on the events of that moment.

import { explain, get } from "./api.js";
import { Chart } from "./chart.js";
import { downloads } from "./downloads.js";
import { addressWriter, card, el, link, put, select } from "./elements.js";
import { eventName, eventTone, INCIDENT_MS, isTrigger, keyOf, MOST_SENSORS, overAt, shortRow, story, target, timeOf } from "./events.js";
import { duration } from "./figures.js";
import { listen } from "./gestures.js";
import { Inspector } from "./inspector.js";
import { pickChannels } from "./picker.js";
import { sensorHeading, sensorOf } from "./sensors.js";
import { MOST_CHANNELS, Source } from "./source.js";
import { DAY, editable, HOUR, iso, MINUTE, parse, SECOND, stamp, timeIn } from "./time.js";

const [LEAST_SPAN, MOST_SPAN] = [0.05, 30 * 365 * DAY];
const LIMITS = [Date.UTC(1700), Date.UTC(2240)];
const SPANS = [[365 * DAY, "Year"], [30 * DAY, "Month"], [7 * DAY, "Week"], [DAY, "Day"], [HOUR, "Hour"],
  [MINUTE, "Minute"], [SECOND, "Second"], [100, "100 ms"], [20, "20 ms"]];
const WITHOUT_TRENDS_MS = 2 * MINUTE; // the first view of a store that must decode what it shows
const SLOW_KINDS = ["frequency", "oscillation"]; // these are seen in the readings, not in the cycles
const LISTED = 50;
const HELP = "Scroll to zoom · drag to move · Shift-drag to select";

function bounded([from, to]) {
  const span = Math.min(MOST_SPAN, Math.max(LEAST_SPAN, to - from));
  const start = Math.min(LIMITS[1] - span, Math.max(LIMITS[0], (from + to - span) / 2));
  return [start, start + span];
}

// A view of an event, with cursor A before it and B in it.
function framing(event, { line_frequency: line, rate, start_ms: first }) {
  const cycle = SECOND / (line ?? Math.min(50, rate / 4));
  const [time, length] = [timeOf(event), SECOND * (event.duration ?? 0)];
  if (SLOW_KINDS.includes(event.kind)) {
    const shown = Math.max(length, 4 * SECOND);
    return { view: [time - shown / 2, time + 1.25 * shown], a: time - shown / 4, b: time + Math.max(length, SECOND) / 2 };
  }
  // A record may begin less than that before its event.
  const before = (ms) => Math.min(time, Math.max(time - ms, first + 0.001));
  if (event.kind === "transient") {
    return { view: [before(1.25 * cycle), time + length + 1.25 * cycle], a: before(cycle), b: time + length };
  }
  const shown = length > 100 * cycle ? 16 * cycle : Math.max(length + 5 * cycle, 12 * cycle);
  const inside = Math.min(length / 2 || Infinity, 1.5 * cycle);
  return { view: [before(Math.max(4 * cycle, shown / 6)), time + shown], a: before(2.5 * cycle), b: time + inside };
}

export function timelineView(query, signal) {
  const names = [...new Set(query.getAll("name"))].slice(0, MOST_SENSORS);
  if (!names.length) return { nodes: [el("p.empty", "Choose a sensor from the fleet.")] };
  const moment = parse(query.get("time"));
  const given = (key) => (Number.isNaN(parse(query.get(key))) ? null : parse(query.get(key)));
  const last = Number(query.get("last")) * SECOND;
  let following = query.has("last") ? (last > 0 ? Math.min(last, MOST_SPAN) : "all") : null;
  const write = addressWriter(signal);
  let event, hover, band, frame, writing, listed, streams;

  const screen = {
    view: given("from") != null && given("to") > given("from") ? bounded([given("from"), given("to")]) : null,
    cursors: { a: given("a"), b: given("b") },
    active: query.get("at") === "b" ? "b" : "a",
    rms: query.has("rms"),
    cycles: query.get("cycles") === "10" ? 10 : 1,
    get points() {
      return Math.min(2400, Math.max(300, chart.width));
    },
    changed() {
      frame ||= requestAnimationFrame(draw);
    },
    // About a time; or else the cursor, if that is in view; or else the middle.
    zoom(factor, about) {
      const [from, to] = screen.view;
      const cursor = screen.cursors[screen.active];
      if (about == null && following > 0) return screen.follow((to - from) * factor);
      about ??= cursor != null && from < cursor && cursor < to ? cursor : (from + to) / 2;
      const scale = Math.min(MOST_SPAN, Math.max(LEAST_SPAN, (to - from) * factor)) / (to - from);
      go([about - (about - from) * scale, about + (to - about) * scale]);
    },
    pan(share) {
      go(screen.view.map((time) => time + share * (screen.view[1] - screen.view[0])));
    },
    // Keep the newest samples in view: "all" of them, or so many milliseconds.
    follow(what) {
      const known = sources.filter((source) => source.about).map((source) => source.about);
      if (!known.length) return;
      const end = Math.max(...known.map((about) => about.end_ms));
      const span = what === "all" ? end - Math.min(...known.map((about) => about.start_ms)) : what;
      go([end - span, end], what);
    },
    select(range, done) {
      if (done && band) go(band);
      band = range;
      screen.changed();
    },
    point(time, marked) {
      hover = time;
      chart.canvas.title = marked ? `${stamp(timeOf(marked))} ${eventName(marked)}\n${story(marked)}` : "";
      screen.changed();
    },
    place(key, time, source = inspected) {
      [screen.cursors[key], screen.active, inspected, hover] = [time, key, source, null];
      moved();
    },
    activate(key) {
      if (!screen.view) return;
      const [from, to] = screen.view;
      screen.place(key, screen.cursors[key] ?? from + (key === "a" ? 0.4 : 0.6) * (to - from));
    },
    clear() {
      Object.assign(screen, { cursors: { a: null, b: null }, active: "a" });
      moved();
    },
    readOver(cycles) {
      screen.cycles = cycles;
      moved();
    },
    openEvent(marked) {
      remember();
      location.hash = target(marked, names);
    },
    opened() {
      const about = (sources.find(hasEvent) ?? sources[0]).about;
      if (!screen.view && about && event) {
        const { view, a, b } = framing(event, about);
        Object.assign(screen, { view: bounded(view), cursors: { a, b }, active: "b" });
      }
      if (!screen.view && !Number.isNaN(moment)) screen.view = bounded([moment - SECOND, moment + SECOND]);
      const costly = sources.some((source) => source.about?.trends === "decoded");
      if (!screen.view) screen.follow(following ?? (costly ? WITHOUT_TRENDS_MS : "all"));
      moved();
    },
  };

  const chart = new Chart();
  const sources = names.map((name, at) =>
    new Source(name, query.has(`c${at}`) ? query.getAll(`c${at}`).slice(0, MOST_CHANNELS) : null, screen, signal));
  let inspected = sources.find(({ name }) => name === query.get("of")) ?? sources[0];
  const hasEvent = ({ name }) => [name, sensorOf(name)].includes(event?.stream);
  const inspector = new Inspector(screen);

  function go(view, follows = null) {
    [screen.view, following] = [bounded(view), follows];
    moved();
  }

  function moved() {
    for (const source of sources) {
      source.look();
      source.read();
    }
    screen.changed();
    clearTimeout(writing);
    writing = setTimeout(remember, 200); // browsers limit how often an address may change
  }

  function address(shown = sources) {
    const { view, cursors: { a, b }, active, rms, cycles } = screen;
    const last = following === "all" ? following : following / SECOND;
    return link("timeline", {
      name: shown.map((source) => source.name),
      time: query.get("time"),
      ...(following ? { last } : view && { from: iso(view[0]), to: iso(view[1]) }),
      a: a == null ? null : iso(a),
      b: b == null ? null : iso(b),
      at: active === "b" ? active : null,
      of: shown.indexOf(inspected) > 0 ? inspected.name : null,
      rms: rms ? 1 : null,
      cycles: cycles > 1 ? cycles : null,
      ...Object.fromEntries(shown.map((source, at) => [`c${at}`, source.chosen])),
    });
  }

  function remember() {
    clearTimeout(writing);
    write(address());
  }

  function pick(source) {
    if (!source.about) return;
    const { channels } = source.about;
    const chosen = channels.flatMap(({ name }, at) => ((source.chosen ?? source.suggested).includes(name) ? [at] : []));
    pickChannels(source.name, channels, chosen, MOST_CHANNELS, (places) => {
      source.choose(places.map((at) => channels[at].name));
      moved();
    });
  }

  function typed(field, at) {
    const time = timeIn(field);
    if (Number.isNaN(time)) return;
    const [from, to] = screen.view ?? [time - SECOND, time + SECOND];
    const view = [from, to].with(at, time);
    go(view[0] < view[1] ? view : [time - at * (to - from), time + (1 - at) * (to - from)]);
  }

  const button = (text, title, action) =>
    el("button", { title, ariaLabel: title, onclick: () => screen.view && action() }, text);
  const ends = ["From", "To"].map((ariaLabel, at) => el("input.time", { ariaLabel, onchange: () => typed(ends[at], at) }));
  const spans = select("Time span", [["", ""], ...SPANS], () => {
    const [span, { view }] = [Number(spans.value), screen];
    spans.value = "";
    if (following) screen.follow(span);
    else if (view) screen.zoom(span / (view[1] - view[0]));
  });
  spans.firstChild.hidden = true;
  const all = button("All", "All that is stored", () => screen.follow("all"));
  const latest = button("Latest", "Follow the newest samples", () =>
    screen.follow(following === "all" ? MINUTE : screen.view[1] - screen.view[0]));
  const rms = button("RMS", "Show the RMS at any zoom", () => {
    screen.rms = !screen.rms;
    moved();
  });
  const others = el("datalist", { id: "streams" });
  const adder = el("input.adder", { placeholder: "+ Add a sensor", ariaLabel: "Add a sensor", hidden: names.length >= MOST_SENSORS });
  adder.setAttribute("list", others.id);
  adder.onfocus = () => others.replaceChildren(...(streams ?? []).filter(({ name }) => !names.includes(name))
    .map(({ name }) => el("option", { value: name })));
  adder.onchange = () => adder.value.trim() && (location.hash = address([...sources, { name: adder.value.trim() }]));
  const choosers = sources.map((source) => el(".joined",
    el("button", { onclick: () => pick(source), title: "Choose channels" }, sources.length > 1 ? source.name : "Channels"),
    ...(sources.length > 1 ? [button("×", `Remove ${source.name}`, () => {
      location.hash = address(sources.filter((each) => each !== source));
    })] : [])));
  const saver = downloads(() => {
    const { view, cursors: { a, b } } = screen;
    const ranges = [["The view", view], ["A to B", a != null && b != null && [a, b].sort((x, y) => x - y)]];
    const written = ranges.filter(([, range]) => range).map(([text, range]) => [text, range.map(iso)]);
    const end = event?.ending_ns ? iso(event.ending_ns[1] / 1e6) : event?.end;
    const own = event?.stream === inspected.name ? [["The whole event", [event.start, end]]] : [];
    return { name: inspected.name, ranges: [...own, ...written] };
  });
  const [caption, summary, list] = [el("span", { id: "caption" }), el(".bar", { hidden: true }), el(".scroll")];
  const [told, leftOut] = [el(".bar"), el("span.warn")];
  const listing = Object.assign(card(".listed", "Events in view", list), { hidden: true });
  const key = el(".bar.key", caption, el("span.coded", "coded"), el("span.exact", "exact"), el("span.gap", "gap"),
    leftOut, el(".grow"), el("span.help", HELP));
  const tools = el(".bar.tools",
    el(".joined", button("‹", "Earlier", () => screen.pan(-0.5)), button("−", "Zoom out", () => screen.zoom(3)), spans,
      button("+", "Zoom in", () => screen.zoom(1 / 3)), button("›", "Later", () => screen.pan(0.5))),
    el(".joined.range", ...ends), el(".joined", all, latest), rms,
    ...(sources.length > 1 ? [] : [el(".grow"), ...choosers]));
  const actions = el(".bar.actions", ...(sources.length > 1 ? choosers : []), adder, others, saver);
  const heading = sources.length === 1 &&
    sensorHeading("timeline", names[0], (to, name) => (to === "timeline" ? address([{ name }]) : link(to, { name })), actions);

  function describe() {
    const failed = sources.find((source) => source.problem);
    if (failed) return [`${sources.length > 1 ? `${failed.name}: ` : ""}${failed.problem}`, "warn"];
    const { picture } = inspected;
    if (!picture) return ["Loading…", "muted"];
    const [from, to] = screen.view.map((time) => time - picture.start_ms);
    const within = (ranges) => ranges.reduce((sum, [a, b]) => sum + Math.max(0, Math.min(b, to) - Math.max(a, from)), 0);
    if (!within(picture.held) && !within(picture.gaps)) return ["Nothing is stored here", "muted"];
    if (picture.form === "trend") return [`Lowest, mean and highest ${picture.waveform ? "RMS of a cycle" : "value"}`, ""];
    const exact = within(picture.exact) / within(picture.held);
    return [`${picture.waveform ? "Waveform" : "Reports"}, ${exact > 0.999 ? "exact" : exact ? "partly exact" : "coded"}`, ""];
  }

  // What there was no room for, so that its absence misleads nobody.
  function sayWhatIsLeftOut() {
    const since = Math.max(...sources.map(({ markedSince }) => markedSince ?? -Infinity));
    const contacts = sources.flatMap(({ picture }) => picture?.left_out ?? []);
    put(leftOut, [
      since > screen.view[0] && `Events before ${stamp(since, 0)} are too many to mark`,
      contacts.length && `More status channels change: ${contacts.slice(0, 2).join(", ")}${contacts.length > 2 ? ", …" : ""}`,
    ].filter(Boolean).join(" · "));
    leftOut.title = contacts.join("\n");
  }

  function draw() {
    frame = null;
    const { view, cursors, active } = screen;
    chart.draw({ view, sources, cursors, active, hover, band });
    inspector.show(sources, inspected);
    chart.canvas.ariaBusy = sources.some((source) => source.busy || !(source.picture || source.problem));
    put(caption, ...describe());
    [all.ariaPressed, latest.ariaPressed, rms.ariaPressed] = [following === "all", following > 0, screen.rms];
    rms.hidden = !sources.some(({ about }) => about?.line_frequency && about.trends !== "none");
    if (!view) return;
    sayWhatIsLeftOut();
    const span = view[1] - view[0];
    put(spans.firstChild, duration(span / SECOND));
    ends.forEach((field, at) => {
      if (field !== document.activeElement) field.value = editable(view[at], span > MINUTE ? 0 : span > 10 ? 3 : 6);
    });
    const marked = new Map(sources.flatMap(({ events }) => events.map((each) => [keyOf(each), each])));
    // An alarm's depth is not yet the disturbance's.
    if (event && event.duration == null && marked.get(keyOf(event))?.duration != null) tell(marked.get(keyOf(event)));
    const seen = [...marked.values()].filter((each) => timeOf(each) <= view[1] && overAt(each) >= view[0])
      .sort((a, b) => timeOf(b) - timeOf(a)).slice(0, LISTED);
    const day = span < DAY ? view[0] : null;
    if (listed === (listed = JSON.stringify([seen, day && stamp(day).slice(0, 10)]))) return;
    listing.hidden = !seen.length;
    list.replaceChildren(...seen.map((each) => shortRow(each, sources.length > 1, names, day)));
  }

  // The sensor's disturbance at the moment asked for, if it had one.
  async function eventOf(source) {
    if (Number.isNaN(moment)) return null;
    const [start, end] = [moment - INCIDENT_MS, moment + INCIDENT_MS].map(iso);
    const { events } = await get("marks", { name: source.name, start, end }, signal, true);
    const apart = (each) => Math.abs(timeOf(each) - moment);
    return events.filter((each) => isTrigger(each) && apart(each) <= INCIDENT_MS).sort((a, b) => apart(a) - apart(b))[0];
  }

  function tell(latest) {
    event = latest;
    told.replaceChildren(el(`strong.${eventTone(event)}`, eventName(event)), el("time", stamp(timeOf(event))),
      el("span.muted", heading ? story(event) : `${event.stream}, ${story(event)}`));
  }

  async function open() {
    const quantities = sources.length > 2 ? ["V"] : sources.length > 1 ? ["V", "I"] : null;
    const found = await Promise.all(sources.map(async (source) => {
      const own = await eventOf(source).catch((problem) => void (source.problem = explain(problem)));
      const at = screen.view && Number.isNaN(moment) ? (screen.view[0] + screen.view[1]) / 2 : own ? timeOf(own) : moment;
      await source.open(at, own?.channel ?? "", quantities);
      return own;
    }));
    if (found.some(Boolean)) tell(found.find(Boolean));
    const several = new Set(found.filter(Boolean).map(keyOf)).size > 1;
    summary.hidden = !event && Boolean(heading);
    summary.replaceChildren(...(heading ? [] : [el("h1", several ? "Incident" : `${sources.length} streams`)]), told);
    if (!heading) summary.append(el(".grow"), actions);
    screen.opened();
  }

  listen(chart, screen);
  new ResizeObserver(screen.changed).observe(chart.node);
  open().then(() => document.activeElement === document.body && chart.canvas.focus({ preventScroll: true }));
  return {
    nodes: [
      ...(heading ? [heading.node] : []), summary,
      el(".split.wide", el("section.card.timeline", tools, el(".scroll", chart.node), key),
        el(".stack.side", inspector.node, listing)),
    ],
    remember,
    onStatus(status) {
      ({ streams } = status);
      if (heading) heading.onStatus(status);
      for (const source of sources) source.onStatus(streams.find(({ name }) => name === source.name));
      if (following && screen.view) screen.follow(following);
      if (!heading) screen.changed();
    },
  };
}
