// Builds elements. Strings only ever become text, so nothing from a plugin can become markup.

/** @typedef {Node | string | false | null | undefined} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {Child[]} children
 */
export function el(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  fill(element, ...children);
  return /** @type {HTMLElementTagNameMap[Tag]} */ (element);
}

/** @param {Element} element @param {Child[]} children */
export function fill(element, ...children) {
  element.replaceChildren(
    ...children.filter((child) => typeof child === "string" || child instanceof Node),
  );
}

/**
 * @param {string} text
 * @param {() => unknown} onclick
 * @param {Partial<HTMLButtonElement>} properties
 */
export const button = (text, onclick, properties = {}) =>
  el("button", { type: "button", onclick, ...properties }, text);

export const note = (/** @type {Child[]} */ ...text) => el("p", { className: "note" }, ...text);

/** @param {string} title @param {Child[]} children */
export const panel = (title, ...children) =>
  el("section", { className: "panel" }, el("h2", {}, title), ...children);

/**
 * A cell's heading goes with it, for narrow screens that stack the cells.
 * @param {string[]} headings
 * @param {Child[]} cells
 */
export function tableRow(headings, ...cells) {
  const row = el("tr", {}, ...cells.map((cell) => el("td", {}, cell)));
  headings.forEach((heading, index) => (row.cells[index].dataset.heading = heading));
  return row;
}

/** @param {string} className @param {string[]} headings @param {HTMLTableSectionElement} body */
export function table(className, headings, body) {
  const cells = headings.map((heading) => el("th", { scope: "col" }, heading));
  return el("table", { className }, el("thead", {}, el("tr", {}, ...cells)), body);
}

/** @param {[string, Child][]} entries */
export const facts = (entries) =>
  el("dl", {}, ...entries.flatMap(([term, detail]) => [el("dt", {}, term), el("dd", {}, detail)]));

/** Touches nothing if nothing has changed. @param {HTMLElement} element @param {string} text */
export function setText(element, text, className = element.className) {
  if (element.textContent !== text) element.textContent = text;
  if (element.className !== className) element.className = className;
}

/**
 * A view that is built afresh whenever its data has changed.
 * @template Data
 * @param {() => Data} read
 * @param {(data: Data) => Child[]} build
 * @returns {Required<View>}
 */
export function redrawn(read, build) {
  const element = el("div");
  let shown = "";
  const update = () => {
    const data = read();
    const json = JSON.stringify([data]);
    if (json !== shown) fill(element, ...build(data));
    shown = json;
  };
  return { element, update };
}

/** Keeps a view for each name in `parent`. Views that stay are left alone, and keep the focus. */
export class Rows {
  /** @type {Map<string, View>} */
  #views = new Map();

  /** @param {HTMLElement} parent @param {(name: string) => View} make */
  constructor(parent, make) {
    this.parent = parent;
    this.make = make;
  }

  /** @param {string[]} names */
  show(names) {
    const before = this.#views;
    this.#views = new Map(names.map((name) => [name, before.get(name) ?? this.make(name)]));
    before.forEach((view, name) => this.#views.has(name) || view.element.remove());
    let next = this.parent.firstElementChild;
    for (const view of this.#views.values()) {
      if (view.element === next) next = next.nextElementSibling;
      else this.parent.insertBefore(view.element, next);
      view.update?.();
    }
  }
}
