// Cards: who may charge, their saved preferences, and cards that were refused.

import { addCard, day, importFile, lastDay, lastMoment, makeDriver, passOn, replaceCard, usually } from "./card_forms.js";
import { at, get, isAdmin, send } from "./lib/api.js";
import { ask, tell } from "./lib/dialog.js";
import { $, h } from "./lib/dom.js";
import * as f from "./lib/format.js";
import { paged } from "./lib/paging.js";
import { acting, badge, button, chargerLink, empty, section, table, toast } from "./lib/parts.js";

const reload = (message) => {
  toast(message);
  return Promise.all([list.load(), loadRefused()]);
};

const add = (tag) => addCard({ tag, done: reload });

function edit(tag) {
  const end = lastDay(tag);
  ask({
    title: `Edit ${tag.id}`,
    fields: [
      !tag.driver && { name: "name", label: "Driver", value: tag.name, hint: "Shown on statements from now on. For somebody else, pass the card on." },
      end,
      ...usually(tag).map((field) => ({ ...field, advanced: false })),
    ],
    confirm: "Save",
    submit: ({ name = tag.driver ? undefined : "", ends, departure = null, stay = null, energy_kwh = null }) =>
      send("PATCH", at`/tags/${tag.id}`, { name, departure, stay, energy_kwh, ...(ends !== end.value && { ends: ends ?? null }) }),
    done: () => reload(`${tag.id} is saved.`),
  });
}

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

function more(tag) {
  const choice = (text, meaning, action) => [
    button(text, () => {
      document.querySelector("dialog").close();
      return action(tag, reload);
    }, { kind: "" }),
    h("span", { class: "muted" }, meaning),
  ];
  const added = tag.source !== "guest";
  tell(tag.name ? `${tag.id}, ${tag.name}` : tag.id, h("div", { class: "choices" },
    added && !tag.driver && choice("Make a driver", "The same person, with a group and invoices.", makeDriver),
    added && choice("Pass on", "Somebody else gets this card.", passOn),
    added && choice("Replace", "It is lost or broken.", replaceCard),
    tag.source !== "site.toml" && choice("Remove", "Forget this card.", remove)));
}

function actions(tag) {
  const act = (text, action) => button(text, () => action(tag), { label: `${text} ${tag.id}` });
  return h("div", { class: "row" },
    tag.source === "guest" ? act("Add", add) : act("Edit", edit), act("PIN", setPin),
    act(tag.blocked ? "Unblock" : "Block", toggle), act("More", more));
}

function holder({ driver, name, earlier_holders: [last] }) {
  return [
    driver ? h("a", { href: `/console/people?${new URLSearchParams({ q: name })}` }, name) : name || f.NONE,
    last && h("small", null, `${last.name} until ${day(last.until)}`),
  ];
}

function state(tag) {
  if (tag.blocked) return badge("bad", "× Blocked");
  const until = tag.ends && h("small", null, `${tag.ended ? "on" : "until"} ${day(lastMoment(tag))}`);
  if (tag.ended) return [badge("warn", "× Ended"), until];
  return [tag.source === "guest" ? badge("plain", "Guest") : badge("good", "✓ Allowed"), until];
}

const habits = (tag) => [
  tag.energy_kwh && f.kwh(tag.energy_kwh), tag.departure && `by ${tag.departure}`, tag.stay && `within ${tag.stay}`,
].filter(Boolean).join(" ") || f.NONE;

const COLUMNS = [
  ["Card", (tag) => [
    h("a", { href: `/console/sessions?${new URLSearchParams({ tag: tag.id })}` }, tag.id),
    tag.kind === "car" && h("small", null, "A car, by Autocharge"), tag.source === "site.toml" && h("small", null, "From site.toml"),
  ]],
  ["Driver", holder, "person"],
  ["State", state, "tight"],
  ["Usually", habits, "minor"],
  ["PIN", (tag) => (tag.has_pin ? "Set" : f.NONE), "minor"],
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
  ? empty("No card matches")
  : empty("No cards yet", "Add or import them, or hold a card to a charger: a refused card appears on this page.");

const list = paged(
  $("tags"),
  (cursor) => get("/tags", { q: $("search").value.trim(), limit: 50, cursor }),
  (tags) => (tags.length ? table("Cards", COLUMNS, tags, (tag) => tag.id) : nothing()),
);

const loadRefused = section($("refused"), async () => {
  const { items } = await get("/refused-tags", { limit: 10 });
  $("refused-card").hidden = items.length === 0;
  return table("Refused cards", REFUSED, items, (card) => card.id);
});

$("search").value = new URLSearchParams(location.search).get("q") ?? "";
$("search").oninput = list.restart;
if (isAdmin) {
  $("add").onclick = acting(() => add());
  $("import").onclick = () => importFile(reload);
}
list.load();
loadRefused();
// Someone may walk to a charger with a new card, and come back.
setInterval(() => document.hidden || loadRefused(), 5000);
