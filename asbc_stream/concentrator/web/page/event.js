// One event: its exact waveform, to zoom into and to download.

import { get, Refused, sleep } from "./api.js";
import { downloadButtons, explain } from "./downloads.js";
import { el, link, put } from "./elements.js";
import { story } from "./events.js";
import { count, stamp, title } from "./figures.js";
import { Chips, Plots } from "./traces.js";

// An event is announced before its samples are sent, so the first looks may find few of them.
const LOOKS = 6;
const LOOK_MS = 2000;
const LEAST_DRAG_PIXELS = 6;
// Enough for most events to come sample by sample, so that zooming needs no further request.
const POINTS = 20_000;
const FIRST_CYCLES = [-4, 16];
const seconds = (ms) => (ms / 1000).toFixed(6);

export function eventView({ name = "", time = "" }, signal) {
  const zeroMs = Date.parse(time);
  let event, picture, range, view, asking, drag;
  let channels = "";
  const [heading, detail, exactness, note] = [el("h1", "Event"), el("span"), el("span"), el("span")];
  const plots = new Plots();
  const chips = new Chips((choice) => {
    channels = choice;
    load();
  });
  const whole = el("button", { onclick: () => zoom(null) }, "Whole event");
  const buttons = downloadButtons(() => ({ name, start: event.start, end: event.end }), note);
  const recent = () => Date.now() - Date.parse(event.end) < 60_000;
  const draw = (band) => plots.draw(picture, zeroMs, { mark: 0, band, view });

  function zoom(to) {
    view = to;
    whole.disabled = !view;
    if (!picture) return;
    draw();
    const coarse = picture.samples > picture.times.length;
    if (range ? !view || coarse : view && coarse) load(view);
  }

  // Returns whether there is nothing more to wait for.
  async function load(part = range) {
    range = part;
    asking?.abort();
    const mine = (asking = new AbortController());
    const [start, end] = range?.map((ms) => seconds(zeroMs + ms)) ?? [event.start, event.end];
    put(exactness, "Loading…", "muted");
    try {
      const query = { name, start, end, channels, points: POINTS };
      picture = await get("waveform", query, AbortSignal.any([signal, mine.signal]), true);
    } catch (problem) {
      if (!mine.signal.aborted) put(exactness, explain(problem), "warn");
      return mine.signal.aborted || !recent();
    }
    const exact = picture.exact === 1;
    const share = exact ? "exact" : `${Math.floor(100 * picture.exact)}% exact, the rest within the bound`;
    put(exactness, `${count(picture.samples)} samples, ${share}`, exact ? "state good" : "state warn");
    chips.show(picture);
    if (view === undefined && picture.line_frequency && event.kind !== "frequency") {
      view = FIRST_CYCLES.map((cycles) => (1000 * cycles) / picture.line_frequency);
    }
    whole.disabled = !view;
    draw();
    return !recent() || (exact && picture.times.at(-1) > 0.95 * picture.span_ms);
  }

  async function open() {
    const query = { name, start: time, end: seconds(zeroMs + 2) };
    event = (await get("events", query, signal)).events.find((e) => e.time === time && e.channel);
    if (!event) throw new Refused("This event is no longer kept.");
    put(heading, title(event.kind));
    put(detail, story(event));
    for (let look = 0; look < LOOKS && !signal.aborted && !range && !(await load()); look++) {
      await sleep(LOOK_MS);
    }
  }

  const dragged = (pointer) => [drag.time, drag.plot.timeAt(pointer)].sort((a, b) => a - b);
  plots.node.classList.add("zoomable");
  plots.node.onpointerdown = (pointer) => {
    const plot = plots.all.find((each) => each.canvas === pointer.target);
    drag = plot && { plot, time: plot.timeAt(pointer), x: pointer.offsetX };
    pointer.target.setPointerCapture(pointer.pointerId);
  };
  plots.node.onpointermove = (pointer) => drag && draw(dragged(pointer));
  plots.node.onpointerup = (pointer) => {
    if (drag && Math.abs(pointer.offsetX - drag.x) >= LEAST_DRAG_PIXELS) zoom(dragged(pointer));
    else if (drag) draw();
    drag = null;
  };

  open().catch((problem) => put(exactness, explain(problem), "warn"));
  const sensor = el("a", { href: link("stream", { name }) }, el("h1.muted", name));
  const when = el("time.muted", Number.isNaN(zeroMs) ? "" : `${stamp(zeroMs)} UTC`);
  return {
    nodes: [
      el(".bar", heading, sensor, when, detail, el(".grow"), note, ...buttons),
      el("section.card.grow",
        el(".bar", chips.node, exactness, el("span.muted", "Drag to zoom"), whole), plots.node),
    ],
  };
}
