// The recent past of the channels that have been on the screen.

import { past } from "./past.js";

/** A time in milliseconds, and the value from then on; `null` while it could not be trusted.
 * @typedef {[number, number | null]} Sample */

export const TREND_MS = 60_000;
/** Within one such step only the first, the extremes and the last are kept. */
const STEP_MS = 250;
const MOST_TRENDS = 1000;

export class Trends {
  /** @type {Map<string, Sample[]>} */
  #trends = new Map();

  /** Its samples, which are kept from now on. @param {Channel} channel */
  of(channel) {
    const known = this.#trends.get(channel.name);
    if (known) return known;
    const [oldest] = this.#trends.keys();
    if (this.#trends.size >= MOST_TRENDS) this.#trends.delete(oldest);
    const [began, samples] = [Date.now(), [sampleOf(channel)]];
    this.#trends.set(channel.name, samples);
    past(channel, began - TREND_MS).then((earlier) =>
      samples.unshift(...earlier.filter(([time]) => time < began)),
    );
    return samples;
  }

  /** @param {Channel} channel */
  record(channel) {
    const samples = this.#trends.get(channel.name);
    if (samples) append(samples, sampleOf(channel));
  }

  interrupt() {
    this.#trends.forEach((samples) => append(samples, [Date.now(), null]));
  }
}

/** @param {Channel} channel @returns {Sample} */
function sampleOf({ value, quality }) {
  return [Date.now(), value === null || quality === "stale" || quality === "fault" ? null : +value];
}

/** @param {Sample[]} samples @param {Sample} sample */
function append(samples, sample) {
  if (samples.at(-1)?.[1] === sample[1]) return;
  const step = Math.floor(sample[0] / STEP_MS) * STEP_MS;
  const recent = [...samples.splice(samples.findLastIndex(([time]) => time < step) + 1), sample];
  const values = recent.map(([, value]) => value);
  const numbers = values.filter((value) => value !== null);
  const notable = [values[0], Math.min(...numbers), Math.max(...numbers), null];
  const kept = notable.map((value) => values.indexOf(value));
  samples.push(...recent.filter((each, index) => each === sample || kept.includes(index)));
  while (samples.length > 1 && samples[1][0] < sample[0] - TREND_MS) samples.shift();
}
