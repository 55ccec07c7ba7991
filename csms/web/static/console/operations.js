// Every operation on a charger: what it asks for, and how its answer is shown.

import { at, send } from "./lib/api.js";
import { ask, tell } from "./lib/dialog.js";
import { h } from "./lib/dom.js";
import * as f from "./lib/format.js";
import { button, facts, notice, table } from "./lib/parts.js";

const whole = (name, label, more) => ({ name, label, type: "number", min: 1, ...more });
const connector = (hint) => whole("connector", "Connector", { max: 64, hint });
const when = (name, label, hint) => ({ name, label, type: "datetime-local", hint });
const choices = (...names) => names.map((name) => [name, f.words(name)]);
const address = (hint) => ({ name: "url", label: "Address", type: "url", required: true, hint });
const TAG = { name: "tag", label: "Card", required: true };
const RETRIES = whole("retries", "Retries", { min: 0 });
const WHOLE_CHARGER = connector("Leave empty for the whole charger.");

function parsed(text) {
  try {
    return JSON.parse(text ?? "{}");
  } catch (error) {
    throw new Error(`The payload is not JSON: ${error.message}`);
  }
}

// One with a `warning` is disruptive. One with neither that nor `fields` is sent at once.
const GROUPS = {
  Charging: [
    { route: "start", title: "Start", fields: [TAG, connector("Leave empty to let the charger choose.")] },
    { route: "stop", title: "Stop", warning: "The session ends and is billed.",
      fields: [connector("Needed if several sessions run.")] },
    { route: "unlock", title: "Unlock cable", warning: "A session on this connector may end.",
      fields: [{ ...connector(), value: 1 }] },
    { route: "reserve", title: "Reserve",
      fields: [TAG, connector("Leave empty for any."), whole("minutes", "Minutes", { value: 30 })] },
    { route: "cancel-reservation", title: "Cancel reservation",
      fields: [whole("reservation", "Reservation number", { required: true })] },
  ],
  Inspect: [
    { route: "get-config", title: "Read settings",
      fields: [{ name: "keys", label: "Keys", hint: "With spaces between. Leave empty for all the usual ones." }],
      body: ({ keys }) => ({ keys: keys?.split(/[\s,]+/).filter(Boolean) }) },
    { route: "get-schedule", title: "Read schedule",
      fields: [WHOLE_CHARGER, whole("minutes", "Minutes", { value: 60 }),
        { name: "unit", label: "Unit", options: [["", "The charger's choice"], ["A", "Amps"], ["W", "Watts"]] }] },
    { route: "trigger", title: "Request a message",
      fields: [{ name: "message", label: "Message", options: choices(
        "status", "meter-values", "heartbeat", "boot", "transaction", "firmware-status", "log-status") }, WHOLE_CHARGER] },
    { route: "list-version", title: "Card list version" },
    { route: "get-logs", title: "Upload logs",
      fields: [address("Where the charger uploads them."), when("since", "Since"), when("until", "Until"), RETRIES,
        { name: "security", label: "The security log, not diagnostics", type: "checkbox" }] },
  ],
  Maintain: [
    { route: "availability", title: "Put in service", fields: [WHOLE_CHARGER], body: (v) => ({ ...v, available: true }) },
    { route: "send-list", title: "Send card list", text: "This replaces the cards that the charger accepts while offline.",
      fields: [whole("version", "Version", { hint: "Leave empty for the next." })] },
    { route: "availability", title: "Take out of service", warning: "No new session can start until it is put back.",
      fields: [WHOLE_CHARGER], body: (v) => ({ ...v, available: false }) },
    { route: "set-config", title: "Change a setting", warning: "A wrong setting can cut the charger off.",
      fields: [{ name: "key", label: "Key", required: true }, { name: "value", label: "Value" }],
      body: (v) => ({ ...v, value: v.value ?? "" }) },
    { route: "reset", title: "Restart", warning: "Sessions may end, and other cars may slow down until it is back.",
      fields: [{ name: "hard", label: "At once, without waiting", type: "checkbox" }] },
    { route: "rotate-password", title: "Rotate password", fields: [],
      warning: "The charger is given a new, random password, and may reconnect. Once it has used the new one, the old one stops working." },
    { route: "update-firmware", title: "Update firmware", warning: "The charger restarts, and is out of use meanwhile.",
      fields: [address("Where the charger fetches it."), when("at", "When", "In the site's time. Leave empty for now."), RETRIES,
        { name: "certificate", label: "Signer's certificate (PEM)", type: "textarea", rows: 2 },
        { name: "signature", label: "Signature (Base64)" }] },
    { route: "call", title: "Raw OCPP call", warning: "It is sent as written, if it fits the schema and leaves limits alone.",
      fields: [{ name: "action", label: "Action", required: true },
        { name: "payload", label: "Payload (JSON)", type: "textarea", value: "{}" }],
      body: ({ action, payload }) => ({ action, payload: parsed(payload) }) },
  ],
};

const SETTINGS = [
  ["Key", (s) => h("code", null, s.key)],
  ["Value", (s) => [h("code", null, s.hidden ? "(hidden)" : s.problem ?? s.value), s.readonly && " (read-only)"]],
];

function answer(result) {
  const periods = [
    ["After", (p) => `${f.number(p.start_seconds / 60)} min`],
    ["Limit", (p) => `${f.number(p.limit ?? p.setpoint, 1)} ${result.unit}`, "number"],
  ];
  return [
    notice(result.accepted ? "" : "bad", result.accepted ? "The charger agreed." : "The charger refused."),
    result.notes.map((note) => h("p", null, note)),
    facts([
      ["Sent", result.action], ["Answer", result.status], ["List version", result.version], ["Cards", result.tags],
      ["Reservation number", result.reservation], ["Expires", result.expires_at && f.moment(result.expires_at)],
      ["File", result.file], ["Starts", result.start && f.moment(result.start)],
      result.periods === null && ["Schedule", "Unknown"],
    ]),
    result.settings && table("Settings", SETTINGS, result.settings),
    result.periods && table("Schedule", periods, result.periods),
    result.answer && h("pre", null, JSON.stringify(result.answer, null, 2)),
  ];
}

async function run(id, { route, title, text, warning, fields, body = (values) => values }) {
  const submit = (values) => send("POST", at`/chargers/${id}/${route}`, body(values));
  const done = (result) => tell(`${title}: ${id}`, answer(result));
  if (fields) ask({ title: `${title}: ${id}`, text, warning, fields, confirm: title, submit, done });
  else done(await submit({}));
}

export const operations = (id) =>
  h("div", { class: "stack" }, Object.entries(GROUPS).map(([group, members]) =>
    h("div", null, h("h3", { class: "muted" }, group), h("div", { class: "row" }, members.map((operation) =>
      button(operation.title, () => run(id, operation), { kind: operation.warning ? "small danger" : "small" }))))));
