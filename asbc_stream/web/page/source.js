// One stream on the timeline: what has been fetched of it, and fetching what the view now needs.

import { explain, get, latest, NO_ANSWER } from "./api.js";
import { lanesOf } from "./lanes.js";
import { iso, MINUTE, SECOND } from "./time.js";

export const MOST_CHANNELS = 40;
const MOST_CHANGING = 24;
// Wider views show the trend. These do not depend on the screen, so an address looks the same on all.
const MOST_CYCLES = 150;
const MOST_REPORTS = { fast: 3000, slow: 300 };
const MOST_POINTS = 8000;
const MARGIN = 0.25; // of the view, fetched to each side of it for panning
const CYCLE_TREND_MS = 19_990; // in a longer range, the archive may give a point only for each second
const SETTLING_MS = 2 * MINUTE; // before a stream's end, in which exact samples may still come

export class Source {
  about = null; // its channels, span and rate
  picture = null;
  lanes = [];
  events = [];
  markedSince = null; // if there are too many events, earlier ones are left out
  status = null; // as the concentrator last gave it
  readings = {}; // by cursor
  problem = "";
  busy = 0; // requests under way
  #changing = new Set(); // status channels stay in view once they have changed in it
  #fetched = { at: 0 };
  #read = {};
  #news = { looks: 0 };

  // `screen` has the `view`, `cursors`, `points`, `rms` and `cycles` wanted, and hears `changed()`.
  constructor(name, chosen, screen, signal) {
    Object.assign(this, { name, chosen, screen, signal });
    const attempt = (job) => latest(signal, async () => {
      this.busy++;
      await job.call(this).catch((problem) => (this.problem = explain(problem)));
      this.busy--;
      screen.changed();
    });
    [this.look, this.read] = [attempt(this.#look), attempt(this.#readCursors)];
  }

  // Beside other sensors there is room only for some `quantities`.
  async open(at, focus, quantities) {
    this.reopen = () => this.open(at, focus, quantities);
    try {
      this.about = await this.#get("channels", { at: Number.isNaN(at) ? "" : iso(at), focus });
    } catch (problem) {
      this.problem = explain(problem);
      return;
    }
    const all = this.about.suggested.map((column) => this.about.channels[column]);
    const few = all.filter(({ name, quantity }) => name === focus || quantities?.includes(quantity));
    this.suggested = (quantities && few.length ? few : all).map(({ name }) => name);
  }

  get names() {
    return [...new Set([...(this.chosen ?? this.suggested), ...this.#changing])];
  }

  choose(names) {
    this.chosen = [...new Set(names)];
    this.#changing.clear();
    this.refresh();
  }

  refresh() {
    [this.#fetched, this.#read] = [{ at: Date.now() }, {}];
    this.look();
    this.read();
  }

  // Looks again while news of the stream may change the picture. The archive is a little behind.
  async onStatus(stream) {
    const { view } = this.screen;
    this.status = stream;
    const news = JSON.stringify([stream?.frames, stream?.exact_bytes, stream?.events]);
    if (news !== this.#news.text) this.#news = { text: news, looks: this.#news.text ? 3 : 1 };
    if (this.about && stream?.end_ns) this.about.end_ms = Math.max(this.about.end_ms, stream.end_ns / 1e6);
    const pause = Math.min(30 * SECOND, Math.max(1.5 * SECOND, view ? (view[1] - view[0]) / 1000 : 0));
    if (!this.reopen || Date.now() < this.#fetched.at + pause) return;
    const lost = [this, ...Object.values(this.readings)].some((each) => each?.problem === NO_ANSWER);
    if (!lost && !this.#news.looks) return;
    this.#news.looks = Math.max(0, this.#news.looks - 1);
    if (!this.about) {
      this.#fetched.at = Date.now();
      await this.reopen();
      this.screen.opened();
    } else if (lost || view?.[1] > this.about.end_ms - SETTLING_MS) this.refresh();
  }

  #get(path, query) {
    return get(path, { name: this.name, ...query }, this.signal, true);
  }

  #form(span) {
    const { trends, line_frequency: line, rate } = this.about;
    if (trends === "none") return "samples";
    if (line) return this.screen.rms || (span / SECOND) * line > MOST_CYCLES ? "trend" : "samples";
    return rate && (span / SECOND) * rate <= MOST_REPORTS[rate > 2 ? "fast" : "slow"] ? "samples" : "trend";
  }

  async #look() {
    if (!this.about || !this.screen.view) return;
    const [from, to] = this.screen.view;
    const [span, had] = [to - from, this.#fetched];
    const form = this.#form(span);
    const asFine = span > 0.8 * had.span && (span >= CYCLE_TREND_MS || had.span < CYCLE_TREND_MS);
    if (had.form === form && had.start <= from && to <= had.end && asFine) return;
    const { line_frequency: line, rate } = this.about;
    const period = SECOND / ((form === "trend" && line) || rate || 1);
    const room = form === "trend" && span < CYCLE_TREND_MS ? (CYCLE_TREND_MS - span) / 2 : Infinity;
    const margin = Math.min(room, Math.max(MARGIN * span, 3 * period));
    // Whole seconds come from the stored trend alone, with nothing to decode.
    const grain = span > MINUTE ? SECOND : 0.001;
    const [start, end] = [from - margin, to + margin].map((time) => Math.round(time / grain) * grain);
    const pixels = Math.round((this.screen.points * (end - start)) / span);
    const samples = form === "samples" ? Math.ceil((1.01 * (end - start)) / period) : Infinity;
    const points = Math.min(MOST_POINTS, samples <= MOST_POINTS ? Math.max(pixels, samples) : pixels);
    this.#fetched = { at: Date.now() };
    const mine = this.#fetched;
    const [range, known] = [{ start: iso(start), end: iso(end) }, this.names];
    const [picture, { events, since_ms: markedSince }] = await Promise.all([
      this.#get("timeline", { ...range, form, points, channels: known }),
      this.#get("marks", range),
    ]);
    Object.assign(mine, { form, start, end, span });
    Object.assign(this, { picture: { ...picture, form, waveform: Boolean(line) }, events, markedSince, problem: "" });
    for (const { channel: { name, kind } } of picture.traces) {
      const room = this.#changing.size < MOST_CHANGING;
      if (kind === "status" && room && !known.includes(name)) this.#changing.add(name);
    }
    // Where there is nothing, the lanes stay, so that the picture does not jump.
    const blank = () => this.lanes.flat().map(({ channel }) => ({ channel, times: [], low: [], high: [] }));
    this.lanes = lanesOf(picture.traces.length ? picture.traces : blank());
    this.read();
  }

  // Both are shown at once: a reading that is still on its way would look like a gap.
  async #readCursors() {
    if (!this.about) return;
    const read = this.#read;
    const readings = await Promise.all(Object.entries(this.screen.cursors).map(async ([key, time]) => {
      const query = time == null ? null : { time: iso(time), cycles: this.screen.cycles, channels: this.names };
      if (read[key] === JSON.stringify(query)) return [key, this.readings[key]];
      const reading = query && await this.#get("cursor", query).catch((problem) => (
        { channels: [], problem: explain(problem) }));
      read[key] = JSON.stringify(query);
      return [key, reading];
    }));
    this.readings = Object.fromEntries(readings);
  }
}
