// Sessions, filtered and a page at a time. The filters are kept in the address.

import { driverNames } from "./driver_names.js";
import { get } from "./lib/api.js";
import { $, h } from "./lib/dom.js";
import * as f from "./lib/format.js";
import { paged } from "./lib/paging.js";
import { badge, button, chargerLink, empty, table } from "./lib/parts.js";
import { isShort, showSession } from "./session.js";

function state(session) {
  if (session.held) return badge("warn", "Bill held");
  if (!session.authorised) return badge("bad", "Card refused");
  if (session.state === "ended") return badge("plain", "Ended");
  return isShort(session.promise) ? badge("warn", "Short of promise") : badge("good", "Running");
}

const COLUMNS = [
  ["No.", (s) => s.id],
  ["State", state],
  ["Charger", (s) => chargerLink(s.charger)],
  ["Driver", (s) => s.name || (s.tag ? `Card ${s.tag}` : f.NONE)],
  ["Started", (s) => f.moment(s.started_at), "tight"],
  ["Ended", (s) => f.moment(s.ended_at), "tight"],
  ["Energy", (s) => `${s.held ? "likely " : ""}${f.kwh(f.kilo(s.energy_wh))}`, "number"],
  ["Payment", (s) => (s.held ? f.NONE : f.money(s.payment, s.currency)), "number"],
  ["Actions", (s) => h("div", { class: "row" },
    button("Details", () => showSession(s.id, () => list.restart()), { label: `Details of session ${s.id}` }))],
];

const form = $("filters");
const filters = () => [...new FormData(form)].map(([name, value]) => [name, value.trim()]).filter(([, value]) => value);
const nothing = () => filters().length
  ? empty("No session matches", "A charger or card must be given in full.")
  : empty("No sessions yet", "One begins when a driver plugs in and shows an accepted card.");

const list = paged(
  $("sessions"),
  (cursor) => get("/sessions", { ...Object.fromEntries(filters()), limit: 25, cursor }),
  (sessions) => (sessions.length ? table("Sessions", COLUMNS, sessions, (s) => s.id) : nothing()),
);

const asked = new URLSearchParams(location.search);
const offer = (id, name) => ([...$("driver").options].find((option) => option.value === id) ?? $("driver").appendChild(h("option", { value: id }))).text = name;
if (asked.get("driver")) offer(asked.get("driver"), asked.get("driver"));
// Without the names, the list of sessions still works, and says itself if the server is away.
driverNames().then((drivers) => drivers.forEach(([id, name]) => offer(id, name)), () => {});

for (const [name, value] of asked) {
  const control = form.elements.namedItem(name);
  if (control) control.value = value;
}
form.onsubmit = (event) => {
  event.preventDefault();
  history.replaceState(null, "", `?${new URLSearchParams(filters())}`);
  list.restart();
};
list.load();
