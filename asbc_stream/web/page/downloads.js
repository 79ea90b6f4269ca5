// A button that downloads a range of a stream.

import { download, explain } from "./api.js";
import { el, put, select } from "./elements.js";

const FORMATS = [["cfg", "COMTRADE"], ["csv", "CSV"]];

// `offer()` gives { name, ranges }, each range as [its description, [start, end]].
export function downloads(offer) {
  function open() {
    const { name, ranges } = offer();
    if (!ranges.length) return;
    const [range, note] = [select("Range", ranges.map(([text], at) => [at, text])), el("p")];
    const buttons = FORMATS.map(([format, text]) => el("button", { onclick: () => save(format) }, text));
    const dialog = el("dialog.saver", { onclose: () => dialog.remove() },
      el("h2", `Download every channel of ${name}`),
      el(".bar", range, ...buttons, el("button", { onclick: () => dialog.close() }, "Close")), note);

    async function save(format) {
      const [start, end] = ranges[range.value][1];
      buttons.forEach((button) => (button.disabled = true));
      put(note, "Preparing…", "muted");
      await download({ name, start, end, format }).then(() => dialog.close(), (problem) => put(note, explain(problem), "warn"));
      buttons.forEach((button) => (button.disabled = false));
    }

    document.querySelector("main").append(dialog);
    dialog.showModal();
  }
  return el("button", { onclick: open }, "Download");
}
