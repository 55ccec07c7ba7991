// The list of chargers.

import { approval } from "./approval.js";
import { all } from "./lib/api.js";
import { $, h, show } from "./lib/dom.js";
import { follow } from "./lib/events.js";
import * as f from "./lib/format.js";
import { chargerLink, empty, section, table } from "./lib/parts.js";
import { standing } from "./states.js";

const COLUMNS = [
  ["Charger", (c) => chargerLink(c.id)],
  ["State", standing],
  ["Make", (c) => `${c.vendor} ${c.model}`.trim() || f.NONE],
  ["Firmware", (c) => c.firmware || f.NONE],
  ["OCPP", (c) => c.protocol.replace("ocpp", "")],
  ["In use", (c) => `${c.connectors.filter((each) => each.session).length} of ${c.connectors.length}`, "number"],
  ["Deviations", (c) => f.number(f.sum(Object.values(c.deviations), (n) => n)), "number"],
  ["Actions", (c) => c.standing === "pending" && h("div", { class: "row" }, approval(c.id, load))],
];
let chargers = [];

function list() {
  const sought = $("search").value.trim().toLowerCase();
  const found = chargers.filter((c) => `${c.id} ${c.vendor} ${c.model} ${c.serial}`.toLowerCase().includes(sought));
  found.sort((a, b) => (b.standing === "pending") - (a.standing === "pending") || f.natural(a.id, b.id));
  return found.length ? table("Chargers", COLUMNS, found, (c) => c.id) : empty("No charger matches");
}

const load = section($("chargers"), async () => {
  chargers = await all("/chargers");
  $("first-charger").hidden = chargers.length > 0;
  $("list").hidden = chargers.length === 0;
  return list();
});

$("search").oninput = () => show($("chargers"), list());
load();

// Power changes all the time, and this list does not show it.
let seen;
follow(({ bays, pending, alerts }) => {
  const now = JSON.stringify([bays.map((b) => [b.online, b.error, b.session?.id]), pending, alerts.length]);
  if (now !== seen) load();
  seen = now;
});
