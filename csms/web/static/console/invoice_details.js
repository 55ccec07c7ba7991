// The operator's details on invoices, and what stands in the way of issuing them.

import { isAdmin, send } from "./lib/api.js";
import { ask } from "./lib/dialog.js";
import { h } from "./lib/dom.js";
import * as f from "./lib/format.js";
import { button, facts, notice, toast } from "./lib/parts.js";
import { editSettings } from "./lib/settings.js";

/** A day of the site's calendar already, so no zone may shift it. */
export const day = (text) => new Date(text).toLocaleDateString("en-GB", { timeZone: "UTC", dateStyle: "medium" });

export const editDetails = (standing, done) => editSettings({
  title: "Your details on invoices",
  text: "Invoices that have been issued keep the details that they had.",
  section: "invoices",
  fields: [
    { name: "operator", label: "Your name or company", required: true, maxlength: 200 },
    { name: "address", label: "Address", type: "multiline", rows: 3, required: true },
    { name: "vat_id", label: "VAT ID", maxlength: 200 },
    { name: "email", label: "E-mail address for questions", type: "email" },
    { name: "payment_details", label: "How to pay", type: "multiline", rows: 2, hint: "Such as your IBAN." },
    { name: "due_days", label: "Days to pay", type: "number", min: 0, max: 365, step: 1 },
    { name: "send_mail", label: "Send each invoice by e-mail when it is issued", type: "checkbox" },
    {
      name: "issue_on_day", label: "Issue by itself on this day of the month", type: "number", min: 1, max: 28, step: 1,
      hint: "For the month before, beginning the next time that this day comes. Empty: only when you press Issue.",
    },
    { name: "terms", label: "Terms, at the foot", type: "multiline", rows: 2, advanced: true },
    { name: "number_prefix", label: "Numbers begin with", hint: "Such as CP-. Changing it does not restart the count.", advanced: true },
    !standing.last_serial && { name: "first_number", label: "First number", type: "number", min: 1, step: 1, advanced: true },
    { name: "first_day", label: "Invoice nothing from before", type: "date", hint: "If earlier charging was paid for in another way.", advanced: true },
  ],
  done,
});

export const details = (settings, standing) => facts([
  ["From", [settings.operator, settings.address, settings.email].filter(Boolean).join("\n") || "Not entered yet"],
  ["VAT ID", settings.vat_id],
  ["How to pay", settings.payment_details],
  ["Time to pay", f.count(settings.due_days, "day")],
  ["Next number", standing.next_number],
  ["Nothing before", settings.first_day && day(settings.first_day)],
  ["Issued", settings.issue_on_day ? `By itself, on day ${settings.issue_on_day} of the next month` : "Only by hand"],
  ["E-mail", !standing.can_mail ? ["Not sent: no mail server is set under ", h("a", { href: "/console/notices" }, "Notices")]
    : settings.send_mail ? "Sent when issued" : "Sent only by hand"],
]);

const confirmNumbering = (standing, done) => ask({
  title: "Confirm the last invoice number",
  text: "Look in your sent mail or your accountant's files. If no invoice went out after the backup was made, leave the number as it is.",
  warning: "Charges that were on the lost invoices are drafts again. So that nobody is invoiced twice, set “Invoice nothing from before” in your details to the day after the last month that you invoiced.",
  fields: [{
    name: "last_serial", label: "Last number that went out", hint: "Without its prefix.", type: "number",
    min: standing.last_serial, step: 1, value: standing.last_serial, required: true,
  }],
  confirm: "Confirm",
  submit: (body) => send("POST", "/invoices/numbering", body),
  done(confirmed) {
    toast(`The next number is ${confirmed.next_number}.`);
    return done();
  },
});

export const obstacles = (standing, changed) => [
  !standing.has_operator && notice("info", "Invoices need your name and address.",
    isAdmin && button("Enter your details", () => editDetails(standing, changed), { kind: "small primary" })),
  standing.restored_at && notice("warn",
    `The database was restored from a backup on ${f.moment(standing.restored_at)}. No invoice is issued until the last number is confirmed, so that none is given twice.`,
    isAdmin && button("Confirm the last number", () => confirmNumbering(standing, changed))),
];
