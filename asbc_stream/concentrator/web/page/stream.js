// One stream, live: its waveform, its trends, and the subbands that the codec sends.

import { get, poll, Refused } from "./api.js";
import { rangeForm } from "./downloads.js";
import { card, el, facts, put, select } from "./elements.js";
import { recentEvents } from "./events.js";
import * as fig from "./figures.js";
import { Plot } from "./plot.js";
import { byUnit, Chips, Plots } from "./traces.js";

const REFRESH_MS = 125;
const HISTORY_MS = 60_000;
const LEAST_HISTORY_MS = 10_000;
const SPANS = [[0, "Auto"], [0.005, "5 ms"], [0.04, "40 ms"], [0.2, "200 ms"], [1, "1 s"], [10, "10 s"]];
const FACTS = ["Delay", "Bit rate", "Ratio", "Bound", "Latency", "Sampling", "Gaps", "Backlog"];

function figures(s) {
  return [
    [fig.duration(s.delay)],
    [fig.scaled(s.bit_rate, "bit/s")],
    [fig.ratio(s.ratio)],
    [s.bound || s.mode],
    [fig.duration(s.latency)],
    [s.rate ? `${s.channels} × ${fig.scaled(s.rate, "Hz")}` : "–"],
    [s.gaps ? `${fig.count(s.gaps)} (${fig.duration(s.gap_seconds)})` : "0", s.gaps ? "warn" : ""],
    [fig.count(s.backlog), fig.backlogTone(s)],
  ];
}

// The last minute of trends and subbands, of which the server sends only what is new.
class History {
  trend = [];
  subbands = [];
  cursor = 0;

  add(picture) {
    this.cursor = picture.cursor;
    for (const [key, time] of [["trend", "time"], ["subbands", "from"]]) {
      const fresh = picture[key];
      const until = fresh.length ? fresh[0][time] : Infinity;
      this[key] = [...this[key].filter((row) => row[time] < until), ...fresh].filter(
        (row) => row[time] > picture.now_ms - HISTORY_MS - LEAST_HISTORY_MS);
    }
  }

  series(colour, low, high = low, breaks = () => false) {
    const rows = this.trend.flatMap((row, at) =>
      row.after_gap || (at && breaks(row, this.trend[at - 1])) ? [null, row] : [row]);
    const [times, lows, highs] = [(row) => row.time, low, high].map((pick) =>
      rows.map((row) => row && pick(row)));
    return { colour, times, low: lows, high: highs };
  }
}

export function streamView({ name = "" }, signal) {
  let channels = "";
  let paused = false;
  let history = new History();
  let layout;
  const [state, trouble, moment] = [el("span.state"), el("span"), el("time.muted")];
  const [factList, showFacts] = facts("", FACTS);
  const chips = new Chips((choice) => {
    channels = choice;
    pause(false);
  });
  const span = select("Time span", SPANS, () => pause(false));
  const pauser = el("button", { id: "pause", onclick: () => pause(!paused) }, "Pause");
  const [waves, level, frequency, lower] = [new Plots(), new Plot(), new Plot(), new Plot()];
  const waiting = el("p.empty", "Waiting for samples…");
  const waveCard = card(".tall", "Waveform", waiting, waves.node);
  waveCard.firstChild.append(chips.node, moment, span, pauser);
  const levelCard = card("", "RMS", level.node);
  const lowerCard = card(".short", "Subbands sent", lower.node);
  const legend = el("span.muted", "Amber: harmonics alone would have broken the bound");
  lowerCard.firstChild.append(legend);
  const frequencyCard = card("", "Frequency", frequency.node);
  const hertz = el("span.muted");
  frequencyCard.firstChild.append(hertz);
  const [form, suggest] = rangeForm(name);

  function pause(on) {
    paused = on;
    put(pauser, on ? "Resume" : "Pause", on ? "on" : "");
  }

  function draw(picture) {
    const { waveform, now_ms: now } = picture;
    const entitle = (node, text) => put(node.querySelector("h2"), text);
    entitle(waveCard, waveform ? "Waveform" : "Magnitude");
    entitle(levelCard, waveform ? "RMS" : "Magnitude trend");
    entitle(lowerCard, waveform ? "Subbands sent" : "Angle");
    legend.hidden = !waveform;
    put(moment, fig.stamp(picture.start_ms).slice(11));
    chips.show(picture);
    waves.draw(picture, picture.start_ms);
    const oldest = Math.min(history.trend[0]?.time ?? now, now - LEAST_HISTORY_MS);
    const x = { from: Math.max(oldest, now - HISTORY_MS), to: now, clock: true };
    const [unit, traces] = byUnit(picture)[0];
    level.lines(x, unit, traces.map(({ colour, place }) =>
      history.series(colour, (row) => row.low[place], (row) => row.high[place])), { leastShare: 0.02 });
    frequency.lines(x, "Hz", [history.series(traces[0].colour, (row) => row.hertz)], { leastShare: 0.001 });
    const latest = history.trend.findLast((row) => row.time <= now)?.hertz;
    put(hertz, latest == null ? "" : `${latest.toFixed(3)} Hz`);
    if (waveform) return lower.subbands(x, history.subbands);
    lower.lines(x, "degrees", traces.map(({ colour, place }) => {
      const angle = (row) => row.angle[place];
      return history.series(colour, angle, angle, (a, b) => Math.abs(angle(a) - angle(b)) > 180);
    }), { range: [-190, 190] });
  }

  async function refresh() {
    if (document.hidden) return;
    const query = { name, channels, seconds: span.value, points: waves.points, after: history.cursor };
    const picture = await get("live", query, signal);
    const { status } = picture;
    put(state, status.state, `state ${fig.stateTone(status)}`);
    put(trouble, fig.trouble(status), fig.tone(status));
    showFacts(figures(status));
    if (!picture.traces.length) {
      const idle = status.state === "idle";
      return put(waiting, idle ? `This sensor is ${status.mode}: it sends no live stream.` : "Waiting for samples…");
    }
    waiting.hidden = true;
    const seen = JSON.stringify([picture.channels, picture.traces.map((trace) => trace.column)]);
    if (seen !== layout) {
      [layout, history] = [seen, new History()];
      if (query.after) return;
    }
    history.add(picture);
    suggest(picture.now_ms);
    if (!paused) draw(picture);
  }

  poll(REFRESH_MS, signal, refresh, (problem) => {
    if (!(problem instanceof Refused)) return;
    put(state, "unknown", "state muted");
    put(trouble, problem.message, "warn");
  });
  return {
    nodes: [
      el(".bar", el("h1", name), state, trouble, el(".grow"), factList),
      el(".split",
        el(".stack.charts", waveCard, el(".pair", levelCard, frequencyCard), lowerCard),
        el(".stack", recentEvents({ name }, signal), form)),
    ],
    onStatus: (status) => (form.hidden = !status.archiving),
  };
}
