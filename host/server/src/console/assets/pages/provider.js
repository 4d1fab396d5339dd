// One provider: how it is doing, what it may reach, its configuration and its commands.

/** @import { Site } from "../site.js" */
import { at, call, get } from "../api.js";
import { attempt, confirm, loaded, openDialog, tell } from "../dialogs.js";
import { button, el, facts, note, panel, redrawn } from "../dom.js";
import { schemaForm } from "../form/form.js";
import { micros, moment, outcome } from "../format.js";
import { severity } from "./providers.js";

/** @param {Site} site @param {string} name @returns {View} */
export function providerPage(site, name) {
  const find = () => site.providers.find((provider) => provider.name === name);
  const views = [
    redrawn(find, (provider) => [provider ? health(provider) : note("There is no such provider.")]),
    redrawn(() => find()?.last_fault, lastFault),
    redrawn(() => ({ granted: find()?.grants ?? {}, requests: find()?.requests ?? [] }), grants),
    redrawn(() => find()?.denied ?? [], denials),
  ];
  const [state, fault, granted, denied] = views.map((view) => view.element);
  const element = el(
    "div",
    { className: "columns" },
    el(
      "div",
      {},
      panel(name, state, actions(site, name)),
      fault,
      panel("Grants", granted),
      panel("Denials", denied),
    ),
    site.may("admin") &&
      el("div", {}, panel("Configuration", configuration(name)), panel("Commands", commands(name))),
  );
  return { element, update: () => views.forEach((view) => view.update()) };
}

/** @param {Provider} provider */
function health({
  plugin,
  version,
  state,
  reason,
  period_us,
  budget_us,
  cpu_us,
  wait_us,
  faults,
  denials,
}) {
  const spread = (/** @type {Distribution} */ { p50, p99 }) => `${micros(p50)}, p99 ${micros(p99)}`;
  return facts([
    ["Plugin", `${plugin} ${version}`],
    [
      "State",
      el("span", {}, el("span", { className: `tag ${severity(state)}` }, state), " ", reason),
    ],
    ["Period", micros(period_us)],
    ["CPU", `${spread(cpu_us)}, of ${micros(budget_us)}`],
    ["Waiting", spread(wait_us)],
    ["Faults", String(faults)],
    ["Denials", String(denials)],
  ]);
}

/** @param {Site} site @param {string} name */
function actions(site, name) {
  const restart = async () => {
    if (
      await confirm(`Restart ${name}?`, "Its outputs go to their safe values first.", "Restart")
    ) {
      attempt(() =>
        call("POST", at`providers/${name}/restart`).then(() => `${name} is restarting.`),
      );
    }
  };
  const remove = async () => {
    const consequence = "Its outputs go safe, and its table leaves the site file, grants and all.";
    if (!(await confirm(`Remove ${name}?`, consequence, "Remove"))) return;
    attempt(async () => {
      const changes = await call("DELETE", at`providers/${name}`);
      location.hash = "#/providers";
      return `Saved: ${outcome(changes)}.`;
    });
  };
  return el(
    "div",
    { className: "buttons" },
    site.may("operator") && button("Restart…", restart),
    site.may("admin") && button("Remove…", remove),
  );
}

/** @param {Provider["last_fault"] | undefined} fault */
function lastFault(fault) {
  if (!fault) return [];
  const when = facts([
    ["Time", moment(fault.time)],
    ["Cause", fault.reason],
    ["Call", fault.call ?? "–"],
  ]);
  return [
    panel(
      "Last fault",
      when,
      fault.backtrace.length > 0 && el("pre", {}, fault.backtrace.join("\n")),
    ),
  ];
}

/** @param {{ granted: Provider["grants"], requests: GrantRequest[] }} both */
function grants({ granted, requests }) {
  const names = new Set([...Object.keys(granted), ...requests.map(({ name }) => name)]);
  const show = (/** @type {string} */ name) => {
    const request = requests.find((request) => request.name === name);
    const has = Object.hasOwn(granted, name);
    const terms = Object.entries(has ? granted[name] : (request?.grant ?? {}));
    return [
      el("h3", {}, name, " ", !has && el("span", { className: "tag stale" }, "not granted")),
      note(request ? `The plugin says: ${request.reason}` : "The plugin does not ask for it."),
      facts(terms.map(([key, value]) => [key, el("code", {}, JSON.stringify(value, null, " "))])),
    ];
  };
  return names.size > 0 ? [...names].flatMap(show) : [note("It reaches nothing.")];
}

/** @param {string[]} denied */
function denials(denied) {
  const items = denied.map((reason) => el("li", {}, reason));
  return [items.length > 0 ? el("ul", {}, ...items) : note("It has kept to its grants.")];
}

/** @param {string} name */
function configuration(name) {
  const { element, load } = loaded(async () => {
    const { config, revision, defaults, schema } = await get(at`providers/${name}/config`);
    const save = async (/** @type {JsonObject} */ config) => {
      tell(
        `Saved: ${outcome(await call("PUT", at`providers/${name}/config`, { config, revision }))}.`,
      );
      await load();
    };
    const buttons = [button("Discard changes", () => load())];
    return [
      schemaForm({
        schema,
        defaults,
        value: config,
        verb: "Apply and save",
        submit: save,
        buttons,
      }),
    ];
  });
  return element;
}

/** @param {string} provider */
function commands(provider) {
  /** @typedef {{ name: string, summary: string, arguments?: Json }} Command */
  const run = (/** @type {string} */ name, given = {}) =>
    call("POST", at`providers/${provider}/commands/${name}`, given);
  const open = (/** @type {Command} */ { name, summary, arguments: schema }) => {
    const answer = el("pre", { role: "status" });
    const submit = async (/** @type {JsonObject} */ given) => {
      answer.textContent = JSON.stringify(await run(name, given), null, 2);
    };
    const form = schemaForm({
      schema: schema ?? { type: "object", properties: {} },
      verb: "Run",
      submit,
    });
    openDialog(`${provider}: ${name}`, note(String(summary)), form, answer);
  };
  // Asking runs plugin code and leaves a line in the audit log, so it waits until someone wants to know.
  const list = async () => {
    /** @type {Command[]} */
    const all = (await run("help")).commands;
    const buttons = all.map((command) => button(`${command.name}…`, () => open(command)));
    return [el("div", { className: "buttons" }, ...buttons)];
  };
  const ask = button("List its commands", () => ask.replaceWith(loaded(list).element));
  return ask;
}
