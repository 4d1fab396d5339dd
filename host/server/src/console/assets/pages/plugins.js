// The plugins that the site could use: uploading and removing them, and making providers of them.

/** @import { Site } from "../site.js" */
import { at, call, get, send } from "../api.js";
import { attempt, confirm, loaded, openDialog, tell } from "../dialogs.js";
import { button, el, facts, note, panel, table, tableRow } from "../dom.js";
import { schemaForm } from "../form/form.js";
import { outcome } from "../format.js";

const HEADINGS = ["Plugin", "Summary", "Source", "Signed by", ""];

/** @param {Site} site @returns {View} */
export function pluginsPage(site) {
  const admin = site.mayEverywhere("admin");
  const row = (/** @type {IoPlugin} */ { id, version, author, summary, source, signer }) =>
    tableRow(
      HEADINGS,
      el(
        "div",
        {},
        el("span", { className: "name" }, id),
        el("small", {}, `${version} · ${author}`),
      ),
      summary,
      source,
      signer ?? "–",
      admin &&
        el(
          "div",
          { className: "controls" },
          source !== "bundled" &&
            button("Remove…", () => remove(id), { ariaLabel: `Remove ${id}` }),
          button("Use…", () => openNewProvider(site, id), { ariaLabel: `Use ${id}` }),
        ),
    );
  const remove = async (/** @type {string} */ id) => {
    if (await confirm(`Remove ${id}?`, "Its file is deleted from the host.", "Remove")) {
      attempt(() => call("DELETE", at`plugins/${id}`).then(list.load));
    }
  };
  const list = loaded(async () => {
    /** @type {{ plugins: IoPlugin[], skipped: { source: string, reason: string }[] }} */
    const { plugins, skipped } = await get("plugins");
    return [
      table("stacked", HEADINGS, el("tbody", {}, ...plugins.map(row))),
      skipped.length > 0 &&
        panel("Skipped files", facts(skipped.map(({ source, reason }) => [source, reason]))),
    ];
  });
  return { element: el("div", {}, list.element, admin && uploadPanel(list.load)) };
}

/** @param {() => Promise<void>} refresh */
function uploadPanel(refresh) {
  const component = el("input", { type: "file", accept: ".wasm", required: true });
  const signature = el("input", { type: "file", accept: ".minisig" });
  const submit = el("button", { className: "primary" }, "Upload");
  const upload = async () => {
    const signed = new Uint8Array((await signature.files?.[0]?.slice(0, 8192).arrayBuffer()) ?? []);
    /** @type {Record<string, string>} */
    const headers =
      signed.length > 0 ? { "Dinrail-Signature": btoa(String.fromCharCode(...signed)) } : {};
    const reply = await send("plugins", { method: "POST", headers, body: component.files?.[0] });
    const { id } = await reply.json();
    form.reset();
    await refresh();
    return `${id} is installed. Providers take it up at the next reload.`;
  };
  const reload = async () => {
    const consequence =
      "The site file and the plugins are applied as they now are on the host's disk.";
    if (await confirm("Reload the site?", consequence, "Reload")) {
      attempt(async () => `Reloaded: ${outcome(await call("POST", "site/reload"))}.`);
    }
  };
  const fields = [el("label", {}, "Component", component), el("label", {}, "Signature", signature)];
  const form = el(
    "form",
    { className: "inline" },
    ...fields,
    submit,
    button("Reload the site…", reload),
  );
  form.onsubmit = async (event) => {
    event.preventDefault();
    Object.assign(submit, { disabled: true, textContent: "Checking…" });
    await attempt(upload);
    Object.assign(submit, { disabled: false, textContent: "Upload" });
  };
  return panel("Upload", form);
}

/** @param {Site} site @param {string} plugin */
function openNewProvider(site, plugin) {
  const name = el("input", { value: plugin });
  const submit = async (/** @type {JsonObject} */ config) => {
    if (!name.value || site.providers.some((provider) => provider.name === name.value)) {
      throw new Error("Choose a name that no provider has.");
    }
    tell(`Saved: ${outcome(await call("PUT", at`providers/${name.value}`, { plugin, config }))}.`);
    dialog.close();
    location.hash = `#/providers/${name.value}`;
  };
  const form = loaded(async () => {
    const { schema, defaults } = await get(at`plugins/${plugin}`);
    return [schemaForm({ schema, defaults, verb: "Add the provider", submit, pointer: "/config" })];
  });
  const dialog = openDialog(
    `A new provider of ${plugin}`,
    note("It gets no grants here. Give those in the site file, or with dinrail add."),
    el("label", {}, "Provider name", name),
    form.element,
  );
}
