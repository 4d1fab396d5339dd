// A list that the event stream does not carry, read for as long as its page is open.

/** @import { Site } from "./site.js" */
import { get } from "./api.js";
import { messageOf } from "./dialogs.js";
import { el, setText } from "./dom.js";

/**
 * After a failure it has no entries, so that nothing old stays on the screen.
 * @template Entry
 * @param {Site} site
 * @param {string} path
 * @param {(entry: Entry) => string} nameOf
 * @returns {Polled<Entry>}
 */
export function polled(site, path, nameOf, pauseMs = 1000) {
  /** @type {Map<string, Entry>} */
  const entries = new Map();
  const element = el("p", { className: "error", role: "alert" });
  let next = 0;
  const poll = async () => {
    next = Infinity;
    let [all, problem] = [/** @type {Entry[]} */ ([]), ""];
    try {
      all = await get(path);
    } catch (error) {
      problem = messageOf(error);
    }
    entries.clear();
    all.forEach((entry) => entries.set(nameOf(entry), entry));
    setText(element, problem);
    next = Date.now() + pauseMs;
  };
  return { entries, element, update: () => Date.now() >= next && !site.lostAt && poll() };
}
