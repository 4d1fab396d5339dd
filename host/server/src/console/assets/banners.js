// What nobody may overlook, whichever page is open: a lost host, debts, trouble, and forces.

/** @import { Site } from "./site.js" */
import { at, call } from "./api.js";
import { attempt, confirm } from "./dialogs.js";
import { Rows, button, el, redrawn, setText } from "./dom.js";
import { counted, reading, remaining } from "./format.js";
import { severity } from "./pages/providers.js";

/** The banners must leave room for the page. */
const MOST = 3;

/**
 * What comes and goes is below the page, so that no switch moves from under the pointer.
 * @param {Site} site
 */
export function banners(site) {
  const [above, below] = [
    [lost(site), simulated(site)],
    [debts(site), trouble(site), forces(site)],
  ];
  return {
    above: above.map((view) => view.element),
    below: below.map((view) => view.element),
    update: () => [...above, ...below].forEach((view) => view.update()),
  };
}

/** @param {Site} site */
function lost(site) {
  const headline = () => el("strong", {}, "The host is lost.");
  return redrawn(
    () => site.lostAt?.toLocaleTimeString(),
    (since) => [
      since !== undefined &&
        el(
          "p",
          { className: "banner loud fault", role: "alert" },
          headline(),
          `Nothing here has been live since ${since}. Trying again…`,
        ),
    ],
  );
}

/** A debt's provider may be gone, so this is the only place that shows it. @param {Site} site */
function debts(site) {
  const element = el("section", { className: "debts", role: "alert", ariaLabel: "Debts" });
  const rows = new Rows(element, (id) => {
    const { provider, grant, device } = /** @type {Debt} */ (site.debts.get(id));
    const consequence =
      "Its outputs may still be on, and dismissing switches nothing off. " +
      `Do it only once they have been made safe in some other way. Device: ${device}.`;
    const dismiss = async () => {
      if (await confirm(`Dismiss the debt of ${provider}?`, consequence, "Dismiss")) {
        attempt(() => call("DELETE", at`debts/${id}`).finally(site.poll));
      }
    };
    const reason = el("span");
    return {
      element: el(
        "div",
        { className: "banner loud fault" },
        el("strong", {}, "Outputs may be on"),
        el("div", {}, el("div", {}, `${provider}, grant ${grant}: ${device}`), reason),
        site.mayEverywhere("admin") &&
          button("Dismiss…", dismiss, { ariaLabel: `Dismiss the debt ${id}` }),
      ),
      update: () => setText(reason, site.debts.get(id)?.reason ?? ""),
    };
  });
  return { element, update: () => rows.show([...site.debts.keys()]) };
}

/** @param {Site} site */
function trouble(site) {
  const hasDebt = (/** @type {string} */ name, /** @type {string} */ grant) =>
    [...site.debts.values()].some((debt) => debt.provider === name && debt.grant === grant);
  const troubles = (/** @type {Provider} */ { name, state, reason, not_safe }) => [
    ...Object.entries(not_safe)
      .filter(([grant]) => !hasDebt(name, grant))
      .map(([grant, why]) => [name, "fault", `${grant} may not be safe`, why]),
    ...(severity(state) ? [[name, severity(state), `is ${state}`, reason ?? ""]] : []),
  ];
  const line = (/** @type {string[]} */ [name, className, what, why]) =>
    el(
      "a",
      { className: `banner ${className}`, href: `#/providers/${name}` },
      el("strong", {}, `${name} ${what}`),
      el("span", { className: "clipped" }, why),
    );
  const view = redrawn(
    () => site.providers.flatMap(troubles),
    (all) => [
      ...all.slice(0, MOST).map(line),
      all.length > MOST &&
        el(
          "a",
          { className: "banner fault", href: "#/providers" },
          `and ${all.length - MOST} more`,
        ),
    ],
  );
  view.element.role = "alert";
  return view;
}

/** @param {Site} site */
function forces(site) {
  const [count, list] = [
    el("a", { href: "#/channels/forced" }),
    el("span", { className: "chips" }),
  ];
  const element = el(
    "section",
    { className: "banner loud forced", ariaLabel: "Forces" },
    count,
    list,
  );
  const chips = new Rows(list, (name) => {
    const release = () =>
      attempt(() => call("DELETE", at`channels/${name}/force`).finally(site.poll));
    const [text, undo] = [el("span"), button("Release", release, { ariaLabel: `Release ${name}` })];
    const update = () => {
      const { force, unit = "" } = site.forces.get(name) ?? {};
      const left = force?.remaining_ms ? ` for ${remaining(force.remaining_ms)}` : "";
      setText(text, `${name} = ${reading(force?.value ?? null, unit)}${left}`);
    };
    return { element: el("span", {}, text, site.may("operator") && undo), update };
  });
  const update = () => {
    element.hidden = site.forces.size === 0;
    setText(count, `${counted(site.forces.size, "channel")} forced`);
    chips.show([...site.forces.keys()].slice(0, MOST));
  };
  return { element, update };
}

/** @param {Site} site */
function simulated(site) {
  const text = "This site runs on simulated devices.";
  return redrawn(
    () => site.scan?.simulated,
    (is) => [is && el("a", { className: "banner simulated", href: "#/simulation" }, text)],
  );
}
