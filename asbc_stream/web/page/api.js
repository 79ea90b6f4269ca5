// Asking the concentrator. Views poll, so a lost connection mends itself and a slow browser
// never builds up a queue at the server.

import { queryText } from "./elements.js";

const TIMEOUT_MS = 8000;
const RETRY_MS = 1000;
export const NO_ANSWER = "No answer from the concentrator.";
let signingIn = null;

export class Refused extends Error {}
class Unreachable extends Error {}

function unreachable(cause) {
  throw new Unreachable(cause.message, { cause });
}

// Words for a request that failed. Anything but a refusal or the network is a bug in the page.
export function explain(problem) {
  if (problem instanceof Refused) return problem.message;
  if (!(problem instanceof Unreachable)) reportError(problem);
  return NO_ANSWER;
}

export function rememberToken(token) {
  sessionStorage.setItem("token", token.trim());
}

function signIn() {
  const dialog = document.querySelector("#sign-in");
  const input = dialog.querySelector("input");
  signingIn ??= new Promise((resolve) => {
    if (sessionStorage.getItem("token")) dialog.querySelector("h2").textContent = "Wrong token";
    dialog.onclose = () => {
      signingIn = null;
      resolve();
    };
    dialog.onsubmit = (event) => {
      event.preventDefault();
      rememberToken(input.value);
      input.value = "";
      dialog.close();
    };
    dialog.showModal();
  });
  return signingIn;
}

// A fault in the concentrator, or a proxy before it, answers with no reason of ours.
async function refusal(response) {
  const { error } = await response.json().catch(() => ({}));
  return new Refused(error ?? `The server answered ${response.status} ${response.statusText}: see its log.`);
}

async function request(path, query, signal, patient) {
  for (;;) {
    const token = sessionStorage.getItem("token");
    const response = await fetch(`api/${path}?${queryText(query)}`, {
      headers: token ? { Authorization: `Bearer ${token}` } : {},
      signal: patient ? signal : AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT_MS)]),
    }).catch(unreachable);
    if (response.ok) return response;
    if (response.status !== 401) throw await refusal(response);
    if (token === sessionStorage.getItem("token")) await signIn();
  }
}

export async function get(path, query, signal, patient = false) {
  return (await request(path, query, signal, patient)).json().catch(unreachable);
}

export async function download(query) {
  const response = await request("export", query, undefined, true);
  const link = document.createElement("a");
  link.download = /filename="(.*)"/.exec(response.headers.get("Content-Disposition"))[1];
  link.href = URL.createObjectURL(await response.blob());
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

// A function that runs `job`; if that is under way, once more after it, however often it is called.
export function latest(signal, job) {
  let [busy, again] = [false, false];
  return async () => {
    again = true;
    if (busy) return;
    for (busy = true; again && !signal.aborted;) {
      again = false;
      await job();
    }
    busy = false;
  };
}

// Run `step` every `ms` until `signal` aborts. The status poll alone reports a lost connection.
export async function poll(ms, signal, step, failed = () => {}) {
  while (!signal.aborted) {
    let pause = ms;
    try {
      await step();
    } catch (problem) {
      if (signal.aborted) return;
      explain(problem);
      failed(problem);
      pause = Math.max(ms, RETRY_MS);
    }
    await sleep(pause);
  }
}
