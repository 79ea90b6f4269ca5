// A dialog to choose among a stream's channels: by set, or by a part of the name.

import { el, put } from "./elements.js";

const HEADINGS = { V: "Voltages", I: "Currents", "": "Other", status: "Status" };

// `chosen` are places in `channels`. Calls back with them at every change.
export function pickChannels(title, channels, chosen, most, onChoice) {
  const picked = new Set(chosen);
  const tally = el("span.muted.grow");
  const boxes = channels.map((_, at) => el("input", { type: "checkbox", onchange: () => toggle([at]) }));
  const labels = channels.map(({ name, unit }, at) => el("label", { title: unit }, boxes[at], name));
  const places = channels.map((_, at) => at);
  const heading = (at) => (channels[at].kind === "status" ? "status" : channels[at].quantity);
  const sections = Object.entries(HEADINGS).map(([key, text]) => {
    const lanes = Map.groupBy(places.filter((at) => heading(at) === key), (at) => channels[at].lane);
    const isSet = (lane) => "VI".includes(key || "-") && lane.length > 1;
    const rest = [...lanes.values()].filter((lane) => !isSet(lane)).flat();
    const sets = [...lanes.values()].filter(isSet).map((lane) =>
      el(".set", el("button", { onclick: () => toggle(lane) }, "All"), ...lane.map((at) => labels[at])));
    return el("section", el("h2", text), ...sets, el(".set", ...rest.map((at) => labels[at])));
  });
  const search = el("input", { type: "search", placeholder: "Find a channel", oninput: show });
  const dialog = el("dialog.picker", { onclose: () => dialog.remove() },
    el(".bar", el("h2", title), tally, search,
      el("button", { onclick: () => (picked.clear(), show()) }, "Clear"),
      el("button.on", { onclick: () => dialog.close() }, "Done")),
    el(".scroll", ...sections));

  function toggle(some) {
    const add = some.some((at) => !picked.has(at));
    for (const at of some) {
      if (!add) picked.delete(at);
      else if (picked.size < most) picked.add(at);
    }
    show();
    if (picked.size) onChoice([...picked]);
  }

  function show() {
    const wanted = search.value.trim().toLowerCase();
    channels.forEach(({ name }, at) => {
      boxes[at].checked = picked.has(at);
      boxes[at].disabled = !picked.has(at) && picked.size >= most;
      labels[at].hidden = !name.toLowerCase().includes(wanted);
    });
    for (const group of dialog.querySelectorAll("section, .set")) {
      group.hidden = !group.querySelector("label:not([hidden])");
    }
    put(tally, `${picked.size} of ${channels.length}${picked.size < most ? "" : ", the most at once"}`);
  }

  show();
  document.querySelector("main").append(dialog);
  dialog.showModal();
}
