// The dialog that adds or edits a meter, and tries it before it is saved.

import { get, send } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { button, notice } from "../lib/parts.js";
import { inLabels, settingsForm } from "../lib/settings.js";
import { editEntry } from "./card.js";
import { faultText, readingView } from "./meter_reading.js";
import { circuitChoices } from "./site.js";

export const MEASURES = [["building", "The building, without the chargers"], ["grid", "Everything, with the chargers"], ["solar", "Solar panels"]];
const READ_BY = [
  ["modbus", "Modbus, over the network or a cable"],
  ["p1", "The P1 port of a smart meter"],
  ["url", "The server asks a web address"],
  ["topic", "It publishes over MQTT"],
  ["api", "A program sends readings to the API"],
];
const OWN_MAP = "own";
const ORDERS = ["L1 L2 L3", "L2 L3 L1", "L3 L1 L2", "L1 L3 L2", "L2 L1 L3", "L3 L2 L1", "L1 L2", "L1 L3", "L2 L1", "L2 L3", "L3 L1", "L3 L2", "L1", "L2", "L3"];
const NUMBER_TYPES = ["float32", "int32", "uint32", "int16", "uint16"].map((name) => [name, name]);
const MAP = "registers ";

const readBy = (meter) => READ_BY.find(([key]) => meter[key])?.[0] ?? "api";
const by = (...sources) => ({ source }) => sources.includes(source);
const isPort = (address) => /^\s*(\/|COM\d)/.test(address ?? "");
const overCable = (values) => by("modbus")(values) && isPort(values.modbus);
const inMessage = by("url", "topic", "api");
const ownMap = (values) => by("modbus")(values) && values.model === OWN_MAP;
const loads = ({ measures }) => measures !== "solar";
const checked = (values) => !inMessage(values) || Boolean(values.current_path);

const MAP_FIELDS = [
  { name: "function", label: "Kind of register", options: [[4, "Input (function 4)"], [3, "Holding (function 3)"]] },
  { name: "type", label: "Kind of number", options: NUMBER_TYPES },
  { name: "first_word", label: "Word that comes first", options: [["high", "High"], ["low", "Low"]] },
  { name: "current", label: "Registers of the currents", hint: "One for each phase, counted from 0, such as 6, 8, 10.", pattern: "[\\d,\\s]*" },
  { name: "power", label: "Registers of the powers", hint: "One for each phase, such as 12, 14, 16.", pattern: "[\\d,\\s]*" },
  { name: "total", label: "Register of the total power", type: "number", step: 1, min: 0 },
  { name: "current_scale", label: "Multiply by this for A", type: "number", hint: "Such as 0.001 if it counts in mA." },
  { name: "power_scale", label: "Multiply by this for W", type: "number" },
  { name: "current_type", label: "Kind of number for currents", options: [[null, "The same"], ...NUMBER_TYPES], advanced: true },
].map((field) => ({ ...field, name: MAP + field.name, when: ownMap }));

export const modelName = ({ make, name }) => (name.startsWith(make) ? name : `${make} ${name}`);

const fields = (circuits, models, isNew) => [
  isNew && { name: "id", label: "Name", required: true, hint: "Such as Main meter." },
  {
    name: "measures", label: "It measures", options: MEASURES,
    hint: "A meter at the grid connection measures everything. The doctor can check this.",
  },
  { name: "circuit", label: "Circuit", options: circuitChoices(circuits) },
  { name: "source", label: "How it is read", options: READ_BY },
  {
    name: "model", label: "Make and model", required: true, when: by("modbus"),
    options: [[null, "Choose…"], ...models.map((model) => [model.id, modelName(model)]), [OWN_MAP, "Another, by the registers in its manual"]],
  },
  {
    name: "modbus", label: "Address", required: true, when: by("modbus"),
    hint: "Of the meter or its gateway, such as 192.168.1.40. For a cable to this computer, its port, such as /dev/ttyUSB0.",
  },
  { name: "device_id", label: "Device number", type: "number", step: 1, min: 0, max: 255, placeholder: "1", when: by("modbus"), hint: "Its Modbus address, in the meter's own menu. Most have 1." },
  { name: "p1", label: "Port or address", required: true, when: by("p1"), hint: "The cable's port, such as /dev/ttyUSB0, or a network adapter, such as 192.168.1.40:8088." },
  {
    name: "baud", label: "Speed, baud", type: "number", step: 1, when: (values) => overCable(values) || (by("p1")(values) && isPort(values.p1)),
    hint: "Leave empty for the usual: 9600 for Modbus, and 115200 for P1.",
  },
  { name: "parity", label: "Parity", options: [["none", "None"], ["even", "Even"], ["odd", "Odd"]], when: overCable },
  ...MAP_FIELDS,
  { name: "url", label: "Web address", type: "secret", visible: true, required: true, when: by("url") },
  { name: "topic", label: "Topic", required: true, when: by("topic"), hint: "Set the broker under Access first." },
  { name: "path", label: "Where the reading is in its message", type: "lines", rows: 2, when: inMessage, hint: "Such as meter.power, or a line for each phase. Empty for a bare number." },
  { name: "unit", label: "Unit", options: [["W", "W"], ["kW", "kW"], ["A", "A"]], when: inMessage },
  {
    name: "exports", label: "Power is fed back", when: (values) => checked(values) && loads(values),
    options: [[null, "Only by metered solar"], [false, "Never"], ["solar", "By solar, metered or not"], [true, "By a battery or generator"]],
    hint: "Export that this does not explain is taken for a clamp that is the wrong way round, and counts as silence.",
  },
  { name: "fallback_amps", label: "When it is silent, A", type: "number", min: 0, when: loads, hint: "What the chargers can safely have on each phase, whatever the building draws." },
  { name: "fallback_kw", label: "When it is silent, kW", type: "number", min: 0, when: loads, hint: "In place of amps." },
  { name: "sign", label: "Direction", options: [[1, "As it reads"], [-1, "Reversed"]], advanced: true },
  {
    name: "may_read_zero", label: "It may read exactly 0", type: "checkbox", when: (values) => checked(values) && loads(values) && !by("p1")(values), advanced: true,
    hint: "Only if all that it measures can be switched off. A wrong model often reads 0 too.",
  },
  { name: "current_path", label: "Where the currents are in its message", type: "lines", rows: 2, when: inMessage, advanced: true, hint: "A line for each power above. With them, a reading that makes no sense is noticed." },
  {
    name: "wiring", label: "The site's phases at the meter", when: checked, advanced: true,
    options: [[null, "As the meter names them"], ...ORDERS.map((order) => [order.split(" "), order.replaceAll(" ", ", ")])],
  },
  { name: "framing", label: "Kind of gateway", options: [[null, "Modbus TCP"], ["rtu", "Passes on RTU as it is"]], when: (values) => by("modbus")(values) && !overCable(values), advanced: true },
  { name: "stop_bits", label: "Stop bits", options: [[1, "1"], [2, "2"]], when: overCable, advanced: true },
  { name: "stale_after", label: "Silent after", type: "duration", advanced: true },
  { name: "interval", label: "Ask every", type: "duration", when: by("url", "modbus"), advanced: true },
  { name: "token", label: "Token", type: "secret", when: by("url"), advanced: true },
];

/** An entry as the form shows it, with its map of registers spread over fields. */
const spread = (entry) => ({
  ...entry,
  source: readBy(entry),
  model: entry.registers ? OWN_MAP : entry.model,
  ...Object.fromEntries(Object.entries(entry.registers ?? {})
    .map(([key, value]) => [MAP + key, Array.isArray(value) ? value.join(", ") : value])),
});

function gathered({ source, ...keys }) {
  const entries = Object.entries(keys);
  const map = entries.filter(([key]) => key.startsWith(MAP))
    .map(([key, value]) => [key.slice(MAP.length), value])
    .map(([key, value]) => [key, key === "current" || key === "power" ? value?.match(/\d+/g)?.map(Number) : value]);
  const own = keys.model === OWN_MAP;
  return {
    ...Object.fromEntries(entries.filter(([key]) => !key.startsWith(MAP))),
    model: own ? undefined : keys.model,
    registers: own ? Object.fromEntries(map) : undefined,
  };
}

/** For a dialog's preview: a button that reads the meter as typed, and what came of that. */
function trial(form, entry) {
  let latest;
  const redraw = () => document.querySelector("dialog[open]")?.dispatchEvent(new Event("input"));
  async function attempt(keys, values) {
    const mine = (latest = { of: JSON.stringify(keys), view: h("p", { class: "muted" }, "Asking the meter…") });
    const lacking = form.fields.filter(Boolean).find(({ name, required }) => required && name !== "id" && name in values && !values[name]);
    redraw();
    try {
      if (lacking) throw new Error(`Fill in “${lacking.label}” first.`);
      const { reading, fault } = await send("POST", "/meter-trials", { ...keys, id: entry?.id });
      mine.view = reading
        ? h("div", { class: "fields" }, notice("info", "It answers. Compare this with its own display."), readingView(reading, keys.measures))
        : notice("bad", faultText(fault));
    } catch (error) {
      mine.view = notice("bad", inLabels(form.fields)(error.message));
    }
    redraw();
    document.querySelector("dialog[open] footer")?.scrollIntoView({ block: "nearest" });
  }
  return (values) => {
    if (by("topic", "api")(values)) return h("p", { class: "muted" }, "It sends its readings by itself. They show here once it is saved.");
    const { id, fallback_amps: amps, fallback_kw: kw, ...keys } = gathered(form.read(values));
    return h("div", { class: "fields" },
      h("div", { class: "row" }, button("Try it", () => attempt(keys, values)), h("span", { class: "muted" }, "Nothing is saved.")),
      latest?.of === JSON.stringify(keys) && latest.view.cloneNode(true));
  };
}

export async function editMeter(circuits, entry, done) {
  const described = fields(circuits, (await get("/meter-models")).items, !entry);
  const shown = entry && spread(entry);
  editEntry({
    title: entry ? `Meter ${entry.id}` : "Add a meter",
    list: "meters",
    entry,
    shown,
    fields: described,
    preview: trial(settingsForm(described, shown), entry),
    finish: gathered,
    done,
  });
}
