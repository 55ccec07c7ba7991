// A session's signed meter readings, and the keys that are pinned for a charger's meters.

import { at, get, isAdmin, send, url } from "./lib/api.js";
import { ask } from "./lib/dialog.js";
import { h } from "./lib/dom.js";
import * as f from "./lib/format.js";
import { badge, button, facts, notice, table, toast } from "./lib/parts.js";

const VERDICTS = {
  unpinned: ["", "Not checked", "No key was pinned for this meter when the session began."],
  running: ["", "Not checked yet", "They are checked when the session ends."],
  verified: ["good", "Verified", "The pinned meter signed the energy that is billed."],
  unproven: ["warn", "Not proven"],
  contradicted: ["bad", "Do not bear out the bill"],
};
const RECORDS = [
  ["Received", (record) => f.seconds(record.received_at), "tight"],
  ["Reading", (record) => f.words(record.place)],
  ["Signature", ({ genuine }) => (genuine == null ? "Not checked" : genuine ? "Good" : "Does not fit")],
  ["Meter", (record) => record.meter || f.NONE],
];
const inFours = (key) => h("code", null, key.match(/.{1,4}/g).join(" "));
export const exactKwh = (wh) => `${f.number(wh / 1000, 3)} kWh`;

async function changeKeys(id, change) {
  const { settings } = await get(at`/chargers/${id}`, { listed: true });
  return send("PUT", at`/chargers/${id}`, { ...settings, meter_keys: change(settings.meter_keys ?? []) });
}

const FROM_NOW = "From the next session on, a bill is held unless this meter's signed readings bear it out.";
const withoutPlace = (said) => f.words(said.replace(/^meter_keys[.\w]*: (Value error, )?/, ""));

function askToPin({ id, connectors, settings }, done) {
  const numbers = Array.from({ length: Math.max(connectors.length, settings.connectors ?? 1) }, (_, n) => n + 1);
  ask({
    title: `Pin a meter's key for ${id}`,
    text: FROM_NOW,
    fields: [
      { name: "key", label: "Public key", type: "textarea", rows: 4, required: true, hint: "From the meter's label, its QR code, its display or its papers. Spaces do not matter." },
      numbers.length > 1 && { name: "connector", label: "Connector", options: [...numbers.map((n) => [n, String(n)]), ["", "All of them"]] },
      { name: "serial", label: "Meter's serial number", maxlength: 128, hint: "Optional. Write it as the signed readings of a session show it." },
    ].filter(Boolean),
    confirm: "Pin",
    word: withoutPlace,
    submit: ({ key, connector, serial }) => changeKeys(id, (keys) => [
      ...keys, { key, connector: connector && Number(connector), serial: serial?.trim() || undefined },
    ]),
    done,
  });
}

const askToUnpin = (id, pin, done) => ask({
  title: "Remove this key",
  warning: "Sessions that have begun keep it. At a connector with no key, later bills are not checked.",
  confirm: "Remove",
  submit: () => changeKeys(id, (keys) => keys.filter((each) => JSON.stringify(each) !== JSON.stringify(pin))),
  done,
});

export function meterKeys(charger, changed) {
  const pins = charger.settings.meter_keys ?? [];
  const mayChange = isAdmin && charger.standing === "accepted";
  return h("div", { class: "stack" },
    pins.length === 0 && h("p", { class: "muted" }, "No key is pinned. If its meter signs its readings, they are kept but not checked."),
    pins.map((pin) => facts([
      ["Connector", pin.connector ?? "All"],
      ["Meter", pin.serial],
      ["Key", [inFours(pin.key), mayChange && h("div", null, button("Remove key", () => askToUnpin(charger.id, pin, changed)))]],
    ])),
    mayChange && h("div", { class: "row" }, button("Pin a key", () => askToPin(charger, changed))));
}

/** `reopen` shows the session afresh. */
export function signedReadings(session, signed, reopen) {
  if (signed.verdict === "none") return null;
  const { id, charger, connector } = session;
  const [tone, title, meaning] = VERDICTS[signed.verdict];
  const { records, sent_key: sent } = signed;
  const ended = session.state !== "active";
  const check = () => send("POST", at`/sessions/${id}/signed-readings/check`);
  async function checkAgain() {
    const { verdict } = await check();
    await reopen();
    toast(verdict === "unpinned" ? "No key that is pinned for this connector fits these records." : `Signed readings: ${VERDICTS[verdict][1].toLowerCase()}.`);
  }
  const compare = () => ask({
    title: `Pin the key that ${charger} sent`,
    text: [`It says that this is the key of ${sent.meter ? `meter ${sent.meter}` : "its meter"}. A label may leave out the first groups.`, h("br"), inFours(sent.key)],
    fields: [{ name: "same", label: "It is the key on the meter itself", type: "checkbox", required: true, hint: `A key that a charger sends proves nothing until you have compared it. ${FROM_NOW}${ended ? " This session is checked too." : ""}` }],
    confirm: "Pin",
    async submit() {
      await changeKeys(charger, (keys) => [...keys, { key: sent.key, connector: connector ?? undefined }]);
      if (ended) await check();
    },
    done: reopen,
  });
  return h("section", { class: "stack", "aria-label": "Signed readings" },
    h("div", { class: "row" }, h("h3", null, "Signed readings"), badge(tone, title)),
    signed.reason !== session.held && signed.reason ? notice("warn", signed.reason) : meaning && h("p", { class: "muted" }, meaning),
    signed.remarks.map((remark) => h("p", { class: "muted" }, remark)),
    signed.erased && h("p", { class: "muted" }, "The records named the driver's card, and were erased with the driver."),
    signed.energy_wh != null && facts([
      ["Meter", signed.meter],
      ["Signed energy", exactKwh(signed.energy_wh)],
      signed.exported_wh > 0 && ["Signed as given back", exactKwh(signed.exported_wh)],
    ]),
    records.length > 0 && [
      h("details", null, h("summary", null, f.count(records.length, "signed record")), table("Signed records", RECORDS, records)),
      h("div", { class: "row" },
        signed.has_file && h("a", { class: "button small", href: url(at`/sessions/${id}/signed-readings.xml`) }, "Download the file"),
        isAdmin && sent && button("Compare and pin its key", compare),
        isAdmin && ended && signed.verdict !== "verified" && button("Check again", checkAgain)),
    ]);
}
