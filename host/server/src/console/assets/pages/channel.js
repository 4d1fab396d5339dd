// One channel close up: its trend, and the forms that set and force it.

/** @import { Site } from "../site.js" */
import { at, call } from "../api.js";
import { messageOf, openDialog } from "../dialogs.js";
import { button, el, note, setText } from "../dom.js";
import { labelOf, notSafe, number, reading } from "../format.js";
import { channelRange, chart } from "../plot.js";

const EXPIRIES = {
  "": "until released",
  "1m": "1 minute",
  "10m": "10 minutes",
  "1h": "1 hour",
  "8h": "8 hours",
};

/**
 * A switch would show an output that has no value yet as off, and could only turn it on.
 * @param {Channel} channel
 */
export const takesForm = ({ kind, value }) =>
  kind === "analog-output" || (kind === "digital-output" && value === null);

/** @param {Site} site @param {string} name */
export function openChannel(site, name) {
  const channel = site.channels.get(name);
  if (!channel) return;
  const digital = channel.kind.startsWith("digital");
  const [value, quality, problem] = [
    el("strong"),
    el("span"),
    el("p", { className: "error", role: "alert" }),
  ];
  const warning = el("p", { className: "error" });
  const trend = chart((level) => (digital ? reading(level > 0, "") : number(level)));

  /** @param {string} method @param {string} path @param {unknown} [body] */
  const request = (method, path, body) =>
    call(method, path, body)
      .then(() => dialog.close())
      .catch((error) => setText(problem, messageOf(error)))
      .finally(site.poll);

  const [newValue, forcedValue] = [
    valueField(channel, "New value"),
    valueField(channel, "Force to"),
  ];
  const expiry = el(
    "select",
    {},
    ...Object.entries(EXPIRIES).map(([span, text]) => new Option(text, span)),
  );
  const release = button("Release", () => request("DELETE", at`channels/${name}/force`));
  const setting = form(
    () => request("PUT", at`channels/${name}`, { value: newValue.read() }),
    newValue.element,
    el("button", { className: "primary" }, "Set"),
  );
  const forcing = form(
    () =>
      request("PUT", at`channels/${name}/force`, {
        value: forcedValue.read(),
        expiry: expiry.value || null,
      }),
    forcedValue.element,
    el("label", {}, "Lasting", expiry),
    el("button", { className: "force" }, "Force"),
    release,
  );
  const about = [
    labelOf(channel),
    channel.kind.replace("-", " "),
    channel.writer && `written by ${channel.writer}`,
  ];
  const dialog = openDialog(
    name,
    note(about.filter(Boolean).join(" · ")),
    el("p", { className: "reading" }, value, quality),
    warning,
    trend.element,
    site.may("operator") && takesForm(channel) && !channel.writer && setting,
    site.may("operator") && forcing,
    problem,
  );

  const update = () => {
    const now = site.channels.get(name);
    // The dialog would hide that the host is lost.
    if (!now || site.lostAt || !dialog.isConnected) {
      clearInterval(updating);
      return dialog.close();
    }
    setText(value, reading(now.value, now.unit));
    setText(quality, site.qualityOf(now), `tag ${site.qualityOf(now)}`);
    setText(warning, notSafe(now));
    release.hidden = !site.forces.has(name);
    setting.hidden = site.forces.has(name);
    const samples = site.trends.of(now);
    trend.draw([samples], channelRange(now, samples));
  };
  const updating = setInterval(update, 200);
  update();
}

/** @param {() => unknown} submit @param {Node[]} fields */
function form(submit, ...fields) {
  const element = el("form", { className: "inline" }, ...fields);
  element.onsubmit = (event) => {
    event.preventDefault();
    submit();
  };
  return element;
}

/** It starts at the channel's value, and empty if that has none. @param {Channel} channel @param {string} title */
function valueField({ value, kind, unit }, title) {
  if (kind.startsWith("digital")) {
    const choice = el("select", { required: true }, new Option("off"), new Option("on"));
    choice.value = value === null ? "" : reading(value, "");
    return { element: el("label", {}, title, choice), read: () => choice.value === "on" };
  }
  const input = el("input", {
    type: "number",
    step: "any",
    required: true,
    value: value === null ? "" : number(Number(value)),
  });
  return {
    element: el("label", {}, unit ? `${title} (${unit})` : title, input),
    read: () => input.valueAsNumber,
  };
}
