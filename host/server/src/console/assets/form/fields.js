// Draws the fields of a value, and edits that value in place. What it does not draw, it keeps.

/** @import { Child } from "../dom.js" */
/** @import { Shape } from "./schema.js" */
import { button, el, fill } from "../dom.js";
import { inputFor } from "./inputs.js";
import { isObject, member, shapeOf } from "./schema.js";

/**
 * One place in the value.
 * @typedef {object} Slot
 * @property {string} title
 * @property {string} pointer
 * @property {Shape} shape
 * @property {() => Json | undefined} get
 * @property {(value: Json | undefined) => void} set
 */

let nextId = 0;

export class Fields {
  /** @type {Problem[]} */
  problems = [];
  /** @type {Set<string>} The pointers of the groups that are unfolded. */
  unfolded = new Set();

  /** @param {Json} schema @param {(focus: string) => void} redraw */
  constructor(schema, redraw) {
    this.schema = schema;
    this.redraw = redraw;
  }

  /** A group's members, or else its one field. @param {Slot} slot @returns {Child[]} */
  inside(slot) {
    if (slot.shape.kind === "object") return this.#members(slot).map((each) => this.#field(each));
    return slot.shape.kind === "array" ? this.#entries(slot) : [this.#field(slot)];
  }

  /** @param {Slot} slot @param {Child} [remove] */
  #field(slot, remove) {
    if (slot.shape.kind === "object" || slot.shape.kind === "array")
      return this.#group(slot, remove);
    const id = `field-${nextId++}`;
    const wrong = this.#problemsWithin(slot.pointer).map(({ message }) => message);
    const input = inputFor(slot.shape, slot.get(), slot.set);
    Object.assign(input, { id, ariaInvalid: String(wrong.length > 0) });
    input.dataset.pointer = slot.pointer;
    input.setAttribute("aria-describedby", `${id}-error ${id}-help`);
    return el(
      "div",
      { className: "field" },
      el("label", { htmlFor: id }, slot.title),
      el("div", { className: "controls" }, input, remove),
      el("p", { className: "error", id: `${id}-error` }, wrong.join("\n")),
      el("small", { id: `${id}-help` }, slot.shape.help),
    );
  }

  /** Its fields are drawn only once it is unfolded: a schema may hold itself. @param {Slot} slot @param {Child} remove */
  #group(slot, remove) {
    const [value, problems] = [
      slot.get() ?? slot.shape.fallback,
      this.#problemsWithin(slot.pointer),
    ];
    const own = problems.filter(({ pointer }) => pointer === slot.pointer);
    const plain = Object.values(value ?? {}).filter((each) => typeof each === "string");
    const gist = Array.isArray(value) ? `${value.length} in all` : plain.join(" · ");
    const [summary, content] = [el("summary", {}, slot.title, el("small", {}, gist)), el("div")];
    summary.dataset.pointer = slot.pointer;
    const group = el(
      "details",
      { open: problems.length > 0 || this.unfolded.has(slot.pointer) },
      summary,
      content,
    );
    const error = el("p", { className: "error" }, own.map(({ message }) => message).join("\n"));
    group.ontoggle = () => {
      this.unfolded[group.open ? "add" : "delete"](slot.pointer);
      if (group.open && !content.firstChild) draw();
    };
    const draw = () =>
      fill(content, el("small", {}, slot.shape.help), error, ...this.inside(slot), remove);
    if (group.open) draw();
    return group;
  }

  /** Those that it must have come first. @param {Slot} slot @returns {Slot[]} */
  #members({ shape, pointer, get, set }) {
    const optional = (/** @type {string} */ key) => Number(!shape.required.includes(key));
    const keys = Object.keys(shape.properties).sort(
      (one, other) => optional(one) - optional(other),
    );
    return keys.map((key) => {
      const own = shapeOf(member(shape.properties, key), this.schema);
      return {
        title: key,
        pointer: `${pointer}/${key.replaceAll("~", "~0").replaceAll("/", "~1")}`,
        shape: { ...own, fallback: member(shape.fallback, key) ?? own.fallback },
        get: () => member(get(), key),
        set(value) {
          const before = get();
          const after = { ...(isObject(before) ? before : {}), [key]: value ?? null };
          if (value === undefined) delete after[key];
          set(after);
        },
      };
    });
  }

  /** A list replaces its default, so the first edit starts from a copy of that. @param {Slot} slot */
  #entries({ title, shape, pointer, get, set }) {
    const list = () => [get(), shape.fallback, []].find((each) => Array.isArray(each)) ?? [];
    const entryShape = shapeOf(shape.items, this.schema);
    const entry = (/** @type {Json} */ _, /** @type {number} */ index) => {
      const remove = () => {
        set(list().toSpliced(index, 1));
        this.unfolded.delete(`${pointer}/${index}`);
        this.problems = [];
        this.redraw(pointer);
      };
      /** @type {Slot} */
      const slot = {
        title: `${title} ${index + 1}`,
        pointer: `${pointer}/${index}`,
        shape: entryShape,
        get: () => list()[index],
        set: (value) => set(list().with(index, value ?? "")),
      };
      return this.#field(slot, button("Remove", remove, { ariaLabel: `Remove ${slot.title}` }));
    };
    const add = () => {
      const added = `${pointer}/${list().length}`;
      const blanks = { object: {}, array: [], boolean: false, choice: entryShape.choices[0] };
      set([...list(), member(blanks, entryShape.kind) ?? ""]);
      this.unfolded.add(added);
      this.redraw(added);
    };
    return [...list().map(entry), button("Add", add, { ariaLabel: `Add to ${title}` })];
  }

  /** @param {string} start */
  #problemsWithin(start) {
    return this.problems.filter(
      ({ pointer }) => pointer === start || pointer?.startsWith(`${start}/`),
    );
  }
}
