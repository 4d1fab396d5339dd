// The plant's side of simulated devices: inputs to set, and outputs to watch.

/** @import { Site } from "../site.js" */
import { at, call, get } from "../api.js";
import { attempt, messageOf } from "../dialogs.js";
import { el, setText, tableRow } from "../dom.js";
import { reading } from "../format.js";
import { pagedList, toggle } from "./list.js";

const HEADINGS = ["Point", "Value", "Direction", "Set"];
const POLL_MS = 400;

/** @param {Site} site @returns {View} */
export function simulationPage(site) {
  /** @type {Map<string, Point>} */
  let points = new Map();
  let nextPoll = 0;
  const problem = el("p", { className: "error", role: "alert" });
  const list = pagedList({
    headings: HEADINGS,
    entries: () => [...points.values()],
    row: (name) => pointRow(site, name, () => points.get(name)),
  });
  const poll = async () => {
    nextPoll = Infinity;
    try {
      points = new Map(
        (await get("simulation")).map((/** @type {Point} */ point) => [point.name, point]),
      );
      setText(problem, "");
    } catch (error) {
      points.clear();
      setText(problem, messageOf(error));
    }
    nextPoll = Date.now() + POLL_MS;
  };
  const update = () => {
    if (Date.now() >= nextPoll && !site.lostAt) poll();
    list.update();
  };
  return { element: el("div", { className: "points" }, problem, list.element), update };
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
