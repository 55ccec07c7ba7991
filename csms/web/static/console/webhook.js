// The payment system that hears of each ledger entry: setting it, and skipping an entry it rejects.

import { get, isAdmin, send } from "./lib/api.js";
import { ask } from "./lib/dialog.js";
import { $, h, show } from "./lib/dom.js";
import * as f from "./lib/format.js";
import { badge, button, notice, section, table, toast } from "./lib/parts.js";
import { editSettings, removeSettings } from "./lib/settings.js";

const entries = (n) => `${f.number(n)} ${n === 1 ? "entry" : "entries"}`;
const named = (row) => `${f.money(row.amount, row.currency)} for session ${row.session}`;

const edit = () => editSettings({
  title: "Payment system",
  text: "Its maker gives you the address, and needs the same secret.",
  section: "webhook",
  fields: [
    { name: "url", label: "Webhook address", type: "secret", visible: true, required: true },
    { name: "secret", label: "Secret", type: "secret", required: true, hint: "At least 16 characters." },
  ],
  done: loadWebhook,
});

const remove = () => removeSettings({
  title: "Disconnect the payment system",
  warning: "It hears of no more bills. If you connect one again, that is sent all that was booked meanwhile.",
  section: "webhook",
  confirm: "Disconnect",
  done: loadWebhook,
});

const skip = (stuck) => ask({
  title: `Skip ${named(stuck)}`,
  warning: "It is never sent to the payment system again, so you must settle it in another way. It stays in the ledger and on invoices.",
  fields: [{ name: "reason", label: "Reason", maxlength: 200 }],
  confirm: "Skip",
  submit: ({ reason }) => send("POST", "/webhook/skip", { entry: stuck.entry, reason }),
  done() {
    toast("It is skipped. The next ones are being sent.");
    return loadWebhook();
  },
});

const SKIPPED = [
  ["Skipped", (row) => f.moment(row.at), "tight"], ["Session", (row) => row.session],
  ["Amount", (row) => f.money(row.amount, row.currency), "number"], ["By", (row) => row.by],
  ["Why", (row) => [row.reason, f.words(row.cause)].filter(Boolean).join(". "), "prose"],
];

let looking;
export const loadWebhook = section($("webhook"), async () => {
  const { is_set: isSet, waiting, stuck, skipped } = await get("/webhook");
  clearTimeout(looking);
  if (isSet && waiting) looking = setTimeout(loadWebhook, 3000);
  show($("webhook-tools"), isAdmin && [
    button(isSet ? "Change" : "Connect", edit, { label: `${isSet ? "Change the" : "Connect a"} payment system` }),
    isSet && button("Disconnect", remove),
  ]);
  return [
    !isSet && h("div", { class: "muted" }, "None is connected. One can be told of each bill and refund as it is booked, by a webhook.",
      waiting > 0 && ` It would first be sent the ${entries(waiting)} booked since the last one was connected.`),
    isSet && !stuck && h("div", null, waiting ? badge("info", `Sending ${entries(waiting)}`) : badge("good", "Nothing is waiting")),
    stuck && notice("warn", `${named(stuck)} is not getting through: ${stuck.cause}. It is tried again and again`,
      waiting > 1 ? `, with ${entries(waiting - 1)} waiting behind it. ` : ". ", isAdmin && button("Skip this entry", () => skip(stuck))),
    skipped.length > 0 && table("Skipped entries", SKIPPED, skipped),
  ];
});
