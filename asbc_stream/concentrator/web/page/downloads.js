// Buttons that download a range, and the form that asks for one.

import { download, Refused } from "./api.js";
import { card, el, put } from "./elements.js";
import { stamp } from "./figures.js";

export const explain = (problem) =>
  problem instanceof Refused ? problem.message : "No answer from the concentrator.";

// `range()` gives { name, start, end }; `note` is where to say how it goes.
export function downloadButtons(range, note) {
  return [["cfg", "COMTRADE"], ["csv", "CSV"]].map(([format, text]) => {
    async function onclick({ target }) {
      target.disabled = true;
      put(note, "Preparing…", "muted");
      await download({ ...range(), format }).then(
        () => put(note, ""),
        (problem) => put(note, explain(problem), "warn"),
      );
      target.disabled = false;
    }
    return el("button", { onclick }, `↓ ${text}`);
  });
}

// Returns its node, and a function to move the range along with the stream until it is edited.
export function rangeForm(name) {
  let edited = false;
  const field = (ariaLabel) => el("input", { ariaLabel, onfocus: () => (edited = true) });
  const [start, end, note] = [field("From"), field("To"), el("p")];
  const buttons = downloadButtons(() => ({ name, start: start.value, end: end.value }), note);
  const form = el(".form", el("span.muted", "From"), start, el("span.muted", "To"), end,
    el(".bar", ...buttons), note);
  function suggest(endMs) {
    if (!edited) [start.value, end.value] = [endMs - 10_000, endMs].map((ms) => stamp(ms).slice(0, 19));
  }
  suggest(Date.now());
  return [card("", "Download from the archive (UTC)", form), suggest];
}
