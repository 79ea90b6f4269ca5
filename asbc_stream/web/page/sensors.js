// A sensor is its own stream and those of its meters: NAME/pmu, NAME/quality and so on.

import { el, link, put } from "./elements.js";
import { stateTone, timeQuality, tone } from "./figures.js";

const DERIVED = { pmu: "Phasors", quality: "Quality", "quality-10min": "10 minutes" };

export function sensorOf(name) {
  const cut = name.lastIndexOf("/");
  return cut > 0 && Object.hasOwn(DERIVED, name.slice(cut + 1)) ? name.slice(0, cut) : name;
}

// Each sensor's own status, with its `streams`, their bit rates added up, and all their troubles.
export function sensorsOf(streams) {
  const families = new Map(streams.map((stream) => [stream.name, [stream]]));
  for (const stream of streams) {
    const sensor = sensorOf(stream.name);
    if (sensor === stream.name || !families.has(sensor)) continue;
    families.get(sensor).push(stream);
    families.delete(stream.name);
  }
  return [...families.values()].map((family) => {
    const [own] = family;
    const sum = (field) => family.reduce((total, stream) => total + stream[field], 0);
    const others = family.filter((stream) => stream.trouble && stream.trouble !== own.trouble)
      .map((stream) => `${stream.name.slice(own.name.length + 1)}: ${stream.trouble}`);
    return {
      ...own,
      streams: family,
      trouble: [own.trouble, ...others].filter(Boolean).join("; "),
      bit_rate: sum("bit_rate") || null,
      backlog: sum("backlog"),
    };
  });
}

// The heading of a sensor's screens. `address(screen, stream)` leads to another of them.
export function sensorHeading(screen, name, address, ...actions) {
  const [state, time, trouble] = [el("span.state.muted"), el("span.muted"), el("span.trouble")];
  const [screens, streams] = [el("nav.tabs"), el("nav.tabs")];
  const sensor = sensorOf(name);
  const title = el("h1", sensor);
  let shown;

  function tab(text, to, stream) {
    const current = to === screen && stream === name;
    const node = el("a", { href: link(to, { name: stream }), ariaCurrent: current ? "page" : null }, text);
    // The view may have moved since the link was made.
    if (address) node.onclick = node.onpointerdown = () => void (node.href = address(to, stream));
    return node;
  }

  function onStatus(status) {
    const family = status.streams.filter((stream) => sensorOf(stream.name) === sensor);
    const own = family.find((stream) => stream.name === name);
    const [whole] = sensorsOf(family).filter((each) => each.streams.includes(own));
    put(title, family.some((stream) => stream.name === sensor) ? sensor : name);
    put(state, own?.state ?? "not connected", `state ${own ? stateTone(own) : "muted"}`);
    put(time, own?.rate ? `time: ${timeQuality(own.time_quality)}` : "");
    put(trouble, whole?.trouble ?? "", `trouble ${whole ? tone(whole) : ""}`);
    const names = family.map((stream) => stream.name).sort();
    if (shown === (shown = JSON.stringify([names, status.archiving]))) return;
    const timeline = status.archiving || screen === "timeline" ? [tab("Timeline", "timeline", name)] : [];
    screens.replaceChildren(...timeline, tab("Live", "stream", name));
    streams.hidden = names.length < 2;
    streams.replaceChildren(...names.map((stream) =>
      tab(stream === sensor ? "Waveform" : DERIVED[stream.slice(sensor.length + 1)], screen, stream)));
  }

  return { node: el(".bar", title, state, time, trouble, ...actions, streams, screens), onStatus };
}
