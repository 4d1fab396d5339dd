// How the scan kept time in each of the last seconds, from the growth of the host's histograms.

/** @import { Sample } from "./trends.js" */
import { TREND_MS } from "./trends.js";

/** @typedef {{ median: Sample[], worst: Sample[] }} Series */

export class ScanTimes {
  /** @type {Series} */
  busy = { median: [], worst: [] };
  /** @type {Series} */
  late = { median: [], worst: [] };
  /** @type {{ time: number, scan: Scan } | undefined} */
  #last;

  /** @param {Scan} scan */
  record(scan) {
    const [time, last] = [Date.now(), this.#last];
    if (last && time - last.time < 900) return;
    this.#last = { time, scan };
    if (!last) return;
    const unbroken = scan.scans >= last.scan.scans;
    add(
      this.busy,
      last.time,
      unbroken ? growth(last.scan.busy_histogram, scan.busy_histogram) : [],
    );
    add(
      this.late,
      last.time,
      unbroken ? growth(last.scan.late_histogram, scan.late_histogram) : [],
    );
  }
}

/**
 * The top bucket ends at the maximum so far, so an old one may now lie within a new one.
 * @param {Histogram} before
 * @param {Histogram} after
 * @returns {Histogram}
 */
export function growth(before, after) {
  let next = 0;
  return after.flatMap(([end, count]) => {
    while (next < before.length && before[next][0] <= end) count -= before[next++][1];
    return count > 0 ? [[end, count]] : [];
  });
}

/** @param {Series} series @param {number} time @param {Histogram} histogram */
function add({ median, worst }, time, histogram) {
  let below = histogram.reduce((sum, [, count]) => sum + count, 0) / 2;
  median.push([time, histogram.find(([, count]) => (below -= count) <= 0)?.[0] ?? null]);
  worst.push([time, histogram.at(-1)?.[0] ?? null]);
  for (const samples of [median, worst]) {
    while (samples.length > 1 && samples[1][0] < time - TREND_MS) samples.shift();
  }
}
