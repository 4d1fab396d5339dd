// Numbers and times as people read them.

const DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 5, useGrouping: false });

/** Five digits, but every digit of a count. @param {number} value */
export const number = (value) => (Math.abs(value) >= 1e4 ? value.toFixed() : DIGITS.format(value));

/** @param {Value | string | null} value @param {string} unit */
export function reading(value, unit) {
  if (typeof value === "boolean") return value ? "on" : "off";
  return typeof value === "number" ? `${number(value)} ${unit}`.trim() : (value ?? "–");
}

/** A channel that has no label of its own is labelled with its name. @param {Channel} channel */
export const labelOf = ({ name, label }) => (name.endsWith(`.${label}`) ? "" : label);

/** @param {Channel} channel */
export const notSafe = ({ not_safe }) => (not_safe ? `Not safe: ${not_safe}` : "");

/** @param {number} micros */
export function micros(micros) {
  if (micros < 1e3) return `${Math.round(micros)} µs`;
  return micros < 1e6
    ? `${+(micros / 1e3).toPrecision(3)} ms`
    : `${+(micros / 1e6).toPrecision(3)} s`;
}

/** @param {number} millis */
export const remaining = (millis) =>
  millis > 90e3 ? `${Math.round(millis / 60e3)} min` : `${Math.ceil(millis / 1e3)} s`;

/** With the date, unless that is today. @param {number} seconds Since 1970. */
export function moment(seconds) {
  const date = new Date(seconds * 1000);
  const today = date.toDateString() === new Date().toDateString();
  return today ? date.toLocaleTimeString() : date.toLocaleString();
}

/** @param {number} count @param {string} noun */
export const counted = (count, noun) =>
  `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/** @param {Changes} changes */
export function outcome({ failures, ...done }) {
  const groups = Object.entries(done).filter(([, names]) => names.length > 0);
  const said = groups.map(([verb, names]) => `${verb} ${names.join(", ")}`);
  return [...(said.length > 0 ? said : ["no provider was disturbed"]), ...failures].join("; ");
}
