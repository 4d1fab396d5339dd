// The latest lines of the audit log, newest first.

import { get } from "../api.js";
import { loaded } from "../dialogs.js";
import { button, el, table, tableRow } from "../dom.js";
import { moment } from "../format.js";

const HEADINGS = ["Time", "Who", "What", "Outcome"];

/** @returns {View} */
export function auditPage() {
  const row = (/** @type {AuditEntry} */ { time, who, from, what, refused }) =>
    tableRow(
      HEADINGS,
      moment(time),
      el("div", {}, who, el("small", {}, from)),
      what,
      refused === null
        ? "done"
        : el("span", {}, el("span", { className: "tag stale" }, "refused"), " ", refused),
    );
  const { element, load } = loaded(async () => {
    const entries = await get("audit?count=200");
    return [table("stacked", HEADINGS, el("tbody", {}, ...entries.reverse().map(row)))];
  });
  return {
    element: el("div", {}, el("div", { className: "toolbar" }, button("Refresh", load)), element),
  };
}
