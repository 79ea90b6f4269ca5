// Figures as people read them, and the colours of trouble.

export const NONE = "–";
const format = (options) => new Intl.NumberFormat("en", options).format;
export const count = format({ maximumFractionDigits: 0 });
const threeDigits = format({ maximumSignificantDigits: 3 });
const fourDigits = format({ minimumSignificantDigits: 4, maximumSignificantDigits: 4 });
const PREFIXED = ["V", "A", "W", "var", "VA"];
const TIME_QUALITIES = { locked: "locked to UTC", host: "host's clock", unknown: "unknown" };

export const ratio = (value) => (value ? `${threeDigits(value)}:1` : NONE);
export const fixed = (value, decimals, unit = "") =>
  value == null || Number.isNaN(value) ? NONE : value.toFixed(decimals).replace(/^-(?=[0.]*$)/, "") + unit;
export const timeQuality = (quality) => TIME_QUALITIES[quality] ?? quality;

export function scaled(value, unit, digits = threeDigits) {
  if (value == null) return NONE;
  const power = Math.min(4, Math.max(0, Math.floor(Math.log10(Math.abs(value) || 1) / 3)));
  return `${digits(value / 1000 ** power)} ${["", "k", "M", "G", "T"][power]}${unit}`;
}

const reading = (value) =>
  Math.abs(value) < 1 ? fixed(value, 3) : Math.abs(value) < 1e4 ? fourDigits(value) : count(value);

// A channel's value, with the digits that a meter would show.
export function measure(value, { unit, kind }) {
  if (value == null) return NONE;
  if (kind === "status") return value > 1 ? `0x${value.toString(16).toUpperCase()}` : String(value);
  if (unit === "°") return fixed(value, 2, unit);
  if (kind === "frequency" || unit === "Hz") return fixed(value, 3, " Hz");
  return PREFIXED.includes(unit) ? scaled(value, unit, reading) : `${reading(value)} ${unit}`.trim();
}

export function duration(seconds) {
  if (seconds == null) return NONE;
  const size = Math.abs(seconds);
  if (size < 1) return `${size < 0.01 ? threeDigits(seconds * 1000) : Math.round(seconds * 1000)} ms`;
  if (size < 120) return `${seconds.toFixed(size < 10 ? 2 : 0)} s`;
  if (size < 7200) return `${count(seconds / 60)} min`;
  return size < 172_800 ? `${count(seconds / 3600)} h` : `${count(seconds / 86_400)} d`;
}

export function title(kind) {
  return kind === "cusum" ? "RMS step" : kind.slice(0, 1).toUpperCase() + kind.slice(1).replace("_", " ");
}

// The concentrator decides what is trouble; this only colours it.
export function tone({ state, trouble }) {
  if (!trouble) return "";
  return state === "offline" || state === "stalled" ? "bad" : "warn";
}

export const stateTone = (stream) => tone(stream) || (stream.state === "live" ? "good" : "muted");
