// Questions to the operator, and word of how a request went.

/** @import { Child } from "./dom.js" */
import { button, el, fill } from "./dom.js";

const NEWS_MS = 5000;

/** Shows `content` over the page until it is closed. @param {string} title @param {Child[]} content */
export function openDialog(title, ...content) {
  const close = button("✕", () => dialog.close(), { className: "plain", ariaLabel: "Close" });
  const dialog = el(
    "dialog",
    { ariaLabel: title },
    el("header", {}, el("h2", {}, title), close),
    ...content,
  );
  dialog.addEventListener("close", () => dialog.remove());
  document.body.appendChild(dialog).showModal();
  return dialog;
}

/**
 * @param {string} question
 * @param {string} consequence
 * @param {string} verb
 * @returns {Promise<boolean>}
 */
export function confirm(question, consequence, verb) {
  const answers = el(
    "div",
    { className: "buttons" },
    button(verb, () => dialog.close("yes"), { className: "primary" }),
    button("Cancel", () => dialog.close()),
  );
  const dialog = openDialog(question, el("p", {}, consequence), answers);
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}

export const messageOf = (/** @type {unknown} */ error) =>
  error instanceof Error ? error.message : String(error);

export const toast = el("div", { className: "toast", role: "status" });

/** Good news goes by itself; a refusal stays until it is dismissed. @param {string} text */
export function tell(text, refusal = false) {
  const dismiss = button("✕", () => message.remove(), { className: "plain", ariaLabel: "Dismiss" });
  const message = el("p", { className: refusal ? "refusal" : "" }, el("span", {}, text), dismiss);
  fill(toast, message);
  if (!refusal) setTimeout(() => message.remove(), NEWS_MS);
}

/** Tells what `request` says of its outcome, or why it failed. @param {() => Promise<unknown>} request */
export async function attempt(request) {
  try {
    const news = await request();
    if (typeof news === "string") tell(news);
    else fill(toast);
  } catch (error) {
    tell(messageOf(error), true);
  }
}

/**
 * A place for a view that needs an answer from the host first.
 * @param {() => Promise<Child[]>} build
 */
export function loaded(build) {
  const element = el("div", {}, el("p", { className: "note" }, "Loading…"));
  const load = () =>
    build().then(
      (children) => fill(element, ...children),
      (error) =>
        fill(element, el("p", { className: "error" }, messageOf(error)), button("Try again", load)),
    );
  load();
  return { element, load };
}
