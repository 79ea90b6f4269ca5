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

export function svg(spec, attributes, ...children) {
  const [tag, ...classes] = spec.split(".");
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  node.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// A list repeats its key, and null leaves it out.
export const queryText = (query) => String(new URLSearchParams(Object.entries(query).flatMap(([key, value]) =>
  [value ?? []].flat().map((each) => [key, each])))).replaceAll("%3A", ":");

export const link = (screen, query = {}) => `#${screen}?${queryText(query)}`;

// A function with which a screen keeps its state in the address. It leaves alone the address of a
// link that has just been followed, of which the page hears only a moment later.
export function addressWriter(signal) {
  let own = location.hash;
  return (address) => {
    if (signal.aborted || location.hash !== own) return;
    history.replaceState(null, "", address);
    own = location.hash;
  };
}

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

// Where there is no room it loses its middle, since names tend to differ at one end or the other.
export function tinted(text, colour) {
  const letters = [...text];
  const parts = letters.length > 8 ? [el("span.head", letters.slice(0, -3).join("")), letters.slice(-3).join("")] : [text];
  const node = el("span.tinted", { title: text }, ...parts);
  node.style.color = colour;
  return node;
}
