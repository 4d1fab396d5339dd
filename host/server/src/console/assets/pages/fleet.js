// The hosts that share a broker with this one, and this one's notifiers.

/** @import { Site } from "../site.js" */
/** @import { Child } from "../dom.js" */
import { at, call } from "../api.js";
import { attempt } from "../dialogs.js";
import { Rows, button, el, fill, note, panel, table, tableRow } from "../dom.js";
import { counted, moment } from "../format.js";
import { polled } from "../polled.js";

/** @param {Site} site @returns {View} */
export function fleetPage(site) {
  const hosts = listing(
    polled(site, "fleet", ({ notifier, name }) => `${notifier}/${name}`),
    "No host is known. Hosts announce themselves through an mqtt notifier.",
    HOST_COLUMNS,
  );
  const notifiers = listing(
    polled(site, "notifiers", ({ name }) => name),
    "No notifier is running.",
    notifierColumns(site),
  );
  const element = el(
    "div",
    {},
    panel("Hosts", hosts.element),
    panel("Notifiers", notifiers.element),
  );
  return { element, update: () => [hosts, notifiers].forEach((view) => view.update()) };
}

/** @type {Record<string, (host: FleetHost) => Child>} */
const HOST_COLUMNS = {
  Host: ({ name, local, notifier, version }) =>
    titled(name, `${local ? "this host, " : ""}on ${notifier}${version ? `, ${version}` : ""}`),
  State: ({ state, reason }) =>
    tagged(state, { offline: "fault", stale: "stale", online: "" }[state], reason),
  Mode: ({ mode }) => (mode ? tagged(mode, mode === "stop" ? "stale" : "") : "–"),
  Providers: ({ providers, providers_running: running }) =>
    providers === null
      ? "–"
      : tagged(`${running} of ${providers} running`, running === providers ? "" : "stale"),
  Items: ({ items }) => items?.toLocaleString("en") ?? "–",
  "Last heard": ({ seen }) => (seen ? moment(seen) : "–"),
  Mirrors: ({ mirrors }) => el("div", {}, ...mirrors.map(mirror), mirrors.length === 0 && "–"),
};

/** @param {FleetHost["mirrors"][number]} status */
function mirror({ name, live, reason, items }) {
  const link = el("a", { href: `#/fleet/${name}`, ariaLabel: `Items of ${name}` }, name);
  const state = live
    ? tagged("live", "", counted(items, "item"))
    : tagged("stale", "stale", reason);
  return el("div", {}, link, state);
}

/** @param {Site} site @returns {Record<string, (notifier: Notifier) => Child>} */
function notifierColumns(site) {
  const test = (/** @type {string} */ name) =>
    attempt(() => call("POST", at`notifiers/${name}/test`).then(() => `${name} works.`));
  return {
    Notifier: ({ name, kind, target }) => titled(name, `${kind} ${target}`),
    State: ({ state, reason }) => tagged(state, state === "offline" ? "stale" : "", reason),
    Sent: ({ sent }) => sent.toLocaleString("en"),
    Queued: ({ queued }) => queued.toLocaleString("en"),
    Dropped: ({ dropped }) => tagged(dropped.toLocaleString("en"), dropped > 0 ? "stale" : ""),
    ...(site.mayEverywhere("operator") && {
      Test: ({ name }) => button("Test", () => test(name), { ariaLabel: `Test ${name}` }),
    }),
  };
}

/** @param {string} name @param {string} detail */
const titled = (name, detail) =>
  el("div", {}, el("span", { className: "name" }, name), el("small", {}, detail));

/** @param {string} text @param {string} colour @param {string | null} [detail] */
const tagged = (text, colour, detail) =>
  el(
    "div",
    {},
    el("span", { className: `tag ${colour}` }, text),
    detail && el("small", {}, detail),
  );

/**
 * A cell is replaced only when it would look different, so a link or a button keeps the focus.
 * @template Entry
 * @param {Polled<Entry>} list
 * @param {string} otherwise
 * @param {Record<string, (entry: Entry) => Child>} columns
 * @returns {Required<View>}
 */
function listing(list, otherwise, columns) {
  const [headings, body, none] = [Object.keys(columns), el("tbody"), note(otherwise)];
  const rows = new Rows(body, (name) => {
    /** @type {Entry | undefined} */
    let entry;
    const cells = headings.map(() => el("div"));
    const update = () => {
      if (entry === list.entries.get(name)) return;
      entry = list.entries.get(name);
      Object.values(columns).forEach((draw, index) => {
        const fresh = el("div", {}, entry && draw(entry));
        if (!fresh.isEqualNode(cells[index])) fill(cells[index], ...fresh.childNodes);
      });
    };
    return { element: tableRow(headings, ...cells), update };
  });
  const grid = table("stacked", headings, body);
  const update = () => {
    list.update();
    rows.show([...list.entries.keys()]);
    [grid.hidden, none.hidden] = [list.entries.size === 0, list.entries.size > 0];
  };
  return { element: el("div", {}, list.element, none, grid), update };
}
