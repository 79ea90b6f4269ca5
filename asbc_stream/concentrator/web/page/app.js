// The frame around the views: routing, the clock, and the state of the connection.

import { get, poll, rememberToken } from "./api.js";
import { put } from "./elements.js";
import { eventView } from "./event.js";
import { eventsView } from "./events.js";
import { count, stamp, tone } from "./figures.js";
import { fleetView } from "./fleet.js";
import { streamView } from "./stream.js";

// Each takes the query and a signal that aborts when it is left; it returns { nodes, onStatus }.
const VIEWS = { fleet: fleetView, stream: streamView, events: eventsView, event: eventView };
const find = (selector) => document.querySelector(selector);
let leave, view, status, heard;

function route() {
  if (location.hash.startsWith("#token=")) {
    rememberToken(decodeURIComponent(location.hash.slice("#token=".length)));
    history.replaceState(null, "", "#fleet");
  }
  const [asked, query] = location.hash.slice(1).split("?");
  const name = Object.hasOwn(VIEWS, asked) ? asked : "fleet";
  leave?.abort();
  leave = new AbortController();
  view = VIEWS[name](Object.fromEntries(new URLSearchParams(query)), leave.signal);
  find("main").replaceChildren(...view.nodes);
  if (status) view.onStatus?.(status);
  for (const tab of document.querySelectorAll("nav a")) {
    tab.ariaCurrent = (tab.hash === "#events") === name.startsWith("event") ? "page" : null;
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
  const trouble = status.archive_trouble;
  alarm(trouble && `Nothing is being stored or acknowledged: ${trouble}`, false);
  const troubled = status.streams.filter(tone).length;
  const live = status.streams.filter((stream) => stream.state === "live").length;
  const tally = troubled ? `${count(troubled)} in trouble` : `${count(live)} live`;
  put(find("#tally"), tally, `state ${troubled ? "bad" : live ? "good" : "muted"}`);
  document.title = `${troubled ? `(${troubled}) ` : ""}asbc-stream`;
  view.onStatus?.(status);
}

function lost() {
  const since = heard ? ` What is shown dates from ${stamp(heard).slice(11, 19)} UTC.` : "";
  alarm(`No answer from the concentrator; trying again.${since}`, true);
  put(find("#tally"), "no connection", "state bad");
}

const forever = new AbortController().signal;
addEventListener("hashchange", route);
route();
poll(1000, forever, refresh, lost);
poll(250, forever, () => put(find("#clock"), `${stamp(Date.now()).slice(0, 19)} UTC`));
