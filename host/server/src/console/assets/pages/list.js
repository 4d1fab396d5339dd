// A table of any length, of which one filtered page is on the screen.

/** @import { Child } from "../dom.js" */
import { Rows, button, el, setText, table } from "../dom.js";

const PAGE = 100;

/**
 * @template {{ name: string, label: string }} Entry
 * @param {object} parts
 * @param {string[]} parts.headings
 * @param {() => Entry[]} parts.entries
 * @param {(name: string) => View} parts.row
 * @param {Child} [parts.tools]
 * @returns {Required<View>}
 */
export function pagedList({ headings, entries, row, tools }) {
  let first = 0;
  const turnTo = (/** @type {number} */ index) => {
    first = index;
    update();
  };
  const search = el("input", { type: "search", placeholder: "Filter", ariaLabel: "Filter" });
  search.oninput = () => turnTo(0);
  const back = button("‹", () => turnTo(Math.max(0, first - PAGE)), { ariaLabel: "Previous page" });
  const forth = button("›", () => turnTo(first + PAGE), { ariaLabel: "Next page" });
  const [count, body] = [el("span"), el("tbody")];
  const rows = new Rows(body, row);

  const update = () => {
    const words = search.value.trim().toLowerCase();
    const fits = (/** @type {Entry} */ { name, label }) =>
      !words || `${name} ${label}`.toLowerCase().includes(words);
    const found = entries().filter(fits);
    while (first > 0 && first >= found.length) first -= PAGE;
    const shown = found.slice(first, first + PAGE);
    rows.show(shown.map(({ name }) => name));
    back.hidden = forth.hidden = found.length <= PAGE;
    back.disabled = first === 0;
    forth.disabled = first + PAGE >= found.length;
    const range = `${first + 1}–${first + shown.length} of ${found.length.toLocaleString("en")}`;
    setText(count, found.length > PAGE ? range : `${found.length || "none"} shown`);
  };
  const pager = el("div", { className: "pager" }, count, back, forth);
  const toolbar = el("div", { className: "toolbar" }, search, tools, pager);
  return { element: el("div", {}, toolbar, table("signals", headings, body)), update };
}

/** Shows what the host says, never what was asked for. @param {string} name @param {(on: boolean) => unknown} set */
export function toggle(name, set) {
  const properties = { className: "switch", role: "switch", ariaLabel: name };
  const element = button("", () => set(element.ariaChecked !== "true"), properties);
  return element;
}
