// The pictures at a cursor: phasors, and the harmonic spectrum.

import { svg } from "./elements.js";
import { fixed, measure } from "./figures.js";
import { ticks } from "./plot.js";

const RADIUS = 78;

// Each lane is drawn to the scale of its own largest phasor; currents are dashed, and shorter.
export function phasorDiagram(lanes) {
  const grid = [
    ...[RADIUS / 2, RADIUS].map((r) => svg("circle.grid", { r })),
    ...[0, 30, 60, 90, 120, 150].map((angle) =>
      svg("line.grid", { x1: -RADIUS, x2: RADIUS, transform: `rotate(${angle})` })),
  ];
  const arrows = lanes.flatMap((lane) => {
    const largest = Math.max(...lane.map(({ phasor }) => phasor[0] ?? 0));
    return lane.filter(({ phasor }) => phasor[0] > largest / 100).map(({ channel, colour, phasor }) => {
      const current = channel.quantity === "I";
      const length = (RADIUS * (current ? 0.72 : 1) * phasor[0]) / largest;
      const head = Math.min(8, length);
      return svg("g", { transform: `rotate(${-phasor[1]})`, stroke: colour, fill: current ? "none" : colour },
        svg("title", {}, `${channel.name}: ${measure(phasor[0], channel)} ∠${fixed(phasor[1], 1, "°")}`),
        svg("line", { x2: length - head, "stroke-width": current ? 1.5 : 2, "stroke-dasharray": current ? "4 2" : "" }),
        svg("path", { d: `M${length} 0l${-head} ${-0.4 * head}v${0.8 * head}z` }));
    });
  });
  const size = RADIUS + 3;
  return svg("svg.phasors", { viewBox: `${-size} ${-size} ${2 * size} ${2 * size}`, role: "img", "aria-label": "Phasor diagram" },
    ...grid, ...arrows);
}

// Orders from 2 up, in percent of the fundamental.
export function spectrum(lane) {
  const [left, top, width, height] = [32, 6, 298, 72];
  const largest = Math.max(0.5, ...lane.flatMap(({ harmonics }) => harmonics.slice(1)));
  const seen = Math.max(...lane.map(({ harmonics }) => harmonics.findLastIndex((share) => share > largest / 25) + 1));
  const orders = Math.min(Math.max(15, seen), Math.max(...lane.map(({ harmonics }) => harmonics.length)));
  const step = width / Math.max(1, orders - 1);
  const toY = (share) => top + height * (1 - share / largest);
  const levels = ticks(0, largest, 4).values.flatMap((share) => [
    svg("line.grid", { x1: left, x2: left + width, y1: toY(share), y2: toY(share) }),
    svg("text", { x: left - 4, y: toY(share) + 3, "text-anchor": "end" }, `${Number(share.toPrecision(3))}%`),
  ]);
  const every = orders > 27 ? 4 : 2;
  const labels = Array.from({ length: Math.floor((orders - 3) / every) + 1 }, (_, at) => 3 + at * every).map((order) =>
    svg("text", { x: left + (order - 1.5) * step, y: top + height + 12, "text-anchor": "middle" }, String(order)));
  const bars = lane.flatMap(({ channel, colour, harmonics }, place) =>
    harmonics.slice(1, orders).map((share, at) => {
      const bar = (0.8 * step) / lane.length;
      const x = left + (at + 0.1) * step + place * bar;
      return svg("rect", { x, y: toY(share), width: bar, height: top + height - toY(share), fill: colour },
        svg("title", {}, `${channel.name}, harmonic ${at + 2}: ${fixed(share, 2, "%")}`));
    }));
  return svg("svg.spectrum", { viewBox: "0 0 334 94", role: "img", "aria-label": "Harmonic spectrum" },
    ...levels, ...labels, ...bars);
}
