// Events as the page names them, links to them and lists them beside other screens.

import { get, poll } from "./api.js";
import { card, el, link } from "./elements.js";
import { duration, title } from "./figures.js";
import { iso, parse, SECOND, stamp } from "./time.js";

export const TRIGGERS = ["sag", "swell", "overcurrent", "frequency", "oscillation", "current_loss", "phase_jump", "cusum", "transient", "interharmonic"];
export const NOTICES = ["gap", "clock", "floor", "name conflict", "tuned", "coarse", "accurate", "slow link"];
// Disturbances that begin this close together on several sensors are one incident.
export const INCIDENT_MS = 250;
export const MOST_SENSORS = 8; // on one timeline

const times = new WeakMap();
export const timeOf = (event) => times.get(event) ?? times.set(event, parse(event.time)).get(event);
export const overAt = (event) => (event.kind === "gap" ? parse(event.end) : timeOf(event) + SECOND * (event.duration ?? 0));
export const keyOf = ({ stream, kind, time }) => `${stream}\n${kind}\n${time}`;
export const isTrigger = (event) => TRIGGERS.includes(event.kind);
export const eventName = (event) => title(event.also.includes("interruption") ? "interruption" : event.kind);

export function eventTone(event) {
  if (TRIGGERS.slice(0, 4).includes(event.kind)) return "bad";
  return ["tuned", "accurate"].includes(event.kind) ? "muted" : "warn";
}

export function detail(event) {
  const length = event.kind === "gap" && duration((parse(event.end) - parse(event.start)) / SECOND);
  const held = event.suppressed && `after ${event.suppressed} over the rate limit`;
  return [event.detail.replace(/^interruption: /, ""), length, held].filter(Boolean).join(", ");
}

export const story = (event) => [event.channel, detail(event)].filter(Boolean).join(": ");

// The timeline at an event, of its own sensor or of the streams named.
export function target(event, name = [event.stream]) {
  if (isTrigger(event)) return link("timeline", { name, time: event.time });
  const [start, end] = [parse(event.start), parse(event.end)];
  const margin = Math.max(SECOND, end - start);
  return link("timeline", { name, from: iso(start - margin), to: iso(end + margin) });
}

// Events, newest first, in lists: one for each incident, with its most telling event first.
export function incidents(events) {
  const groups = [];
  let open;
  for (const event of events.toReversed()) {
    const joins = open && timeOf(event) - timeOf(open[0]) <= INCIDENT_MS;
    if (!isTrigger(event)) groups.push([event]);
    else if (joins && open.every(({ stream }) => stream !== event.stream)) open.push(event);
    else groups.push((open = [event]));
  }
  const size = ({ kind, value }) => (kind === "sag" ? -value : Math.abs(value));
  const order = (a, b) => TRIGGERS.indexOf(a.kind) - TRIGGERS.indexOf(b.kind) || size(b) - size(a);
  return groups.map((group) => group.sort(order)).reverse();
}

export const incidentTarget = (group) => target(group[0], group.slice(0, MOST_SENSORS).map(({ stream }) => stream));

// Its date is left out if it is that of the time `around`.
export function shortRow(event, named, names, around, more = 0) {
  const when = stamp(timeOf(event));
  const sameDay = around != null && when.startsWith(stamp(around).slice(0, 10));
  return el("a.event", { href: target(event, names), title: `${when}\n${story(event)}` },
    el("span", el(`span.${eventTone(event)}`, eventName(event)), named ? ` · ${event.stream}` : "",
      more ? el("span.muted", ` and ${more} more`) : ""),
    el("time.muted", sameDay ? when.slice(11) : when.slice(0, 16)),
    el("span.muted", story(event)));
}

// Calls `show` whenever the events that `query()` asks for change. Returns a function to ask now.
export function follow(signal, query, show, failed) {
  let shown;
  async function refresh() {
    const asked = query();
    const { events } = await get("events", asked, signal);
    const text = JSON.stringify([asked, events]);
    if (text === shown || JSON.stringify(asked) !== JSON.stringify(query())) return;
    shown = text;
    show(events);
  }
  poll(2000, signal, refresh, failed);
  return () => refresh().catch(failed);
}

export function recentEvents(query, signal) {
  const list = el(".scroll");
  follow(signal, () => ({ ...query, limit: query.name ? 40 : 200 }), (events) => {
    const rows = incidents(events).slice(0, 40).map((group) =>
      shortRow(group[0], !query.name, group.slice(0, MOST_SENSORS).map(({ stream }) => stream), Date.now(), group.length - 1));
    list.replaceChildren(...(rows.length ? rows : [el("p.empty", "No events.")]));
  });
  return card(".grow", "Recent events", list);
}
