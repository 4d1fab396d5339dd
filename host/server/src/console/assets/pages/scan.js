// How the scan keeps time.

/** @import { Site } from "../site.js" */
/** @import { Sample } from "../trends.js" */
import { el, facts, note, panel, redrawn } from "../dom.js";
import { micros } from "../format.js";
import { chart, rangeOf } from "../plot.js";

/** @param {Site} site @returns {View} */
export function scanPage(site) {
  const totals = redrawn(
    () => site.scan,
    (scan) => [
      scan &&
        facts([
          ["Period", micros(scan.period_us)],
          ["Scans", scan.scans.toLocaleString("en")],
          ["Overruns", scan.overruns.toLocaleString("en")],
          ["Scan time", spread(scan.busy_us)],
          ["Lateness", spread(scan.late_us)],
        ]),
    ],
  );
  const [busy, late] = [logChart(), logChart()];
  const legend = "Bold: each second's median. Faint: its worst. The scale is logarithmic.";
  const element = el(
    "div",
    {},
    panel(
      "Scan time",
      note(`From a scan's start until its prompt providers have written. ${legend}`),
      busy.element,
    ),
    panel("Lateness", note(`How late a scan starts. ${legend}`), late.element),
    panel("Since the start", totals.element),
  );
  const update = () => {
    totals.update();
    for (const [plot, { worst, median }] of /** @type {const} */ ([
      [busy, site.scanTimes.busy],
      [late, site.scanTimes.late],
    ])) {
      const lines = [worst, median].map(logarithms);
      const [low, high] = rangeOf(lines.flat());
      plot.draw(lines, [Math.floor(low), Math.floor(high) + 1]);
    }
  };
  return { element, update };
}

const logChart = () => chart((power) => micros(10 ** power), ["faint", "line"]);

const spread = (/** @type {Distribution} */ { p50, p99, max }) =>
  `median ${micros(p50)}, p99 ${micros(p99)}, worst ${micros(max)}`;

/** @param {Sample[]} samples @returns {Sample[]} */
const logarithms = (samples) => samples.map(([time, value]) => [time, value && Math.log10(value)]);
