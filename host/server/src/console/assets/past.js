// What channels did before the console looked at them, if the host keeps a history.

/** @import { Sample } from "./trends.js" */
import { at, get } from "./api.js";

const STEP_MS = 500;
const MOST_AT_ONCE = 25;

/** @type {{ item: string, since: number, give: (samples: Sample[]) => void }[]} */
const waiting = [];
let isAsking = false;

/**
 * Oldest first; none if the host has none.
 * @param {Channel} channel
 * @param {number} since
 * @returns {Promise<Sample[]>}
 */
export function past({ name, kind }, since) {
  const item = `${kind.endsWith("output") ? "unit" : "sensor"}:${name.replace(".", "/")}`;
  if (!isAsking) queueMicrotask(askForAll);
  isAsking = true;
  return new Promise((give) => waiting.push({ item, since, give }));
}

/** One request at a time, so that a stop never waits for a connection. */
async function askForAll() {
  while (waiting.length > 0) {
    const asked = waiting.splice(0, MOST_AT_ONCE);
    const items = asked.map(({ item }) => item).join(",");
    // The two clocks may differ, so times count back from now.
    const [now, fill] = [Date.now(), `${STEP_MS}ms`];
    const start = `${Math.max(0, now - asked[0].since)}ms`;
    /** @type {Series[]} */
    const answer = await get(at`history?items=${items}&start=${start}&fill=${fill}`).catch(
      () => [],
    );
    asked.forEach(({ give }, index) => give(samplesOf(answer[index]?.points ?? [], now)));
  }
  isAsking = false;
}

/** A digital output has only a status. @param {Series["points"]} points @param {number} now */
function samplesOf(points, now) {
  return points.map(({ status, value }, index) => {
    const level = status === null || status === -1 ? null : Number(value ?? status);
    return /** @type {Sample} */ ([now - (points.length - index) * STEP_MS, level]);
  });
}
