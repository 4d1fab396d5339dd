// The items that one mirror has of another host.

/** @import { Site } from "../site.js" */
import { at, call } from "../api.js";
import { attempt } from "../dialogs.js";
import { el, setText, tableRow } from "../dom.js";
import { reading } from "../format.js";
import { polled } from "../polled.js";
import { pagedList, toggle } from "./list.js";

const HEADINGS = ["Item", "State", "Quality", "Action"];
const POLL_MS = 400;

/** @param {Site} site @param {string} mirror @returns {View} */
export function mirrorPage(site, mirror) {
  /** @type {Polled<Item>} */
  const items = polled(site, at`items?pattern=${`${mirror}/#`}`, ({ id }) => id, POLL_MS);
  const list = pagedList({
    headings: HEADINGS,
    entries: () => [...items.entries.keys()].map((name) => ({ name, label: "" })),
    row: (id) => itemRow(site, id, () => items.entries.get(id)),
  });
  const update = () => {
    items.update();
    list.update();
  };
  const title = el("h2", {}, `Mirror ${mirror}`);
  return { element: el("div", {}, title, items.element, list.element), update };
}

/** @param {Site} site @param {string} id @param {() => Item | undefined} find @returns {View} */
function itemRow(site, id, find) {
  const act = (/** @type {boolean} */ on) =>
    attempt(async () => {
      const action = await call("POST", "actions", { item: id, status: Number(on), wait: "10s" });
      if (action.reason && action.status !== "ignored") throw new Error(action.reason);
    });
  const [state, quality, onOff] = [el("span"), el("span"), toggle(id, act)];
  const update = () => {
    const item = find();
    if (!item) return;
    setText(state, stateOf(item), "value");
    setText(quality, item.quality, `tag ${item.quality}`);
    onOff.hidden = !item.actions_enabled || !site.may("operator");
    onOff.disabled = item.status < 0;
    onOff.ariaChecked = String(item.status > 0);
  };
  const [name, controls] = [
    el("span", { className: "name" }, id),
    el("div", { className: "controls" }, onOff),
  ];
  return { element: tableRow(HEADINGS, name, state, quality, controls), update };
}

/** @param {Item} item */
function stateOf({ id, status, value }) {
  if (id.startsWith("sensor:") || value !== null) return reading(value, "");
  return status < 0 ? "–" : (["off", "on"][status] ?? `position ${status}`);
}
