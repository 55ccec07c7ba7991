// Tags: who may charge, their saved preferences, and cards that were refused.

import { at, get, isAdmin, send, upload } from "./lib/api.js";
import { ask } from "./lib/dialog.js";
import { $, h } from "./lib/dom.js";
import * as f from "./lib/format.js";
import { paged } from "./lib/paging.js";
import { badge, button, chargerLink, empty, section, table, toast } from "./lib/parts.js";

const reload = (message) => {
  toast(message);
  return Promise.all([list.load(), loadRefused()]);
};

const details = (tag) => [
  { name: "name", label: "Driver", value: tag.name, hint: "Shown on statements." },
  { name: "departure", label: "Usually leaves at", type: "time", value: tag.departure },
  { name: "stay", label: "Or usually stays for", value: tag.stay, hint: "Such as 8h or 90m." },
  { name: "energy_kwh", label: "Usually needs (kWh)", type: "number", step: "any", min: 0, value: tag.energy_kwh },
];

const add = (tag = {}) => ask({
  title: "Add a tag",
  fields: [{ name: "id", label: "Tag", value: tag.id, required: true, hint: "The id that the card gives the charger." }, ...details(tag)],
  confirm: "Add",
  submit: (values) => send("POST", "/tags", values),
  done: ({ id }) => reload(`${id} can charge now.`),
});

const edit = (tag) => ask({
  title: `Edit ${tag.id}`,
  fields: details(tag),
  confirm: "Save",
  submit: ({ name = "", departure = null, stay = null, energy_kwh = null }) =>
    send("PATCH", at`/tags/${tag.id}`, { name, departure, stay, energy_kwh }),
  done: () => reload(`${tag.id} is saved.`),
});

const setPin = (tag) => ask({
  title: `PIN of ${tag.id}`,
  text: "With it, the driver opens their session on the bay's page.",
  fields: [{ name: "pin", label: "New PIN", type: "password", autocomplete: "new-password", inputmode: "numeric",
    pattern: "[0-9]{4,12}", required: !tag.has_pin, hint: `4 to 12 digits.${tag.has_pin ? " Leave empty to remove the PIN." : ""}` }],
  confirm: "Save",
  submit: ({ pin = null }) => send("PUT", at`/tags/${tag.id}/pin`, { pin }),
  done: (saved) => reload(saved.has_pin ? "The PIN is set." : "The PIN is removed."),
});

async function toggle({ id, blocked }) {
  await send("PATCH", at`/tags/${id}`, { blocked: !blocked });
  await reload(blocked ? `${id} can charge again.` : `${id} is blocked.`);
}

const remove = ({ id }) => ask({
  title: `Remove ${id}`,
  warning: "Its name, preferences and PIN are forgotten. Its sessions stay in the ledger.",
  confirm: "Remove",
  submit: () => send("DELETE", at`/tags/${id}`),
  done: () => reload(`${id} is removed.`),
});

const importFile = () => ask({
  title: "Import tags",
  text: "A CSV file with a heading row, as Export writes it. Only the column id is required. A file with any fault changes nothing.",
  fields: [{ name: "file", label: "CSV file", type: "file", accept: ".csv,text/csv", required: true }],
  confirm: "Import",
  async submit({ file }) {
    const content = await file.arrayBuffer().catch(() => {
      throw new Error("The file has changed since you chose it. Choose it again.");
    });
    return upload("/tags.csv", content);
  },
  done: ({ created, changed, unchanged }) => reload(`Imported: ${created} new, ${changed} changed, ${unchanged} unchanged.`),
});

function actions(tag) {
  const act = (text, action) => button(text, () => action(tag), { label: `${text} ${tag.id}` });
  return h("div", { class: "row" },
    tag.source === "guest" ? act("Add", add) : act("Edit", edit), act("PIN", setPin),
    act(tag.blocked ? "Unblock" : "Block", toggle),
    tag.source !== "site.toml" && act("Remove", remove));
}

const habits = (tag) => [
  tag.energy_kwh && f.kwh(tag.energy_kwh), tag.departure && `by ${tag.departure}`, tag.stay && `within ${tag.stay}`,
].filter(Boolean).join(" ") || f.NONE;

const COLUMNS = [
  ["Tag", (tag) => h("a", { href: `/console/sessions?${new URLSearchParams({ tag: tag.id })}` }, tag.id)],
  ["Driver", (tag) => tag.name || f.NONE],
  ["State", (tag) => tag.blocked ? badge("bad", "× Blocked") : tag.source === "guest" ? badge("plain", "Guest") : badge("good", "✓ Allowed")],
  ["Usually", habits],
  ["PIN", (tag) => (tag.has_pin ? "Set" : f.NONE)],
  ["From", (tag) => ({ stored: "Console", guest: "Driver" })[tag.source] ?? tag.source],
  isAdmin && ["Actions", actions],
].filter(Boolean);

const REFUSED = [
  ["Card", (card) => card.id],
  ["Charger", (card) => chargerLink(card.charger)],
  ["Last tried", (card) => f.moment(card.at), "tight"],
  ["Tries", (card) => card.count, "number"],
  isAdmin && ["Actions", ({ id }) => h("div", { class: "row" },
    button("Add", () => add({ id }), { kind: "small primary", label: `Add ${id}` }))],
].filter(Boolean);

const nothing = () => $("search").value
  ? empty("No tag matches")
  : empty("No tags yet", "Add or import them, or hold a card to a charger: a refused card appears on this page.");

const list = paged(
  $("tags"),
  (cursor) => get("/tags", { q: $("search").value.trim(), limit: 50, cursor }),
  (tags) => (tags.length ? table("Tags", COLUMNS, tags, (tag) => tag.id) : nothing()),
);

const loadRefused = section($("refused"), async () => {
  const { items } = await get("/refused-tags", { limit: 10 });
  $("refused-card").hidden = items.length === 0;
  return table("Refused cards", REFUSED, items, (card) => card.id);
});

$("search").oninput = list.restart;
if (isAdmin) {
  $("add").onclick = () => add();
  $("import").onclick = importFile;
}
list.load();
loadRefused();
// Someone may walk to a charger with a new card, and come back.
setInterval(() => document.hidden || loadRefused(), 5000);
