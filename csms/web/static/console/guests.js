// Guests' codes: make one, hand it over, see its use, and end it.

import { all, at, get, isAdmin, send } from "./lib/api.js";
import { ask } from "./lib/dialog.js";
import { $, h } from "./lib/dom.js";
import * as f from "./lib/format.js";
import { paged } from "./lib/paging.js";
import { acting, badge, button, empty, section, table, toast } from "./lib/parts.js";
import { copyable, readSettings } from "./lib/settings.js";

const { zone } = document.querySelector("main").dataset;
const full = new Intl.DateTimeFormat("en-GB", { timeZone: zone, dateStyle: "medium", timeStyle: "short" });
const until = ({ ends }) => full.format(new Date(ends));
const nameOf = ({ name }) => name || "Guest";
let groups = [];

/** By the server's clock, in the site's zone. */
async function tomorrow() {
  const { now } = await get("/site");
  const day = new Intl.DateTimeFormat("en-CA", { timeZone: zone }).format(new Date(now ?? Date.now()));
  return new Date(Date.parse(day) + 86400e3).toISOString().slice(0, 10);
}

async function makeCode() {
  const [drivers, day] = await Promise.all([all("/drivers"), tomorrow()]);
  groups = await all("/groups");
  ask({
    title: "Make a guest code",
    fields: [
      { name: "name", label: "Guest's name", maxlength: 128, hint: "Optional. It shows in this list and under Money." },
      { name: "ends", label: "Works until", type: "datetime-local", required: true, value: `${day}T23:59`,
        hint: "A car that is still charging then is stopped." },
      { name: "energy_kwh", label: "Most energy (kWh)", type: "number", step: "any", min: 0.1, max: 100000,
        hint: "Over all of its sessions. Leave empty for no limit." },
      { name: "group", label: "Price", options: [["", "The usual price"], ...groups.map(({ id, name }) => [id, `That of the group ${name}`])] },
      { name: "host", label: "Who pays", options: [["", "The car park"], ...drivers.map(({ id, name }) => [id, name])],
        hint: "A driver gets it on their invoice. The guest pays nothing." },
    ],
    confirm: "Make the code",
    word: (reason) => reason.replace(/^ends: that is in the past.*/, "“Works until” is in the past."),
    submit: (values) => send("POST", "/guest-codes", values),
    done(made) {
      showNew(made);
      return list.restart();
    },
  });
}

function showNew(made) {
  const place = $("made");
  place.dataset.tag = made.tag;
  place.replaceChildren(
    h("h2", null, `Guest code for ${place.dataset.site}`),
    h("p", { class: "guest-code" }, made.code),
    h("p", null, made.name && `For ${made.name}. `, `It works until ${until(made)}`, made.energy_kwh && `, for up to ${f.kwh(made.energy_kwh)}`, "."),
    h("ol", null, ["Plug in your car.", "Scan the QR code on the charger.", "Choose “I have a guest code”, enter this code, and start."]
      .map((step) => h("li", null, step))),
    h("div", { class: "tools" },
      h("p", { class: "muted" }, "Copy or print it now. It is not shown again."),
      copyable("The guest code", made.code),
      h("div", { class: "row" }, button("Print", () => print(), { kind: "" }), button("Done", hideNew, { kind: "" }))),
  );
  place.hidden = false;
  place.focus();
}

function hideNew() {
  $("made").hidden = true;
  $("made").replaceChildren();
}

const endCode = (code) => ask({
  title: `End the code of ${nameOf(code)}`,
  warning: code.charging ? "A car is charging with it, and will be stopped. Its charges stay." : "It cannot be used again. Its charges stay.",
  confirm: "End now",
  submit: () => send("DELETE", at`/guest-codes/${code.tag}`),
  done() {
    if ($("made").dataset.tag === code.tag) hideNew();
    toast("The code has ended.");
    return list.load();
  },
});

const state = (code) => (code.state === "active"
  ? badge("good", code.charging ? "In use" : "Works")
  : badge("plain", f.words(code.state)));
const two = (main, detail) => h("div", null, main, detail && h("small", null, detail));

const CODES = [
  ["Guest", (code) => two(h("a", { href: `/console/sessions?${new URLSearchParams({ tag: code.tag })}` }, nameOf(code)), code.tag), "person"],
  ["State", state],
  ["Until", until],
  ["Who pays", (code) => two(code.host ? code.host_name ?? code.host : "The car park", code.by_host && "who made the code"), "person"],
  ["Price", ({ group }) => groups.find(({ id }) => id === group)?.name ?? "Usual"],
  ["Used", (code) => two([f.kwh(code.used_kwh), code.energy_kwh && ` of ${f.kwh(code.energy_kwh)}`], f.count(code.sessions, "session")), "number"],
  ["Billed", (code) => f.money(code.amount, code.currency), "number"],
  isAdmin && ["Actions", (code) => code.state !== "ended" && button("End now", () => endCode(code), { label: `End now: ${nameOf(code)}` })],
].filter(Boolean);

const list = paged(
  $("codes"),
  async (cursor) => {
    groups = await all("/groups");
    return get("/guest-codes", { active: $("which").value, limit: 25, cursor });
  },
  (codes) => (codes.length
    ? table("Guest codes", CODES, codes, (code) => code.tag)
    : empty($("which").value ? "No code matches" : "No guest codes yet", "With a code, a visitor without a card starts a bay from their phone.")),
);

const loadSwitch = section($("invite"), async () => {
  const allowed = Boolean((await readSettings()).access?.drivers_invite_guests);
  const turn = async () => {
    await send("PATCH", "/settings", { access: { drivers_invite_guests: !allowed } });
    toast(allowed ? "Saved. The codes that drivers have made work until their end." : "Saved. It is in force now.");
    await loadSwitch();
  };
  return [
    h("p", null, allowed ? "Drivers may make guest codes under My charging." : "Only an admin makes guest codes.", " ",
      h("span", { class: "muted" }, "A driver pays for their own guests, who never get free energy or priority.")),
    isAdmin && button(allowed ? "Stop drivers inviting guests" : "Let drivers invite guests", turn, { kind: "" }),
  ];
});

$("which").onchange = list.restart;
if (isAdmin) $("add").onclick = acting(makeCode);
list.load();
loadSwitch();
