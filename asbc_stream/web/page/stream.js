// One stream, live: its waveform, its trends, and the subbands that the codec sends.

import { get, poll, Refused } from "./api.js";
import { addressWriter, card, el, facts, link, put, select, tinted } from "./elements.js";
import { recentEvents } from "./events.js";
import * as fig from "./figures.js";
import { unitOf } from "./lanes.js";
import { pickChannels } from "./picker.js";
import { Plot } from "./plot.js";
import { sensorHeading, sensorOf } from "./sensors.js";
import { stamp } from "./time.js";
import { liveLanes, Plots } from "./traces.js";

const REFRESH_MS = 125;
const MOST_TRACES = 12;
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
    [s.gaps ? `${fig.count(s.gaps)} (${fig.duration(s.gap_seconds)})` : "0"],
    [fig.count(s.backlog)],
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

export function streamView(query, signal) {
  const name = query.get("name") ?? "";
  let channels = query.get("channels") ?? "";
  let paused = false;
  let history = new History();
  let layout, newest;
  const heading = sensorHeading("stream", name);
  const [names, moment] = [el(".names"), el("time.muted")];
  const [factList, showFacts] = facts("", FACTS);
  const chooser = el("button", { onclick: () => newest && pick(newest) }, "Channels");
  const span = select("Time span", SPANS, changed);
  span.selectedIndex = Math.max(0, SPANS.findIndex(([seconds]) => seconds === Number(query.get("seconds"))));
  const write = addressWriter(signal);
  const pauser = el("button", { id: "pause", onclick: () => pause(!paused) }, "Pause");
  const [waves, level, frequency, lower] = [new Plots(), new Plot(), new Plot(), new Plot()];
  const waiting = el("p.empty", "Waiting for samples…");
  const waveCard = card(".tall", "Waveform", waiting, waves.node);
  waveCard.firstChild.append(names, moment, chooser, span, pauser);
  const levelCard = card("", "RMS", level.node);
  const lowerCard = card(".short", "Subbands sent", lower.node);
  const legend = el("span.muted", "Amber: harmonics alone would have broken the bound");
  lowerCard.firstChild.append(legend);
  const frequencyCard = card("", "Frequency", frequency.node);
  const hertz = el("span.muted");
  frequencyCard.firstChild.append(hertz);

  function pick(picture) {
    pickChannels(name, picture.channels, picture.traces.map(({ column }) => column), MOST_TRACES, (columns) => {
      channels = columns.join();
      changed();
    });
  }

  function changed() {
    write(link("stream", { name, channels: channels || null, seconds: Number(span.value) || null }));
    pause(false);
  }

  function refused(problem) {
    if (!(problem instanceof Refused)) return;
    put(waiting, problem.message);
    waiting.hidden = false;
  }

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
    put(moment, stamp(picture.start_ms).slice(11));
    waves.draw(picture);
    const oldest = Math.min(history.trend[0]?.time ?? now, now - LEAST_HISTORY_MS);
    const x = { from: Math.max(oldest, now - HISTORY_MS), to: now, clock: true };
    const [traces] = liveLanes(picture);
    level.lines(x, unitOf(traces[0].channel), traces.map(({ colour, place }) =>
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
    const asked = { name, channels, seconds: span.value, points: waves.points, after: history.cursor };
    const picture = await get("live", asked, signal);
    const { status } = picture;
    showFacts(figures(status));
    if (!picture.traces.length) {
      const idle = status.state === "idle";
      return put(waiting, idle ? `This sensor is ${status.mode}: it sends no live stream.` : "Waiting for samples…");
    }
    waiting.hidden = true;
    const seen = JSON.stringify([picture.channels, picture.traces.map((trace) => trace.column)]);
    if (seen !== layout) {
      [layout, history] = [seen, new History()];
      names.replaceChildren(...liveLanes(picture).flat().map(({ channel, colour }) => tinted(channel.name, colour)));
      if (asked.after) return;
    }
    history.add(picture);
    newest = picture;
    if (!paused) draw(picture);
  }

  poll(REFRESH_MS, signal, refresh, refused);
  return {
    nodes: [
      heading.node,
      el(".split",
        el(".stack.charts", waveCard, el(".pair", levelCard, frequencyCard), lowerCard),
        el(".stack", recentEvents({ name: sensorOf(name) }, signal), card(".padded", "Link and coding", factList))),
    ],
    onStatus: heading.onStatus,
  };
}
