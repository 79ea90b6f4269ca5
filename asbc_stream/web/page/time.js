// Times are milliseconds since 1970, good to a microsecond. They are shown in UTC or in the
// browser's zone; addresses and queries always hold UTC.

export const [SECOND, MINUTE, HOUR, DAY] = [1e3, 6e4, 36e5, 864e5];
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const STEPS = [
  ...[0.001, 0.01, 0.1, 1, 10, 100].flatMap((ms) => [ms, 2 * ms, 5 * ms]),
  ...[SECOND, MINUTE].flatMap((unit) => [1, 2, 5, 10, 15, 30].map((count) => count * unit)),
  ...[1, 2, 3, 6, 12].map((hours) => hours * HOUR),
  ...[1, 2, 7, 14].map((days) => days * DAY),
];
const MONTH_STEPS = [1, 2, 3, 6, 12, 24, 60, 120, 240];
const FIRST_MONDAY = 4 * DAY;
const WRITTEN = /^(\d{4}-\d\d-\d\d)(?:[ T]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d*)?))?)? ?(Z|UTC)?([+−-]\d\d:\d\d)?$/i;

let local = localStorage.getItem("zone") === "local";
export const isLocal = () => local;

export function useLocal(on) {
  local = on;
  localStorage.setItem("zone", on ? "local" : "utc");
}

const offset = (ms) => (local ? -new Date(ms).getTimezoneOffset() * MINUTE : 0);
const fromWall = (wall) => wall - offset(wall - offset(wall));

export function zone(ms = Date.now()) {
  const shift = offset(ms);
  const size = new Date(Math.abs(shift)).toISOString().slice(11, 16);
  return shift ? `UTC${shift < 0 ? "−" : "+"}${size}` : "UTC";
}

// For a list of times, which may be of summer and of winter.
export const zoneName = () => (local ? Intl.DateTimeFormat().resolvedOptions().timeZone : "UTC");

export function iso(ms) {
  const micros = Math.round(ms * 1000);
  const whole = Math.floor(micros / 1000);
  return `${new Date(whole).toISOString().slice(0, 23)}${String(micros - whole * 1000).padStart(3, "0")}Z`;
}

export const stamp = (ms, decimals = 3) =>
  iso(ms + offset(ms)).slice(0, decimals ? 20 + decimals : 19).replace("T", " ");

// "2025-03-01 14:02:11.5", in the zone shown unless it gives its own. NaN for anything else.
export function parse(text) {
  const match = WRITTEN.exec(text?.trim() ?? "");
  if (!match) return NaN;
  const [, date, hours = 0, minutes = 0, seconds = 0, utc, shift] = match;
  if (hours > 24 || minutes > 59 || seconds >= 61) return NaN;
  if (!new Date(date).toJSON()?.startsWith(date)) return NaN; // 30 February would pass for March
  const midnight = Date.parse(`${date}T00:00${shift?.replace("−", "-") ?? "Z"}`);
  const time = midnight + hours * HOUR + minutes * MINUTE + seconds * SECOND;
  return utc || shift ? time : fromWall(time);
}

// A stamp that `parse` reads back: in the hour that a zone repeats, that takes its offset.
export function editable(ms, decimals) {
  const text = stamp(ms, decimals);
  return Math.abs(parse(text) - ms) < MINUTE ? text : `${text} ${zone(ms)}`;
}

// The time in a field, or NaN; and then the field says how to write one.
export function timeIn(field) {
  const time = parse(field.value);
  field.setCustomValidity(Number.isNaN(time) && field.value.trim() ? "Write a time like 2025-03-01 14:02:11.5" : "");
  field.reportValidity();
  return time;
}

// At most `most` round times in a range, as [time, label].
export function timeTicks(from, to, most) {
  const least = (to - from) / Math.max(most, 1);
  const step = STEPS.find((size) => size >= least);
  if (!step) return monthTicks(from, to, least);
  const origin = step >= 7 * DAY ? FIRST_MONDAY : 0;
  const first = Math.floor((from + offset(from) - origin) / step);
  return Array.from({ length: Math.ceil((to - from) / step) + 3 }, (_, at) => {
    const wall = origin + (first + at) * step;
    const time = step >= HOUR ? fromWall(wall) : wall - offset(from);
    return [time, tickLabel(time, step)];
  }).filter(([time]) => from <= time && time <= to);
}

function tickLabel(time, step) {
  const text = stamp(time, 6);
  if (step >= DAY || (step >= MINUTE && text.slice(11, 16) === "00:00")) {
    return `${Number(text.slice(8, 10))} ${MONTHS[text.slice(5, 7) - 1]}`;
  }
  if (step >= SECOND) return text.slice(11, step >= MINUTE ? 16 : 19);
  return `:${text.slice(17, 20 + Math.ceil(3 - Math.log10(step) - 1e-9))}`;
}

function monthTicks(from, to, least) {
  const step = MONTH_STEPS.find((months) => months * 30 * DAY >= least) ?? 1200;
  const [first, last] = [from, to].map((time) => 12 * new Date(time).getUTCFullYear());
  const found = [];
  for (let month = first - (first % step); month <= last + 12; month += step) {
    const year = Math.floor(month / 12);
    found.push([fromWall(Date.UTC(year, month % 12)), month % 12 ? MONTHS[month % 12] : String(year)]);
  }
  return found.filter(([time]) => from <= time && time <= to);
}
