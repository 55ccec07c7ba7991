// The list of chargers.

import { approval } from "./approval.js";
import { addCharger, removeCharger } from "./charger_forms.js";
import { connectGuide } from "./connect.js";
import { circuitOf, ratingOf } from "./installation.js";
import { all, isAdmin } from "./lib/api.js";
import { $, h, show } from "./lib/dom.js";
import { follow } from "./lib/events.js";
import * as f from "./lib/format.js";
import { acting, button, chargerLink, empty, section, table } from "./lib/parts.js";
import { standing } from "./states.js";

const COLUMNS = [
  ["Charger", (c) => chargerLink(c.id)],
  ["State", (c) => [standing(c), c.standing === "pending" && isAdmin && h("div", { class: "decide" },
    approval(c.id, load), button("Remove", () => removeCharger(c.id, load), { label: `Remove ${c.id}` }))]],
  ["Make", (c) => `${c.vendor} ${c.model}`.trim() || f.NONE],
  ["Rating", (c) => (c.standing === "pending" ? f.NONE : ratingOf(c.settings))],
  ["Circuit", (c) => (c.standing === "pending" ? f.NONE : circuitOf(c.settings))],
  ["Firmware", (c) => c.firmware || f.NONE],
  ["OCPP", (c) => c.protocol.replace("ocpp", "") || f.NONE],
  ["In use", (c) => `${c.connectors.filter((each) => each.session).length} of ${c.connectors.length}`, "number"],
  ["Deviations", (c) => f.number(f.sum(Object.values(c.deviations), (n) => n)), "number"],
];
let chargers = [];

function list() {
  const sought = $("search").value.trim().toLowerCase();
  const found = chargers.filter((c) => `${c.id} ${c.vendor} ${c.model} ${c.serial}`.toLowerCase().includes(sought));
  found.sort((a, b) => (b.standing === "pending") - (a.standing === "pending") || f.natural(a.id, b.id));
  return found.length ? table("Chargers", COLUMNS, found, (c) => c.id) : empty("No charger matches");
}

const load = section($("chargers"), async () => {
  chargers = await all("/chargers", { listed: true });
  $("first-charger").hidden = chargers.length > 0;
  $("list").hidden = chargers.length === 0;
  return list();
});

if (isAdmin) $("add").onclick = acting(() => addCharger(load));
connectGuide($("connect"));
$("search").oninput = () => show($("chargers"), list());
load();

// Power changes all the time, and this list does not show it.
let seen;
follow(({ bays, pending, alerts }) => {
  const now = JSON.stringify([bays.map((b) => [b.online, b.error, b.session?.id]), pending, alerts.length]);
  if (now !== seen) load();
  seen = now;
});
