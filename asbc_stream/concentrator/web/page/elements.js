// Building the page. Text goes in as text nodes only, so no name from a sensor can act as markup.

export function el(spec, ...children) {
  const [tag, ...classes] = spec.split(".");
  const node = document.createElement(tag || "div");
  node.classList.add(...classes.filter(Boolean));
  if (children[0]?.constructor === Object) Object.assign(node, children.shift());
  node.append(...children);
  return node;
}

// Changes only what differs, so that selections and hovering survive an update.
export function put(node, text, className = node.className) {
  if (node.textContent !== text) node.textContent = text;
  if (node.className !== className) node.className = className;
}

export const link = (view, query = {}) => `#${view}?${new URLSearchParams(query)}`;

export const card = (spec, title, ...children) =>
  el(`section.card${spec}`, el(".bar", el("h2", title)), ...children);

export function select(label, options, onchange) {
  const items = options.map(([value, text]) => el("option", { value }, text));
  return el("select", { ariaLabel: label, onchange }, ...items);
}

// A row of labelled figures. Returns its node, and a function to set them: [text, tone] each.
export function facts(spec, labels) {
  const values = labels.map(() => el("dd", "–"));
  const items = labels.map((label, at) => el("div", el("dt", label), values[at]));
  const show = (figures) => figures.forEach(([text, tone], at) => put(values[at], text, tone ?? ""));
  return [el(`dl.facts${spec}`, ...items), show];
}
