// The frame around the screens: routing, the clock, and the state of the connection.

import { get, poll, Refused, rememberToken } from "./api.js";
import { put } from "./elements.js";
import { count, tone } from "./figures.js";
import { fleetView } from "./fleet.js";
import { logView } from "./log.js";
import { sensorsOf } from "./sensors.js";
import { streamView } from "./stream.js";
import { isLocal, stamp, useLocal, zone } from "./time.js";
import { timelineView } from "./timeline.js";

// Each takes the query and a signal that aborts when it is left; it returns { nodes, onStatus },
// and `remember` if its address may lag behind it.
const SCREENS = { fleet: fleetView, stream: streamView, timeline: timelineView, events: logView, event: timelineView };
const find = (selector) => document.querySelector(selector);
let leave, screen, status, heard;

function route() {
  if (location.hash.startsWith("#token=")) {
    rememberToken(decodeURIComponent(location.hash.slice("#token=".length)));
    history.replaceState(null, "", "#fleet");
  }
  const [asked, query] = location.hash.slice(1).split("?");
  const name = Object.hasOwn(SCREENS, asked) ? asked : "fleet";
  leave?.abort();
  leave = new AbortController();
  screen = SCREENS[name](new URLSearchParams(query), leave.signal);
  find("main").replaceChildren(...screen.nodes);
  if (status) screen.onStatus?.(status);
  for (const tab of document.querySelectorAll("header nav a")) {
    tab.ariaCurrent = (tab.hash === "#events") === (name === "events") ? "page" : null;
  }
}

function alarm(text, stale) {
  put(find("#alarm"), text);
  find("#alarm").hidden = !text;
  document.body.classList.toggle("stale", stale);
}

async function refresh() {
  status = await get("status", {}, new AbortController().signal);
  heard = Date.now();
  status.sensors = sensorsOf(status.streams);
  const { archive_trouble: archive, influx_trouble: influx } = status;
  const troubles = [archive && `Nothing is being stored or acknowledged: ${archive}`, influx && `InfluxDB: ${influx}`];
  alarm(troubles.filter(Boolean).join("\n"), false);
  find("#alarm").classList.toggle("mild", !archive);
  const troubled = status.sensors.filter(tone).length;
  const live = status.sensors.filter((sensor) => sensor.state === "live").length;
  const tally = troubled ? `${count(troubled)} in trouble` : `${count(live)} live`;
  put(find("#tally"), tally, `state ${troubled ? "bad" : live ? "good" : "muted"}`);
  document.title = `${troubled ? `(${troubled}) ` : ""}asbc-stream`;
  screen.onStatus?.(status);
}

function lost(problem) {
  const since = heard ? ` What is shown dates from ${stamp(heard, 0).slice(11)} ${zone()}.` : "";
  const cause = problem instanceof Refused ? problem.message.replace(/\.$/, "") : "No answer from the concentrator";
  alarm(`${cause}; trying again.${since}`, true);
  find("#alarm").classList.remove("mild");
  put(find("#tally"), "no connection", "state bad");
}

const forever = new AbortController().signal;
addEventListener("hashchange", route);
find("#zone").value = isLocal() ? "local" : "utc";
find("#zone").onchange = ({ target }) => {
  screen.remember?.();
  useLocal(target.value === "local");
  route();
};
route();
poll(1000, forever, refresh, lost);
poll(250, forever, () => put(find("#clock"), stamp(Date.now(), 0)));
