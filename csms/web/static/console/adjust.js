// Refund a bill, or add to it.

import { at, send } from "./lib/api.js";
import { ask } from "./lib/dialog.js";
import * as f from "./lib/format.js";
import { button, toast } from "./lib/parts.js";

function askToAdjust(session, invoices, refund, changed) {
  const { id, currency, payment } = session;
  // One key for the dialog, so that pressing again after a lost answer books nothing more.
  const request_key = crypto.getRandomValues(new Uint32Array(4)).join("-");
  const where = refund && invoices.length ? "It has been invoiced, so a credit note is drafted under Invoices." : "It goes on the driver's next invoice.";
  ask({
    title: `${refund ? "Refund" : "Add to the bill of"} session ${id}`,
    text: `It is billed ${f.money(payment, currency)}. ${session.driver || invoices.length ? where : ""}`,
    fields: [
      { name: "amount", label: `Amount in ${currency}, with VAT`, type: "number", min: 0, step: "any", value: refund ? Math.max(payment, session.adjusted) : undefined, required: true },
      { name: "reason", label: "Reason", hint: "The driver sees it on the invoice.", required: true, maxlength: 200 },
    ],
    confirm: refund ? "Refund" : "Add",
    submit: ({ amount, reason }) => send("POST", at`/sessions/${id}/adjustments`, { amount: String(refund ? -amount : amount), reason, request_key }),
    async done(adjusted) {
      for (const dialog of document.querySelectorAll("dialog")) dialog.close();
      toast(`Session ${id} is now billed ${f.money(adjusted.payment, currency)}.`);
      await changed?.();
    },
  });
}

export const adjustButtons = (session, invoices, changed) => [
  (session.payment > 0 || session.adjusted > 0) && button("Refund", () => askToAdjust(session, invoices, true, changed)),
  button("Add to the bill", () => askToAdjust(session, invoices, false, changed)),
];
