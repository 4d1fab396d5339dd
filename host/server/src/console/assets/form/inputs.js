// The control for one value. Left empty, the value is left out, and takes its default.
//
// What does not parse is sent as text: the plugin judges it, and its error comes back to the field.

/** @import { Shape } from "./schema.js" */
import { el } from "../dom.js";

const spell = (/** @type {Json | undefined} */ value) =>
  typeof value === "string" ? value : (JSON.stringify(value) ?? "");

/**
 * @param {Shape} shape
 * @param {Json | undefined} value
 * @param {(value: Json | undefined) => void} set
 * @returns {HTMLElement}
 */
export function inputFor({ kind, choices, fallback, example }, value, set) {
  if (kind === "boolean") {
    const box = el("input", { type: "checkbox", checked: (value ?? fallback) === true });
    box.onchange = () => set(box.checked);
    return box;
  }
  if (kind === "choice") {
    const values = [undefined, ...new Set([...choices, value ?? choices[0]])];
    const unset = fallback === undefined ? "" : `default (${spell(fallback)})`;
    const select = el("select", {}, ...values.map((one) => new Option(spell(one) || unset)));
    select.selectedIndex = values.indexOf(value);
    select.onchange = () => set(values[select.selectedIndex]);
    return select;
  }
  const placeholder = spell(fallback) || (example === undefined ? "" : `such as ${spell(example)}`);
  const plain = kind === "string" || kind === "number";
  // A one-line input would drop the line ends that a device's command may have.
  const input = plain && !/[\r\n]/.test(spell(value)) ? el("input") : el("textarea", { rows: 2 });
  const asJson = input instanceof HTMLTextAreaElement;
  const text = asJson ? (JSON.stringify(value) ?? "") : spell(value);
  Object.assign(input, { value: text, placeholder, spellcheck: false, autocapitalize: "off" });
  input.oninput = () =>
    set(
      input.value === ""
        ? undefined
        : kind === "string" && !asJson
          ? input.value
          : parse(input.value),
    );
  return input;
}

/** @param {string} text @returns {Json} */
function parse(text) {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}
