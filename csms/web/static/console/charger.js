// One charger: its connectors, what is known of it, and what can be done to it.

import { approval } from "./approval.js";
import { editCharger, removeCharger, replaceCharger } from "./charger_forms.js";
import { doctor } from "./doctor.js";
import { installation } from "./installation.js";
import { at, get, isAdmin } from "./lib/api.js";
import { $, h, show } from "./lib/dom.js";
import { follow } from "./lib/events.js";
import * as f from "./lib/format.js";
import { button, chargerPage, facts, notice, section, table } from "./lib/parts.js";
import { log } from "./log.js";
import { operations } from "./operations.js";
import { promiseFacts, showSession } from "./session.js";
import { meterKeys } from "./signed.js";
import { standing, stateBadge } from "./states.js";

const { id, seen: hasConnected } = $("charger").dataset;
let usable = false;

const loadDoctor = doctor($("doctor"), id, () => usable, { onChange: () => load() });
const messages = log($("log"), id);

function connector({ connector: number, state, error, session }) {
  return h("section", { class: "card", "data-key": number, "aria-label": `Connector ${number}` },
    h("div", { class: "heading" },
      h("div", { class: "row" }, h("h2", null, `Connector ${number}`), stateBadge(state)),
      session && button(`Session ${session.id}`, () => showSession(session.id))),
    facts([
      ["Fault", error],
      ...session ? [
        ["Driver", session.driver || session.tag],
        ["Power", `${f.kw(session.power_kw)}, of ${f.kw(session.limit_kw)} allowed`],
        ["Energy", `${f.kwh(session.energy_kwh)} so far, ${f.kwh(session.remaining_kwh)} to go`],
        session.soc != null && ["Battery", `${f.number(session.soc)}%`],
        ["Leaves", f.weekday(session.departure)],
        ["Owes so far", f.money(session.payment)],
        ...promiseFacts(session.promise),
      ] : [],
    ]));
}

function drawOperations(charger) {
  if (usable) return show($("operations"), operations(id));
  return show($("operations"), h("p", { class: "muted" },
    charger.online ? "Approve the charger first." : "The charger is offline, so nothing can be sent to it."));
}

/** After the dialog that shows a new password, if there is one. */
function leaveFor(address) {
  const go = () => location.assign(address);
  const dialog = document.querySelector("dialog[open]");
  return dialog ? dialog.addEventListener("close", go) : go();
}

const changes = ({ standing: state }) => [
  state === "accepted" && [
    button("Edit", () => editCharger(id, load)),
    button("Replace", () => replaceCharger(id, (by) => leaveFor(chargerPage(by)))),
  ],
  button("Remove", () => removeCharger(id, () => leaveFor("/console/chargers"))),
];

const load = section($("about"), async () => {
  const charger = await get(at`/chargers/${id}`, { listed: true });
  usable = charger.online && charger.standing === "accepted";
  show($("installation"), installation(charger));
  show($("meter-keys"), meterKeys(charger, () => load()));
  if (isAdmin) {
    drawOperations(charger);
    show($("changes"), changes(charger));
  }
  loadDoctor();
  const deviations = Object.entries(charger.deviations).sort((a, b) => b[1] - a[1]);
  show($("deviations"), deviations.length
    ? table("Deviations", [["Kind", ([kind]) => kind], ["Times", ([, n]) => f.number(n), "number"]], deviations)
    : h("p", { class: "muted" }, "None has been seen."));
  const { form, clock_skew_seconds: skew } = charger;
  const reserved = f.sum(charger.connectors, (each) => each.reserved_amps);
  return facts([
    ["State", [standing(charger), " ", charger.standing === "pending" && approval(id, load)]],
    ["Fault", charger.error],
    ["Vendor", charger.vendor],
    ["Model", charger.model],
    ["Serial", charger.serial],
    ["Firmware", charger.firmware],
    ["OCPP", charger.protocol.replace("ocpp", "")],
    form && ["Takes limits", `in ${form.unit}, on a ${form.purpose} profile`],
    charger.standing === "accepted" && ["Reserved", `${reserved} A`],
    skew != null && ["Clock", Math.abs(skew) < 2 ? "Right" : `${f.number(Math.abs(skew))} s ${skew > 0 ? "ahead" : "behind"}`],
  ]);
});

$("refresh").onclick = () => Promise.all([messages.restart(), load()]);
if (hasConnected !== undefined) messages.load();
load();

let seen;
follow((site) => {
  const bays = site.bays.filter((bay) => bay.charger === id);
  if (hasConnected === undefined && bays.length) leaveFor(chargerPage(id));
  const alerts = site.alerts.filter(({ subject }) => [subject, subject.replace(/\/\d+$/, "")].includes(id));
  show($("connectors"),
    alerts.map(({ kind, message }) => notice("warn", h("strong", null, `${f.words(kind)}. `), message)),
    bays.map(connector));
  $("connectors").hidden = bays.length + alerts.length === 0;
  const now = JSON.stringify([
    bays.map((bay) => [bay.state, bay.session?.limit_kw]), alerts, site.pending.find((each) => each.id === id),
  ]);
  if (now !== seen) load();
  seen = now;
});
