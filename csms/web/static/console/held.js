// A held bill: why it is held, the readings, and settling it.

import { at, get, isAdmin, send } from "./lib/api.js";
import { ask } from "./lib/dialog.js";
import { h } from "./lib/dom.js";
import * as f from "./lib/format.js";
import { button, notice, table, toast } from "./lib/parts.js";
import { exactKwh } from "./signed.js";

const FEW = 12;
const ROLES = { begin: "Begin", recap: "Sent with the stop", stop: "Stop" };
const exactly = (wh) => (wh == null ? f.NONE : f.number(wh, Number.isInteger(wh) ? 0 : 3));

function readingsTable(readings) {
  let before;
  const rows = readings.map((reading, n) => {
    const wh = reading.register_wh, change = wh == null || before == null ? null : wh - before;
    before = wh ?? before;
    return { ...reading, change, what: ROLES[reading.role] ?? (n ? "Sample" : "First") };
  });
  const columns = [
    ["Time", (r) => f.seconds(r.at), "tight"],
    ["Reading", (r) => r.what],
    ["Register, Wh", (r) => exactly(r.register_wh), "number"],
    ["Change", (r) => exactly(r.change), "number"],
    rows.some((r) => r.export_register_wh != null) && ["Export, Wh", (r) => exactly(r.export_register_wh), "number"],
    rows.some((r) => r.power_w != null) && ["Power", (r) => f.kw(f.kilo(r.power_w)), "number"],
  ];
  return h("details", { open: rows.length <= FEW },
    h("summary", null, f.count(rows.length, "meter reading")), table("Meter readings", columns.filter(Boolean), rows));
}

export async function heldBill(session, signed, changed) {
  const { id, currency } = session;
  const settle = (body) => send("POST", at`/sessions/${id}/settle`, body);
  async function done(settled) {
    for (const dialog of document.querySelectorAll("dialog")) dialog.close();
    toast(`Session ${id} is billed ${f.money(settled.payment, currency)}.`);
    await changed?.();
  }
  const amount = (name, label, wh) => ({ name, label, type: "number", min: 0, max: 10000, step: "any", value: wh / 1000, required: true });
  const inWh = (kwh) => (kwh === undefined ? undefined : Math.round(kwh * 1000));
  const askForFigure = () => ask({
    title: `Settle session ${id}`,
    text: "The energy is priced as the session's own would have been. With 0, nothing is billed for it.",
    warning: asSigned && `The meter signed ${exactKwh(signed.energy_wh)}.`,
    fields: [
      amount("kwh", "Energy, kWh", session.energy_wh),
      ...(session.exported_wh > 0 ? [amount("exported", "Given back, kWh", session.exported_wh)] : []),
      { name: "reason", label: "Reason", hint: "It is kept in the audit log.", maxlength: 200 },
    ],
    confirm: "Bill it",
    submit: ({ kwh, exported, reason }) => settle({ energy_wh: inWh(kwh), exported_wh: inWh(exported), reason }),
    done,
  });
  const likely = `${f.number(session.energy_wh / 1000, 3)} kWh for ${f.money(session.payment, currency)}`;
  const running = session.state === "active";
  const contradicted = signed.verdict === "contradicted";
  const asSigned = contradicted && signed.energy_wh != null
    && { energy_wh: signed.energy_wh, exported_wh: signed.exported_wh, reason: "As the meter signed it" };
  const asReported = { energy_wh: session.energy_wh };
  const askDespiteRecords = () => ask({
    title: `Bill ${likely}`,
    warning: `${signed.reason} This is the charger's own figure, which nothing signed confirms.${signed.has_file ? " The driver's receipt will say so." : ""}`,
    fields: [{ name: "reason", label: "Reason", hint: "It is kept in the audit log.", required: true, maxlength: 200 }],
    confirm: "Bill it anyway",
    submit: ({ reason }) => settle({ ...asReported, reason }),
    done,
  });
  return {
    decision: [
      notice("warn", h("strong", null, "The bill is held. "), session.held, running && " The car goes on charging. Settle it once it has left."),
      !running && isAdmin && h("div", { class: "row" },
        asSigned && button(`Bill the signed ${exactKwh(signed.energy_wh)}`, () => settle(asSigned).then(done), { kind: "primary" }),
        button(`Bill ${likely}`, contradicted ? askDespiteRecords : () => settle(asReported).then(done), { kind: contradicted ? "" : "primary" }),
        button("Enter another figure", askForFigure, { kind: "" })),
    ],
    readings: readingsTable((await get(at`/sessions/${id}/readings`)).items),
  };
}
