// Every provider: its state, its last fault, and how much of its budget it uses.

/** @import { Site } from "../site.js" */
import { Rows, el, setText, table, tableRow } from "../dom.js";
import { micros, moment } from "../format.js";

const HEADINGS = ["Provider", "State", "CPU p99, of budget", "Faults", "Denials", "Last fault"];

/** The colour of a provider's state; none if all is well. @param {string} state */
export const severity = (state) =>
  ({ offline: "stale", faulted: "fault", quarantined: "fault" })[state] ?? "";

/** @param {Site} site @returns {View} */
export function providersPage(site) {
  const body = el("tbody");
  /** @type {Map<string, Provider>} */
  let providers;
  const rows = new Rows(body, (name) => providerRow(name, () => providers.get(name)));
  const update = () => {
    providers = new Map(site.providers.map((provider) => [provider.name, provider]));
    rows.show([...providers.keys()]);
  };
  return { element: table("stacked", HEADINGS, body), update };
}

/** @param {string} name @param {() => Provider | undefined} find @returns {View} */
function providerRow(name, find) {
  const [plugin, state, faults, denials, last] = [
    el("small"),
    el("span"),
    el("span"),
    el("span"),
    el("span"),
  ];
  const [used, bar] = [el("small"), el("span")];
  const element = tableRow(
    HEADINGS,
    el("div", {}, el("a", { className: "name", href: `#/providers/${name}` }, name), plugin),
    state,
    el("div", {}, el("div", { className: "gauge" }, bar), used),
    faults,
    denials,
    last,
  );
  const update = () => {
    const provider = find();
    if (!provider) return;
    const { cpu_us, budget_us, last_fault } = provider;
    setText(plugin, `${provider.plugin} ${provider.version}`);
    setText(state, provider.state, `tag ${severity(provider.state)}`);
    setText(used, `${micros(cpu_us.p99)} of ${micros(budget_us)}`);
    bar.style.width = `${Math.min(100, (100 * cpu_us.p99) / budget_us)}%`;
    bar.className = cpu_us.p99 > 0.8 * budget_us ? "stale" : "";
    setText(faults, String(provider.faults));
    setText(denials, String(provider.denials));
    setText(last, last_fault ? `${moment(last_fault.time)}: ${last_fault.reason}` : "–");
  };
  return { element, update };
}
