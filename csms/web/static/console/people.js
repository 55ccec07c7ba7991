// Drivers, and the groups that set their price and priority.

import { addCard, day, groupField, importFile } from "./card_forms.js";
import { driverData } from "./driver_data.js";
import { all, at, get, isAdmin, send } from "./lib/api.js";
import { ask } from "./lib/dialog.js";
import { $, h, show } from "./lib/dom.js";
import * as f from "./lib/format.js";
import { paged } from "./lib/paging.js";
import { badge, button, empty, section, table, toast } from "./lib/parts.js";

const { currency } = document.querySelector("main").dataset;
const LEFT = "/left";
let groups = [], languages = {};

const load = () => loadGroups().then(list.load);
const reload = (message) => {
  toast(message);
  return load();
};
const link = (page, query, text, more) => h("a", { href: `/console/${page}?${new URLSearchParams(query)}`, ...more }, text);

const editDriver = (driver = {}) => ask({
  title: driver.left_at ? `Bring back ${driver.name}` : driver.id ? `Edit ${driver.name}` : "Add a driver",
  text: driver.id && !driver.left_at && "For somebody else, add a new driver and pass the card on. Then each keeps their own charges.",
  fields: [
    { name: "name", label: "Name", value: driver.name, required: true, maxlength: 128, readonly: Boolean(driver.left_at) },
    { name: "email", label: "E-mail", type: "email", value: driver.email, hint: "Invoices and sign-in links are sent there. A new address signs their phones out." },
    { name: "address", label: "Postal address", type: "textarea", rows: 3, value: driver.address, hint: "Printed on invoices." },
    groupField(groups, driver.group),
    { name: "language", label: "Language", value: driver.language ?? "", hint: "Of their e-mails and new invoices. They can change it themselves.",
      options: [["", "The site's"], ...Object.entries({ ...(driver.language && { [driver.language]: driver.language }), ...languages })] },
  ],
  confirm: driver.id ? "Save" : "Add",
  // The driver may have chosen a language since this list was loaded, so it is sent only if changed here.
  submit: ({ address = "", language = null, ...rest }) =>
    send(driver.id ? "PUT" : "POST", driver.id ? at`/drivers/${driver.id}` : "/drivers",
      { address, ...(language !== (driver.language ?? null) && { language }), ...rest }),
  done: ({ name, tags }) => reload(tags.length ? `${name} is saved.` : `${name} is saved. Now add a card for them.`),
});

const removeDriver = ({ id, name }) => ask({
  title: `Remove ${name}`,
  warning: "Their cards stop working, and can be given to somebody else. Their charges stay, and can still be invoiced.",
  confirm: "Remove",
  submit: () => send("DELETE", at`/drivers/${id}`),
  done: () => reload(`${name} is listed under “Have left”.`),
});

function pricing({ price, margin }) {
  if (price != null) return Number(price) === 0 ? "free" : "fixed";
  return margin == null ? "usual" : "margin";
}

const amount = (name, label, value, more) => ({ name, label: `${label} (${currency})`, type: "number", step: "any", min: 0, value, ...more });
const withFee = ({ fee }) => fee;

const editGroup = (group = {}) => ask({
  title: group.id ? `Edit ${group.name}` : "Add a group",
  text: "Amounts include tax. A change applies to sessions that begin after it.",
  fields: [
    { name: "name", label: "Name", value: group.name, required: true, maxlength: 128, hint: "Such as Staff, Residents or Pool cars." },
    { name: "pays", label: "Its drivers pay", value: pricing(group),
      options: [["usual", "The usual price"], ["free", "Nothing"], ["fixed", "A fixed price"], ["margin", "The cost and a margin"]],
      hint: "Those who pay nothing or a fixed price get an equal share of the power, and cannot buy a guarantee." },
    amount("price", "Price for a kWh", group.price, { required: true, when: ({ pays }) => pays === "fixed" }),
    amount("margin", "Margin on a kWh", group.margin, { required: true, when: ({ pays }) => pays === "margin" }),
    { name: "priority", label: "Priority", type: "number", min: 0, max: 1000, value: group.priority ?? 0,
      hint: "Usually 0. When power is short, a higher number charges first, and pays no more for it." },
    { name: "fee", label: "Charge a fee while a full car blocks a bay", type: "checkbox", value: Number(group.blocking_fee) > 0 },
    amount("blocking_fee", "Fee for an hour", Number(group.blocking_fee) || undefined, { required: true, when: withFee }),
    { name: "blocking_grace_minutes", label: "Free minutes after it is full", type: "number", min: 0, required: true,
      value: group.blocking_grace_minutes ?? 60, when: withFee },
    amount("blocking_fee_cap", "Most for one session", group.blocking_fee_cap, { hint: "Leave empty for no limit.", when: withFee }),
  ],
  confirm: group.id ? "Save" : "Add",
  submit: ({ pays, fee, ...terms }) =>
    send(group.id ? "PUT" : "POST", group.id ? at`/groups/${group.id}` : "/groups", pays === "free" ? { ...terms, price: 0 } : terms),
  done: ({ name }) => reload(`${name} is saved.`),
});

const removeGroup = ({ id, name }) => ask({
  title: `Remove ${name}`,
  warning: "Bills so far do not change.",
  confirm: "Remove",
  submit: () => send("DELETE", at`/groups/${id}`),
  done: () => reload(`${name} is removed.`),
});

const actions = (item, pairs) => h("div", { class: "row" },
  pairs.map(([text, action]) => button(text, () => action(item), { label: `${text} ${item.name}` })));

const cards = ({ tags, unusable_tags: unusable, left_at: left }) => {
  if (left) return `Left on ${day(left)}`;
  const card = (id) => link("tags", { q: id }, id, unusable.includes(id) && { class: "unusable", title: "Blocked, or ended" } || {});
  return tags.length ? h("div", { class: "cards" }, tags.map(card)) : badge("warn", "No card");
};

const OWN_PAGE = ["Link and data", (driver) => driverData(driver, reload)];

const DRIVERS = [
  ["Driver", ({ id, name, email }) => [link("sessions", { driver: id }, name), email && h("small", null, email)], "person"],
  ["Group", ({ group }) => groups.find(({ id }) => id === group)?.name ?? f.NONE],
  ["Cards", cards],
  isAdmin && ["Actions", (driver) => actions(driver, driver.left_at
    ? [["Bring back", editDriver], OWN_PAGE]
    : [["Add card", (owner) => addCard({ owner, done: reload })], ["Edit", editDriver], OWN_PAGE, ["Remove", removeDriver]])],
].filter(Boolean);

const price = (group) => ({
  usual: "The usual price", free: "Free", fixed: `${f.price(group.price)} a kWh`, margin: `Cost + ${f.price(group.margin)} a kWh`,
})[pricing(group)];

const fee = ({ blocking_fee: hourly, blocking_grace_minutes: grace, blocking_fee_cap: cap }) => (Number(hourly) > 0
  ? [`${f.money(hourly)} an hour`, h("small", null, `after ${grace} min`, cap != null && `, at most ${f.money(cap)}`)]
  : f.NONE);

const GROUPS = [
  ["Group", (group) => group.name, "person"],
  ["Price", price],
  ["Blocking fee", fee],
  ["Priority", (group) => group.priority || f.NONE, "number"],
  ["Drivers", (group) => group.drivers, "number"],
  isAdmin && ["Actions", (group) => actions(group, [["Edit", editGroup], ["Remove", removeGroup]])],
].filter(Boolean);

const nobody = () => ($("search").value || $("which").value
  ? empty("No driver matches")
  : empty("No drivers yet", "A driver has cards, a group and invoices.", isAdmin && " Add one, import a list, or make one from a card under Cards."));

const list = paged(
  $("drivers"),
  (cursor) => {
    const which = $("which").value;
    return get("/drivers", { q: $("search").value.trim(), ...(which === LEFT ? { left: true } : { group: which }), limit: 25, cursor });
  },
  (drivers) => (drivers.length ? table("Drivers", DRIVERS, drivers, (driver) => driver.id) : nobody()),
);

const loadGroups = section($("groups"), async () => {
  groups = await all("/groups");
  if (isAdmin) ({ languages } = await get("/settings/sources"));
  const choices = [["", "All drivers"], ...groups.map(({ id, name }) => [id, name]), [LEFT, "Have left"]];
  show($("which"), choices.map(([value, text]) => h("option", { value, "data-key": `group ${value}` }, text)));
  return groups.length
    ? table("Groups", GROUPS, groups, (group) => group.id)
    : empty("No groups yet", "Everybody pays the usual price. A group can charge free, at a price of its own, or first.");
});

$("search").value = new URLSearchParams(location.search).get("q") ?? "";
$("search").oninput = $("which").onchange = list.restart;
if (isAdmin) {
  $("add").onclick = () => editDriver();
  $("add-group").onclick = () => editGroup();
  $("import").onclick = () => importFile(reload);
}
load();
