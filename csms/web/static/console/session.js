// One session in full: why this price, and why it waits.

import { adjustButtons } from "./adjust.js";
import { heldBill } from "./held.js";
import { all, at, get, isAdmin, send, url } from "./lib/api.js";
import { ask, tell } from "./lib/dialog.js";
import { h } from "./lib/dom.js";
import * as f from "./lib/format.js";
import { button, chargerLink, facts, table, toast } from "./lib/parts.js";
import { signedReadings } from "./signed.js";

const SOURCES = {
  request: "the driver", car: "the car", soc: "its state of charge", tag: "the card's preferences", default: "the site's defaults",
};
const LEDGER = [
  ["Booked", (entry) => f.moment(entry.at)],
  ["Entry", (entry) => [f.words(entry.kind), entry.reason].filter(Boolean).join(": ")],
  ["Amount", (entry) => f.money(entry.amount, entry.currency), "number"],
];

/** By enough to show in kWh with one decimal. */
export const isShort = (promise) => promise?.short_kwh >= 0.05;

export const promiseFacts = (promise, currency) => promise ? [
  ["Promised", `${f.kwh(promise.kwh)} by ${f.weekday(promise.by)} for ${f.money(promise.price, currency)}`],
  isShort(promise) && ["Short by", `${f.kwh(promise.short_kwh)}, which is not billed`],
  ["Why this price", promise.why_price],
  ["Why this pace", promise.why_now],
] : [];

const askToClose = (id, then) => ask({
  title: `Close session ${id}`,
  text: "It is billed for the energy that was metered. If the charger reports its stop later, the bill is corrected.",
  warning: "A connected charger is taken to 0 A and asked to stop. One that is offline may go on charging, so its share stays reserved until it is back or you remove it.",
  fields: [{ name: "reason", label: "Reason", hint: "It is kept in the audit log.", required: true, maxlength: 200 }],
  confirm: "Close and bill",
  submit: (body) => send("POST", at`/sessions/${id}/close`, body),
  async done(session) {
    for (const dialog of document.querySelectorAll("dialog")) dialog.close();
    toast(`Session ${id} is closed, and ${session.held ? "its bill is held" : `billed ${f.money(session.payment, session.currency)}`}.`);
    await then?.();
  },
});

/** `changed` is called after the session has been closed, or its bill settled or adjusted. */
export async function showSession(id, changed) {
  const [session, ledger, invoices, signed] = await Promise.all([
    get(at`/sessions/${id}`), all("/ledger", { session: id }), all("/invoices", { session: id }),
    get(at`/sessions/${id}/signed-readings`),
  ]);
  const active = session.state === "active";
  const money = (amount) => f.money(amount, session.currency);
  const held = session.held && await heldBill(session, signed, changed);
  async function reopen() {
    for (const dialog of document.querySelectorAll("dialog")) dialog.close();
    await Promise.all([showSession(id, changed), changed?.()]);
  }
  tell(`Session ${id}`, held?.decision, facts([
    ["Bay", [chargerLink(session.charger), `, connector ${session.connector ?? "unknown"}`]],
    ["Driver", session.name],
    ["Card", `${session.tag ?? "None"}${session.authorised ? "" : " (not authorised)"}`],
    ["Started", f.moment(session.started_at)],
    active ? ["Leaves", f.moment(session.departure)] : ["Ended", f.moment(session.ended_at)],
    [held ? "Likely energy" : "Energy", f.kwh(f.kilo(session.energy_wh))],
    session.exported_wh > 0 && ["Given back", `${f.kwh(f.kilo(session.exported_wh))}, earning ${money(session.export_credit)}`],
    active && ["Still wants", `${f.kwh(session.remaining_kwh)}, going by ${SOURCES[session.wish_from]}`],
    active && ["Power", `${session.power_w == null ? "No recent reading;" : `${f.kw(f.kilo(session.power_w))}, of`} ${f.kw(f.kilo(session.limit_w))} allowed`],
    session.soc != null && ["Battery", `${f.number(session.soc)}%${active && session.power_w == null ? ", when last reported" : ""}`],
    [held ? "Likely bill" : active ? "Owes so far" : "Billed", money(session.payment)],
    session.blocking_fee > 0 && ["Of which for blocking", money(session.blocking_fee)],
    invoices.length > 0 && ["Invoiced on", invoices.reverse().map((invoice, n) => [
      n > 0 && ", ", h("a", { href: url(at`/invoices/${invoice.id}/page`), target: "_blank" }, `${f.words(invoice.kind)} ${invoice.number}`),
    ])],
    ["Energy cost", money(session.cost)],
    ...promiseFacts(session.promise, session.currency),
    !session.promise && ["Promised", "Nothing"],
    !session.promise && session.authorised && session.limit_w === 0 && session.remaining_kwh > 0
      && ["Why it waits", "It is given no power now: other cars have their turn, or the plan prefers a later hour."],
  ]), held?.readings, signedReadings(session, signed, reopen), ledger.length > 0 && table("Ledger", LEDGER, ledger.reverse()),
  !active && !held && isAdmin && h("div", { class: "row" }, adjustButtons(session, invoices, changed)),
  active && isAdmin && h("div", { class: "row" }, button("End and bill this session", () => askToClose(id, changed))));
}
