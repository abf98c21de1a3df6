// Building blocks. Text only ever enters the page as text nodes, so no name in a catalogue can become markup.

import { get } from "./api.js";
import { count, plain, words } from "./format.js";

const PAGE_ROWS = 20;

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value != null && value !== false) node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const link = (href, ...children) => html("a", { href }, children);
export const prose = (text) => text.split(/`([^`]+)`/).map((part, place) => (place % 2 ? html("code", {}, part) : part));
export const warning = (content) => html("p", { class: "warning", role: "alert" }, typeof content === "string" ? prose(content) : content);
export const faint = (...children) => html("p", { class: "faint" }, children);
export const swatch = (colour) => html("span", { class: `swatch ${colour}` });
export const heading = (title, ...below) => html("hgroup", {}, html("h1", {}, title), html("p", {}, below));
export const section = (title, ...children) => html("section", {}, title && html("h2", {}, title), children);
export const folded = (title, ...children) => section(null, html("details", {}, html("summary", {}, title), children));
export const beside = (figure, ...children) => html("div", { class: "beside" }, figure, html("div", {}, children));
export const joined = (items, separator = ", ") => items.flatMap((item, place) => (place ? [separator, item] : [item]));

export const tiles = (entries) =>
  html("div", { class: "tiles" }, entries.map(([label, value]) =>
    html("div", {}, html("b", {}, typeof value === "number" ? count(value) : value), label)));

// Names and values, with the units and descriptions of any columns that are given. Nulls are left out.
export function facts(values, columns = []) {
  return html("dl", {}, Object.entries(values).filter(([, value]) => value != null).map(([name, value]) => {
    const column = columns.find((each) => each.name === name);
    return html("div", { title: column?.description },
      html("dt", {}, column ? name : words(name)), html("dd", {}, plain(value, name), column?.unit && ` ${column.unit.replace(/^(?=\d)/, "× ")}`));
  }));
}

// A column is {name, unit, description, kind, cell}, of which it needs only the name.
export function table(columns, rows, keyOf = () => null) {
  const kinds = columns.map((column) =>
    column.kind ?? (rows.some((row) => typeof row[column.name] === "number") ? "number" : null));
  const head = columns.map((column, place) =>
    html("th", { class: kinds[place], title: column.description }, column.name, html("small", {}, column.unit)));
  const body = rows.map((row) => html("tr", { "data-key": keyOf(row) }, columns.map((column, place) =>
    html("td", { class: kinds[place] }, column.cell ? column.cell(row) : plain(row[column.name], column.name)))));
  return html("div", { class: "scroll" }, html("table", {}, html("thead", {}, html("tr", {}, head)), html("tbody", {}, body)));
}

export async function pagedTable(columns, path, parameters = {}) {
  const box = html("div");
  const { limits } = await get([]);
  const limit = Math.min(PAGE_ROWS, limits.max_rows);
  async function show(cursors) {
    try {
      const page = await get(path, { ...parameters, limit, cursor: cursors.at(-1) });
      const first = cursors.length * limit;
      box.replaceChildren(table(columns, page.items), html("div", { class: "controls", hidden: page.items.length > 0 && !first && !page.next },
        html("button", { disabled: !first, click: () => show(cursors.slice(0, -1)) }, "Previous"),
        html("button", { disabled: !page.next, click: () => show([...cursors, page.next]) }, "Next"),
        html("span", { class: "faint" },
          page.items.length ? `Rows ${count(first + 1)} to ${count(first + page.items.length)}` : "No rows")));
    } catch (error) {
      box.replaceChildren(warning(error.message), html("button", { click: () => location.reload() }, "Reload"));
    }
  }
  await show([]);
  return box;
}
