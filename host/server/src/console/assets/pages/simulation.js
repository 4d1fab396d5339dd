// The plant's side of simulated devices: inputs to set, and outputs to watch.

/** @import { Site } from "../site.js" */
import { at, call } from "../api.js";
import { attempt } from "../dialogs.js";
import { el, setText, tableRow } from "../dom.js";
import { reading } from "../format.js";
import { polled } from "../polled.js";
import { pagedList, toggle } from "./list.js";

const HEADINGS = ["Point", "Value", "Direction", "Set"];
const POLL_MS = 400;

/** @param {Site} site @returns {View} */
export function simulationPage(site) {
  /** @type {Polled<Point>} */
  const points = polled(site, "simulation", ({ name }) => name, POLL_MS);
  const list = pagedList({
    headings: HEADINGS,
    entries: () => [...points.entries.values()],
    row: (name) => pointRow(site, name, () => points.entries.get(name)),
  });
  const update = () => {
    points.update();
    list.update();
  };
  return { element: el("div", { className: "points" }, points.element, list.element), update };
}

/** @param {Site} site @param {string} name @param {() => Point | undefined} find @returns {View} */
function pointRow(site, name, find) {
  const set = (/** @type {Json} */ value) =>
    attempt(() => call("PUT", at`simulation/${name}`, { value }));
  const [label, value, direction, onOff] = [
    el("small"),
    el("span"),
    el("small"),
    toggle(name, set),
  ];
  const input = el("input", { step: "any", ariaLabel: `New value of ${name}` });
  const form = el(
    "form",
    { className: "controls" },
    input,
    el("button", { ariaLabel: `Set ${name}` }, "Set"),
  );
  form.onsubmit = (event) => {
    event.preventDefault();
    set(input.type === "number" ? input.valueAsNumber : input.value);
  };
  const title = el("div", {}, el("span", { className: "name" }, name), label);
  const update = () => {
    const point = find();
    if (!point) return;
    const settable = point.direction === "input" && site.may("operator");
    setText(label, point.label);
    setText(value, reading(point.value, point.unit), point.value === false ? "value off" : "value");
    setText(direction, point.direction);
    onOff.hidden = !settable || point.kind !== "digital";
    onOff.ariaChecked = String(point.value === true);
    form.hidden = !settable || point.kind === "digital";
    input.required = point.kind === "analog";
    input.type = point.kind === "analog" ? "number" : "text";
  };
  const controls = el("div", { className: "controls" }, onOff, form);
  return { element: tableRow(HEADINGS, title, value, direction, controls), update };
}
