// Lists of events: the full log, and the short one beside other views.

import { get, poll } from "./api.js";
import { card, el, link, select } from "./elements.js";
import { duration, stamp, title } from "./figures.js";

const TRIGGERS = ["sag", "swell", "frequency", "phase_jump", "cusum", "interharmonic"];
const NOTICES = ["gap", "clock", "name conflict", "tuned"];
const LOG_LENGTH = 500;
const when = (event) => stamp(Date.parse(event.time));

function tone(event) {
  if (["sag", "swell", "frequency"].includes(event.kind)) return "bad";
  return event.kind === "tuned" ? "muted" : "warn";
}

function detail(event) {
  const length = event.kind === "gap" && duration((event.end_ns - event.start_ns) / 1e9);
  const held = event.suppressed && `after ${event.suppressed} over the rate limit`;
  return [event.detail, length, held].filter(Boolean).join(", ");
}

function target(event) {
  if (!TRIGGERS.includes(event.kind)) return link("stream", { name: event.stream });
  return link("event", { name: event.stream, time: event.time });
}

export const story = (event) => [event.channel, detail(event)].filter(Boolean).join(": ");

// Keeps `node` filled with the events that `query()` asks for. Returns a function to ask now.
function follow(node, signal, query, row) {
  let shown;
  async function refresh() {
    const asked = query();
    const { events } = await get("events", asked, signal);
    const text = JSON.stringify(events);
    if (text === shown || JSON.stringify(asked) !== JSON.stringify(query())) return;
    shown = text;
    node.replaceChildren(...(events.length ? events.map(row) : [el("p.empty", "No events.")]));
  }
  poll(2000, signal, refresh);
  return refresh;
}

export function recentEvents(query, signal) {
  const list = el(".scroll");
  follow(list, signal, () => ({ ...query, limit: 40 }), (event) => {
    const today = when(event).startsWith(stamp(Date.now()).slice(0, 10));
    return el("a.event", { href: target(event), title: story(event) },
      el("span", el(`span.${tone(event)}`, title(event.kind)), query.name ? "" : ` · ${event.stream}`),
      el("time.muted", today ? when(event).slice(11, 19) : when(event).slice(0, 10)),
      el("span.muted", story(event)));
  });
  return card(".grow", "Recent events", list);
}

export function eventsView(_, signal) {
  const list = el("div");
  const kinds = [["", "Every kind"], ...[...TRIGGERS, ...NOTICES].map((kind) => [kind, title(kind)])];
  const kind = select("Kind", kinds, () => refresh());
  const name = el("input", { type: "search", placeholder: "Sensor's full name", onchange: () => refresh() });
  const before = el("input", { type: "datetime-local", onchange: () => refresh() });
  const query = () => ({
    limit: LOG_LENGTH,
    kind: kind.value,
    end: before.value,
    ...(name.value && { name: name.value }),
  });
  const refresh = follow(list, signal, query, (event) =>
    el("a.row", { href: target(event) },
      el("time", when(event)),
      el("span", event.stream),
      el(`span.${tone(event)}`, title(event.kind)),
      el("span", event.channel),
      el("span", detail(event),
        el("span.muted", event.also.length ? ` · also ${event.also.map(title).join(", ")}` : ""))));
  const headings = ["Time (UTC)", "Sensor", "Kind", "Channel", "Detail"].map((text) => el("span", text));
  const filters = el(".bar", el("h2.grow", `The last ${LOG_LENGTH} events`),
    el("label.muted", "Before (UTC) ", before), name, kind);
  return { nodes: [el("section.card.grow", filters, el(".scroll.log", el(".row.head", ...headings), list))] };
}
