// Figures as people read them, and what counts as trouble. Times are UTC.

const NONE = "–";
const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const threeDigits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
// A live sensor always has a few records, or a few seconds of short ones, on their way.
const USUAL_BACKLOG = { records: 10, seconds: 5 };

export const count = (value) => whole.format(value);
export const ratio = (value) => (value ? `${threeDigits.format(value)}:1` : NONE);

export function scaled(value, unit) {
  if (value == null) return NONE;
  const power = Math.min(4, Math.max(0, Math.floor(Math.log10(Math.abs(value) || 1) / 3)));
  return `${threeDigits.format(value / 1000 ** power)} ${["", "k", "M", "G", "T"][power]}${unit}`;
}

export function duration(seconds) {
  if (seconds == null) return NONE;
  const size = Math.abs(seconds);
  if (size < 1) return `${Math.round(seconds * 1000)} ms`;
  if (size < 120) return `${seconds.toFixed(size < 10 ? 2 : 0)} s`;
  if (size < 7200) return `${count(seconds / 60)} min`;
  return size < 172_800 ? `${count(seconds / 3600)} h` : `${count(seconds / 86_400)} d`;
}

export const stamp = (ms) => new Date(ms).toISOString().slice(0, 23).replace("T", " ");

export function title(kind) {
  return kind === "cusum" ? "RMS step" : kind.slice(0, 1).toUpperCase() + kind.slice(1).replace("_", " ");
}

export function backlogTone({ backlog, latency }) {
  const usual = Math.max(USUAL_BACKLOG.records, USUAL_BACKLOG.seconds / (latency ?? 1));
  return backlog > usual ? "warn" : "";
}

export function tone(stream) {
  if (stream.state === "offline" || stream.state === "stalled") return "bad";
  return stream.trouble || stream.damaged ? "warn" : backlogTone(stream);
}

export const stateTone = (stream) => tone(stream) || (stream.state === "live" ? "good" : "muted");

export function trouble(stream) {
  if (stream.trouble) return stream.trouble;
  if (stream.damaged) return `${count(stream.damaged)} frames could not be read`;
  return backlogTone(stream) ? "catching up after an outage" : "";
}
