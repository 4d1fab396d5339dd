// Draws samples as steps over the last minute, with a gap where there was no good value.

/** @import { Sample } from "./trends.js" */
import { el, setText } from "./dom.js";
import { TREND_MS } from "./trends.js";

const SVG = "http://www.w3.org/2000/svg";

/** A plot with no axes. Each line has one of `classNames`. */
export function plot(classNames = ["line"]) {
  const element = document.createElementNS(SVG, "svg");
  element.setAttribute("viewBox", "0 0 1000 100");
  element.setAttribute("preserveAspectRatio", "none");
  element.ariaHidden = "true";
  const paths = classNames.map((name) => {
    const path = element.appendChild(document.createElementNS(SVG, "path"));
    path.classList.add(name);
    return path;
  });
  /** @param {Sample[][]} lines @param {[number, number]} range */
  const draw = (lines, range) =>
    paths.forEach((path, index) => path.setAttribute("d", steps(lines[index], range)));
  return { element, draw };
}

/** The same with a scale. @param {(value: number) => string} spell @param {string[]} [classNames] */
export function chart(spell, classNames) {
  const [lines, high, low] = [plot(classNames), el("span"), el("span")];
  const times = el(
    "div",
    { className: "times" },
    el("span", {}, "a minute ago"),
    el("span", {}, "now"),
  );
  return {
    element: el("figure", {}, el("div", { className: "scale" }, high, low), lines.element, times),
    /** @param {Sample[][]} samples @param {[number, number]} range */
    draw(samples, range) {
      lines.draw(samples, range);
      setText(low, spell(range[0]));
      setText(high, spell(range[1]));
    },
  };
}

/**
 * From the lowest to the highest of `samples` and `ends`.
 * @param {Sample[]} samples
 * @param {(number | null)[]} ends
 * @returns {[number, number]}
 */
export function rangeOf(samples, ...ends) {
  const values = [...samples.map(([, value]) => value), ...ends].filter((value) => value !== null);
  return values.length > 0 ? [Math.min(...values), Math.max(...values)] : [0, 0];
}

/** @param {Channel} channel @param {Sample[]} samples */
export const channelRange = ({ kind, min, max }, samples) =>
  kind.startsWith("digital") ? rangeOf([], 0, 1) : rangeOf(samples, min, max);

/** @param {Sample[]} samples @param {[number, number]} range */
function steps(samples, [low, high]) {
  const start = Date.now() - TREND_MS;
  const x = (/** @type {number} */ time) =>
    Math.max(0, (1000 * (time - start)) / TREND_MS).toFixed(1);
  const step = (/** @type {Sample} */ [time, value], /** @type {number} */ index) => {
    if (value === null) return "";
    const y = (high > low ? (100 * (high - value)) / (high - low) : 50).toFixed(1);
    const joined = typeof samples[index - 1]?.[1] === "number";
    return `${joined ? `V${y}` : `M${x(time)} ${y}`}H${x(samples[index + 1]?.[0] ?? Date.now())}`;
  };
  return samples.map(step).join("");
}
