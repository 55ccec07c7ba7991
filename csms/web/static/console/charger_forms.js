// The dialogs that add, approve, edit, replace and remove a charger.

import { addressesNow, addressOf } from "./connect.js";
import { all, at, get, send } from "./lib/api.js";
import { ask, tell } from "./lib/dialog.js";
import { h } from "./lib/dom.js";
import { notice, toast } from "./lib/parts.js";
import { copyable, inLabels, newWarnings, readSettings, settingsForm } from "./lib/settings.js";
import { PROOF } from "./settings/access.js";
import { circuitChoices } from "./settings/site.js";

// 32 hex digits suit every version: OCPP 1.6 reads them as 16 bytes, and later ones as text.
const newPassword = () =>
  Array.from(crypto.getRandomValues(new Uint8Array(16)), (byte) => byte.toString(16).padStart(2, "0")).join("");

const ORDERS = [["L1", "L2", "L3"], ["L2", "L3", "L1"], ["L3", "L1", "L2"], ["L1", "L3", "L2"], ["L2", "L1", "L3"], ["L3", "L2", "L1"]];
const PAIRS = ORDERS.map((order) => order.slice(0, 2));
const WIRINGS = { 3: ORDERS, 2: PAIRS, 1: [["L1"], ["L2"], ["L3"], ...PAIRS] };
const isDc = ({ current }) => current === "dc";
const several = ({ connectors }) => connectors > 1;
const found = (name, label, ...options) => ({ name, label, options: [[null, "Find out"], ...options], advanced: true });

const fields = (circuits, stated) => [
  { name: "current", label: "Kind", options: [["ac", "AC"], ["dc", "DC (fast charger)"]] },
  { name: "phases", label: "Phases", options: [[3, "Three"], [1, "One"], [2, "Two"]] },
  {
    name: "max_amps", label: "Rating, A", type: "number", min: 6, required: true, when: (values) => !isDc(values),
    hint: "On its plate, for each connector. On three phases, 11 kW is 16 A and 22 kW is 32 A.",
  },
  { name: "dc_kw", label: "Rating, kW", type: "number", min: 1, required: true, when: isDc },
  { name: "circuit", label: "Circuit", options: circuitChoices(circuits) },
  ...Object.entries(WIRINGS).map(([phases, options]) => ({
    name: `wiring ${phases}`,
    label: { 3: "Order of its phases", 2: "Its two phases", 1: "Its phase" }[phases],
    options: [[null, "I do not know"], ...options.map((lines) => [lines, lines.join(", ")])],
    hint: "As the electrician wired it. If it is not known, a car counts on all three phases, which is safe but leaves room unused.",
    when: (values) => values.phases === phases && !values.connector_wiring?.trim(),
  })),
  { name: "connectors", label: "Connectors", type: "number", step: 1, min: 1, max: 64, required: true },
  { name: "station_amps", label: "Its connectors share, A", type: "number", min: 1, hint: "Leave empty if each has its full rating.", when: (values) => several(values) || values.station_amps !== undefined },
  { name: "connector_wiring", label: "Phases of each connector", type: "lines", rows: 2, advanced: !stated.connector_wiring, hint: "Only if they differ: a line for each, such as L2 L3 L1. Write ? for one that is not known." },
  { name: "free_vend", label: "It starts without a card", type: "checkbox", advanced: true },
  { name: "discharge", label: "Cars may give energy back", options: [[null, "No"], ["negative-limit", "Yes, by a negative limit"]], advanced: true },
  { name: "min_amps", label: "Least current, A", type: "number", step: 1, advanced: true },
  { name: "default_amps", label: "Current before its first limit, A", type: "number", step: 1, min: 0, advanced: true, hint: "For one that ends sessions which begin at 0 A." },
  { name: "voltage", label: "Voltage, V", type: "number", step: 1, advanced: true, hint: "Only if it is not the site's." },
  { name: "forgets_offline", label: "It forgets its limit when offline", type: "checkbox", advanced: true },
  { name: "reports_site_phases", label: "It names phases as the site does", type: "checkbox", advanced: true },
  { name: "energy_scale", label: "Multiply its meter by", type: "number", advanced: true },
  { name: "timezone", label: "Time zone of its clock", advanced: true, hint: "Only if it sends local time as if it were UTC." },
  { name: "security_profile", label: "It must show", options: [[null, PROOF[0][1]], ...PROOF.slice(1)], advanced: true },
  { name: "protocol", label: "Protocol", options: [[null, "As it asks"], ["1.6", "OCPP 1.6"], ["2.0.1", "OCPP 2.0.1"], ["2.1", "OCPP 2.1"]], advanced: true },
  found("unit", "It takes limits in", ["A", "Amps"], ["W", "Watts"]),
  found("purpose", "It takes limits for", ["session", "The session"], ["default", "The connector"], ["station", "The whole charger"]),
];

/** `keys(values)` gives the charger's whole entry. A key that has no field stays as it is. */
function chargerForm({ circuits }, stated, connectors = 1) {
  const form = settingsForm(fields(circuits, stated), {
    phases: 3,
    connectors,
    ...stated,
    current: stated.dc_kw ? "dc" : "ac",
    [`wiring ${stated.phases ?? 3}`]: stated.wiring,
    connector_wiring: stated.connector_wiring?.map((lines) => lines.join(" ") || "?"),
  });
  const keys = (values) => {
    const given = form.read(values);
    const entry = {
      ...stated,
      ...given,
      wiring: given[`wiring ${given.phases}`],
      connector_wiring: given.connector_wiring?.map((line) => (line === "?" ? [] : line.toUpperCase().split(/[\s,]+/))),
    };
    const isKey = ([name, value]) => name !== "current" && name !== "id" && !name.includes(" ") && value != null && value !== false;
    return Object.fromEntries(Object.entries(entry).filter(isKey));
  };
  return { fields: form.fields, keys };
}

/** What the check would say of the site with this entry. */
async function review(id, keys) {
  const { chargers } = await readSettings();
  const present = chargers.find((charger) => charger.id.toLowerCase() === id.toLowerCase());
  const entry = { id, password: present?.password ?? undefined, ...keys };
  const patch = { chargers: present ? chargers.map((each) => (each === present ? entry : each)) : [...chargers, entry] };
  // A mistake is reported by the request that follows. The form has said what unknown wiring means.
  return (await newWarnings(patch).catch(() => [])).filter((warning) => !/^no (wiring|password) is/i.test(warning));
}

const offerPassword = (hint, value) => ({ name: "protect", label: "Give it a password", type: "checkbox", value, hint });
const WHY_PASSWORD = "Without one, anyone who can reach the server can pose as this charger.";

const credentials = (id, password) => password && [
  h("div", { class: "field" }, h("b", null, "User"), copyable("User", id)),
  h("div", { class: "field" }, h("b", null, "Password"), copyable("Password", password)),
  notice("warn", "Copy the password now. It is not shown again."),
];

async function tellHowToConnect(title, id, password) {
  const addresses = await addressesNow().catch(() => null);
  tell(title, h("p", null, "Enter this in the charger's own settings, with OCPP and smart charging switched on."),
    addresses && h("div", { class: "field" }, h("b", null, "Address"), addressOf(id, addresses)),
    addresses?.network.length === 0 && notice("warn", "Only the server's own machine can connect so far. See Network, under Settings, Access."),
    credentials(id, password));
}

const readCharger = (id) => get(at`/chargers/${id}`, { listed: true });

async function exists(id) {
  return (await all("/chargers", { listed: true })).find((charger) => charger.id.toLowerCase() === id.toLowerCase());
}

export async function addCharger(done) {
  const form = chargerForm(await readSettings(), {});
  const password = newPassword();
  const body = (values) => ({ ...form.keys(values), ...values.protect && { password } });
  ask({
    title: "Add a charger",
    fields: [
      { name: "id", label: "Name", required: true, maxlength: 48, pattern: ".*\\S.*", hint: "The id that it connects with, such as BAY-7." },
      ...form.fields,
      offerPassword(WHY_PASSWORD, true),
    ],
    confirm: "Add",
    word: inLabels(form.fields),
    async review(values) {
      if (await exists(values.id.trim())) throw new Error(`There is a charger called ${values.id.trim()} already.`);
      return review(values.id.trim(), body(values));
    },
    submit: async (values) => [await send("PUT", at`/chargers/${values.id.trim()}`, body(values)), values.protect],
    done: ([{ id }, protect]) => Promise.all([tellHowToConnect(`${id} is added`, id, protect && password), done()]),
  });
}

export async function approveCharger(id, done) {
  const [settings, charger] = await Promise.all([readSettings(), readCharger(id)]);
  const form = chargerForm(settings, charger.settings, charger.connectors.length || 1);
  const password = newPassword();
  const body = (values) => ({ ...form.keys(values), ...values.protect && { password } });
  ask({
    title: `Approve ${id}`,
    text: `${`${charger.vendor} ${charger.model}`.trim() || "This charger"} asks to join. The limits rest on what you enter here.`,
    fields: [...form.fields, offerPassword(`${WHY_PASSWORD} The server sends it to the charger.`, false)],
    confirm: "Approve",
    word: inLabels(form.fields),
    review: (values) => review(id, body(values)),
    submit: (values) => send("POST", at`/chargers/${id}/approve`, body(values)).then(() => values.protect),
    done(protect) {
      toast(`${id} is approved. It can charge once it next calls in.`);
      if (protect) {
        tell(`The password of ${id}`, h("p", null, "The server has tried to send it to the charger, and asks for it once the charger has connected with it. "
          + "Restart the charger. If its page then still says \"Not used yet\", enter this in the charger's own settings."), credentials(id, password));
      }
      return done?.();
    },
  });
}

export async function editCharger(id, done) {
  const [settings, charger] = await Promise.all([readSettings(), readCharger(id)]);
  const assumed = charger.settings.dc_kw ? {} : { max_amps: 32 };
  const { phases, max_amps: amps, dc_kw: kw } = charger.settings;
  const guessed = [phases == null && "phases", amps == null && kw == null && "rating"].filter(Boolean);
  const form = chargerForm(settings, { ...assumed, ...charger.settings }, charger.connectors.length || 1);
  const password = newPassword();
  const body = (values) => ({ ...form.keys(values), password: { new: password, none: null }[values.secret] });
  ask({
    title: `Edit ${id}`,
    warning: guessed.length > 0 && `Nobody has given its ${guessed.join(" or ")}, so what is filled in is a guess. Check its plate: the limits rest on what you save.`,
    fields: [...form.fields, {
      name: "secret",
      label: "Password",
      options: charger.has_password ? [["keep", "Keep it"], ["new", "Make a new one"], ["none", "Remove it"]] : [["keep", "None"], ["new", "Make one"]],
      hint: "You must enter a new one in the charger too, or it cannot connect.",
    }],
    confirm: "Save",
    word: inLabels(form.fields),
    review: (values) => review(id, JSON.parse(JSON.stringify(body(values)))),
    submit: (values) => send("PUT", at`/chargers/${id}`, body(values)).then(() => values.secret),
    done(secret) {
      toast("Saved. It is in force now.");
      return Promise.all([secret === "new" && tellHowToConnect(`The password of ${id}`, id, password), done()]);
    },
  });
}

/** The server cannot tell a dead charger from one that charges on with no connection. */
const switchedOff = ({ online, standing, protocol, may_charge_unseen: unseen }) => (unseen || (!online && standing === "accepted" && Boolean(protocol))) && {
  name: "off",
  label: "It is switched off at the fuse box",
  type: "checkbox",
  required: true,
  hint: "It is offline, so it may still be charging a car. Its share of the limit will go to other cars.",
};

const ending = ({ connectors }) => (connectors.some((each) => each.session)
  ? "Its running session is closed and billed up to its last reading. Earlier sessions and bills stay."
  : "Its sessions and bills stay.");

export async function replaceCharger(id, done) {
  const [charger, chargers] = await Promise.all([readCharger(id), all("/chargers")]);
  const waiting = chargers.filter(({ standing }) => standing === "pending").map((each) => each.id);
  const password = newPassword();
  ask({
    title: `Replace ${id}`,
    text: "The new charger takes over its phases, rating, circuit and wiring. Edit them afterwards if it differs."
      + (charger.settings.meter_keys?.length ? " Its meters' keys are not taken over, so pin the new ones." : ""),
    warning: ending(charger),
    fields: [
      {
        name: "by", label: "Name of the new charger", required: true, maxlength: 128, value: id, suggestions: waiting,
        hint: `With the same name, the bay's QR sign stays right. With another, print a new sign.${waiting.length ? ` Waiting for approval: ${waiting.join(", ")}.` : ""}`,
      },
      offerPassword(WHY_PASSWORD, charger.has_password),
      switchedOff(charger),
    ],
    confirm: "Replace",
    async submit({ by, protect, off }) {
      const body = { by: by.trim(), password: protect ? password : null };
      return [await send("POST", at`/chargers/${id}/replace?switched_off=${Boolean(off)}`, body), protect];
    },
    async done([fresh, protect]) {
      if (protect || !fresh.online) await tellHowToConnect(`Connect ${fresh.id}`, fresh.id, protect && password);
      return done(fresh.id);
    },
  });
}

export async function removeCharger(id, done) {
  const charger = await readCharger(id);
  ask({
    title: `Remove ${id}`,
    warning: `${ending(charger)} If it connects again, it counts as an unknown charger.`,
    fields: [switchedOff(charger)],
    confirm: "Remove",
    submit: ({ off }) => send("DELETE", at`/chargers/${id}?switched_off=${Boolean(off)}`),
    done() {
      toast(`${id} is removed.`);
      return done();
    },
  });
}
