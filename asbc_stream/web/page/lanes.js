// Channels that share an axis, and their colours. A phase has the same colour everywhere.

const COLOURS = ["#5cb8f0", "#e8c468", "#e08bd0", "#6fd3a6", "#a79bf5", "#f09a6b"];
const PHASES = { A: 0, AB: 0, B: 1, BC: 1, C: 2, CA: 2, N: 3 };
const PLAIN = "#b4c2d3";

// Items that have a `channel`, in a list for each lane, each with its `colour`.
export function lanesOf(items) {
  let others = 0;
  return [...Map.groupBy(items, (item) => item.channel.lane).values()].map((lane) =>
    lane.map((item) => {
      const { kind, phase } = item.channel;
      const plain = kind === "status" || (kind === "frequency" && lane.length === 1);
      return { ...item, colour: plain ? PLAIN : COLOURS[PHASES[phase] ?? others++ % COLOURS.length] };
    }));
}

// The least share of its values that a lane's axis spans, so that noise does not look like news.
export const leastShare = ({ kind, unit }) => (kind === "frequency" || unit === "Hz" ? 0.001 : 0.02);
export const unitOf = ({ kind, unit }) => unit || (kind === "frequency" ? "Hz" : "");
