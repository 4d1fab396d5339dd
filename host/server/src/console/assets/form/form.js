// A form drawn from a JSON Schema, with the host's validation errors beside their fields.

import { Failure } from "../api.js";
import { messageOf } from "../dialogs.js";
import { el, fill, note } from "../dom.js";
import { Fields } from "./fields.js";
import { shapeOf } from "./schema.js";

/**
 * @param {object} parts
 * @param {Json} parts.schema
 * @param {Json} [parts.defaults]
 * @param {JsonObject} [parts.value]
 * @param {string} [parts.pointer] Where the value is in what `submit` sends.
 * @param {string} parts.verb
 * @param {(value: JsonObject) => Promise<void>} parts.submit
 * @param {Node[]} [parts.buttons]
 */
export function schemaForm({
  schema,
  defaults,
  value = {},
  pointer = "",
  verb,
  submit,
  buttons = [],
}) {
  const [body, verdict] = [el("div"), el("p", { className: "error", role: "alert" })];
  const go = el("button", { className: "primary" }, verb);
  const root = {
    title: "JSON",
    pointer,
    shape: { ...shapeOf(schema, schema), fallback: defaults },
    get: () => value,
    set: (/** @type {Json | undefined} */ edited) =>
      (value = /** @type {JsonObject} */ (edited ?? {})),
  };
  const redraw = (/** @type {string | null | undefined} */ focus) => {
    const drawn = fields.inside(root);
    fill(body, ...drawn, drawn.length === 0 && note("There is nothing to fill in."));
    const wanted =
      typeof focus === "string" && body.querySelector(`[data-pointer="${CSS.escape(focus)}"]`);
    if (wanted instanceof HTMLElement) wanted.focus();
  };
  const fields = new Fields(schema, redraw);
  redraw(null);

  const form = el("form", {}, body, verdict, el("div", { className: "buttons" }, go, ...buttons));
  form.onsubmit = async (event) => {
    event.preventDefault();
    [go.disabled, verdict.textContent, fields.problems] = [true, "", []];
    try {
      await submit(value);
    } catch (error) {
      fields.problems = error instanceof Failure ? error.problems : [];
      const placed = fields.problems.length > 0 && fields.problems.every(({ pointer }) => pointer);
      const brief = fields.problems.map(
        ({ pointer, message }) => `${pointer?.slice(1)}: ${message}`,
      );
      verdict.textContent = placed
        ? ["Nothing was changed.", ...brief].join("\n")
        : messageOf(error);
    }
    go.disabled = false;
    redraw(fields.problems[0]?.pointer);
  };
  return form;
}
