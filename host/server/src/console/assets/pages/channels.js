// Live channels, with their quality and trend.

/** @import { Site } from "../site.js" */
import { at, call } from "../api.js";
import { attempt } from "../dialogs.js";
import { button, el, setText, tableRow } from "../dom.js";
import { labelOf, notSafe, reading } from "../format.js";
import { channelRange, plot } from "../plot.js";
import { openChannel, takesForm } from "./channel.js";
import { pagedList, toggle } from "./list.js";

const HEADINGS = ["Channel", "Value", "Quality", "Last minute", "Control"];
const TREND_REDRAW_MS = 500;

/** @type {Record<string, (channel: Channel, site: Site) => boolean>} */
const CHOICES = {
  all: () => true,
  inputs: ({ kind }) => kind.endsWith("input"),
  outputs: ({ kind }) => kind.endsWith("output"),
  abnormal: (channel, site) => site.qualityOf(channel) !== "good" || Boolean(channel.not_safe),
  forced: ({ name }, site) => site.forces.has(name),
};

/** @param {Site} site @returns {View} */
export function channelsPage(site, choice = "all") {
  const options = Object.keys(CHOICES).map(
    (name) => new Option(name, name, name === choice, name === choice),
  );
  const show = el("select", { ariaLabel: "Show" }, ...options);
  return pagedList({
    headings: HEADINGS,
    entries() {
      const wanted = CHOICES[show.value];
      return [...site.channels.values()].filter((channel) => wanted(channel, site));
    },
    row: (name) => channelRow(site, name),
    tools: show,
  });
}

/** @param {Site} site @param {string} name @returns {View} */
function channelRow(site, name) {
  const [label, value, quality, writer, trend] = [
    el("small"),
    el("span"),
    el("span"),
    el("small"),
    plot(),
  ];
  const warning = el("small", { className: "error" });
  const open = () => openChannel(site, name);
  const onOff = toggle(name, (on) =>
    attempt(() => call("PUT", at`channels/${name}`, { value: on })),
  );
  const set = button("Set…", open, { ariaLabel: `Set ${name}` });
  const force = button("Force…", open, { className: "plain", ariaLabel: `Force ${name}` });
  const element = tableRow(
    HEADINGS,
    el("div", {}, button(name, open, { className: "name" }), label, warning),
    value,
    quality,
    el("div", { className: "spark" }, trend.element),
    el("div", { className: "controls" }, writer, onOff, set, site.may("operator") && force),
  );

  let drawnAt = 0;
  const update = () => {
    const channel = site.channels.get(name);
    if (!channel) return;
    const state = site.qualityOf(channel);
    element.className = state;
    setText(label, labelOf(channel));
    setText(warning, notSafe(channel));
    setText(
      value,
      reading(channel.value, channel.unit),
      channel.value === false ? "value off" : "value",
    );
    setText(quality, state, `tag ${state}`);
    setText(writer, channel.writer?.replace(/^the link at .*/, "linked") ?? "");
    const free = site.may("operator") && !channel.writer;
    onOff.hidden = !free || channel.kind !== "digital-output" || takesForm(channel);
    set.hidden = !free || !takesForm(channel);
    onOff.ariaChecked = String(channel.value === true);
    // A write under a force would show only when the force ends, and surprise whoever ends it.
    onOff.disabled = set.disabled = site.scan?.mode === "stop" || site.forces.has(name);
    if (Date.now() - drawnAt >= TREND_REDRAW_MS) {
      drawnAt = Date.now();
      const samples = site.trends.of(channel);
      trend.draw([samples], channelRange(channel, samples));
    }
  };
  return { element, update };
}
