// Prices or fees by time of day: their table, and their editor.

import { h } from "../lib/dom.js";
import * as f from "../lib/format.js";
import { table } from "../lib/parts.js";

const WEEK = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
const DAYS = new Map([
  [WEEK.join(), "Every day"],
  [WEEK.slice(0, 5).join(), "Mon to Fri"],
  [WEEK.slice(5).join(), "Sat and Sun"],
  ...WEEK.map((day) => [day, f.words(day)]),
]);
const daysText = (days = WEEK) => DAYS.get(days.join()) ?? days.map(f.words).join(", ");

export const ratesTable = (label, rates, ...columns) =>
  h("div", { class: "stacked" },
    table(label, [["Days", ({ days }) => daysText(days)], ["From", (rate) => rate.from.slice(0, 5)], ...columns], rates));

/** Gives an `editor` for a field. A rate keeps the keys that have no control. */
export const ratesEditor = (noun, fresh) => (given) => {
  const list = h("div", { class: "rates" });
  const readers = new WeakMap();
  const changed = () => node.dispatchEvent(new Event("input", { bubbles: true }));
  const add = (rate) => {
    const own = (rate.days ?? WEEK).join();
    const days = h("select", null, [...new Set([...DAYS.keys(), own])]
      .map((value) => h("option", { value, selected: value === own }, daysText(value.split(",")))));
    const from = h("input", { type: "time", required: true, value: rate.from?.slice(0, 5) });
    const price = h("input", { type: "number", step: "any", required: true, value: rate.price });
    const remove = () => {
      row.remove();
      changed();
    };
    const row = h("div", { class: "rate" },
      h("label", null, "Days", days), h("label", null, "From", from), h("label", null, f.words(noun), price),
      h("button", { type: "button", "aria-label": `Remove this ${noun}`, onclick: remove }, "×"));
    readers.set(row, () => ({ ...rate, from: from.value, price: price.valueAsNumber, days: days.value.split(",") }));
    list.append(row);
    return from;
  };
  const more = h("button", { type: "button", class: "small", onclick: () => add({}).focus() }, `Add a ${noun}`);
  const node = h("div", { class: "rates" }, list, h("div", null, more));
  (given ?? fresh).forEach(add);
  return { node, read: () => (list.children.length ? [...list.children].map((row) => readers.get(row)()) : undefined) };
};
