// The live picture: a plot for each lane of its channels.

import { el } from "./elements.js";
import { lanesOf, leastShare, unitOf } from "./lanes.js";
import { Plot } from "./plot.js";

// Each trace gains its `channel`, its `colour`, and its `place` in the picture's rows of trend.
export const liveLanes = (picture) =>
  lanesOf(picture.traces.map((trace, place) => ({ ...trace, place, channel: picture.channels[trace.column] })));

// A column of as many plots as are needed.
export class Plots {
  node = el(".plots");
  all = [];

  draw(picture) {
    const lanes = liveLanes(picture);
    if (lanes.length !== this.all.length) {
      this.all = lanes.map(() => new Plot());
      this.node.replaceChildren(...this.all.map((plot) => plot.node));
    }
    lanes.forEach((lane, at) => {
      const [{ channel }] = lane;
      const series = lane.map((trace) => ({ ...trace, times: picture.times }));
      this.all[at].lines({ from: 0, to: picture.span_ms }, unitOf(channel), series, { leastShare: leastShare(channel) });
    });
  }

  get points() {
    return Math.min(2000, Math.max(300, Math.round(this.node.clientWidth) || 1000));
  }
}
