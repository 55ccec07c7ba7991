// Small pieces that every page is made of.

import { $, h, show } from "./dom.js";

export const badge = (tone, text) => h("span", { class: `badge ${tone}` }, text);
export const notice = (tone, ...text) => h("p", { class: `notice ${tone}` }, text);
export const empty = (title, ...advice) => h("div", { class: "empty" }, h("strong", null, title), advice);
export const chargerPage = (id) => `/console/charger?${new URLSearchParams({ id })}`;
export const chargerLink = (id, text = id) => h("a", { href: chargerPage(id) }, text);

export const facts = (pairs) =>
  h("dl", { class: "facts" }, pairs.filter((pair) => pair && pair[1] != null && pair[1] !== "")
    .map(([name, value]) => [h("dt", null, name), h("dd", null, value)]));

export const figure = (name, value, note) =>
  h("div", { class: "card" },
    h("dt", null, name), h("dd", { class: "value" }, value), h("dd", { class: "note" }, note));

/** A column is [heading, cell of an item, class]. The heading "Actions" is for screen readers. */
export function table(label, columns, items, key) {
  const heading = ([name, , kind]) =>
    h("th", { scope: "col", class: kind }, h("span", { class: name === "Actions" && "visually-hidden" }, name));
  const row = (item) =>
    h("tr", { "data-key": key?.(item) }, columns.map(([name, cell, kind]) => h("td", { class: kind, "data-label": name }, cell(item))));
  return h("div", { class: "scroll", "data-key": "table" },
    h("table", { "aria-label": label },
      h("thead", null, h("tr", null, columns.map(heading))), h("tbody", null, items.map(row))));
}

let fading;
export function toast(text, tone = "") {
  show($("toast"), notice(tone, text));
  clearTimeout(fading);
  fading = setTimeout(() => show($("toast")), tone === "bad" ? 15000 : 6000);
}

/** A click handler that runs once at a time and reports a failure. The button keeps its focus. */
export const acting = (action) => async ({ currentTarget: control }) => {
  if (control.hasAttribute("aria-busy")) return;
  control.setAttribute("aria-busy", "true");
  try {
    await action();
  } catch (error) {
    toast(error.message, "bad");
  } finally {
    control.removeAttribute("aria-busy");
  }
};

export const button = (text, action, { kind = "small", label } = {}) =>
  h("button", { type: "button", class: kind, "aria-label": label, onclick: acting(action) }, text);

/** Fill `place` with what `draw` gives, or say why that failed and offer another try. */
export function section(place, draw) {
  let latest = 0;
  return async function load() {
    const mine = ++latest;
    let content;
    try {
      content = await draw();
    } catch (error) {
      content = h("p", { class: "notice bad", role: "alert", "data-key": "failure" },
        `This could not be loaded: ${error.message} `, button("Try again", load));
    }
    if (mine === latest) show(place, content);
  };
}
