// The tab for the building's meters, with what each reads now.

import { get } from "../lib/api.js";
import * as f from "../lib/format.js";
import { badge, empty, notice } from "../lib/parts.js";
import { card, chosen, control, removeEntry } from "./card.js";
import { editMeter, MEASURES, modelName } from "./meter_form.js";
import { faultText, readingView } from "./meter_reading.js";
import { circuitChoices, limitText } from "./site.js";

const POLL_MS = 2000;
const ABOUT = "With a meter, the chargers get what a building leaves of the limit, or what solar panels add.";
const NOTHING_CAME = {
  topic: "Nothing comes from it. Check its topic, and the broker under Access.",
  api: "Nothing comes from it. Check the program that sends its readings.",
};
let timer, models;

const removeMeter = (entry, done) => removeEntry({
  list: "meters", entry, warning: "What it measures is no longer counted. If a building shares the fuse, lower the limit first.", done,
});

function origin({ modbus, model, p1, topic, url }) {
  const known = models.find(({ id }) => id === model);
  if (modbus) return `${known ? modelName(known) : "Modbus"} at ${modbus}`;
  if (p1) return `P1 port at ${p1}`;
  return topic ? `MQTT topic ${topic}` : url ? "Asked at a web address" : "Sent to the API";
}

const fallback = (entry) => limitText({ limit_amps: entry.fallback_amps, limit_kw: entry.fallback_kw });

function silence(entry, { fault, source, heard_at: heardAt }) {
  const effect = entry.measures === "solar" ? "Meanwhile it counts as 0." : `Meanwhile the chargers get at most ${fallback(entry)}.`;
  const cause = fault ? faultText(fault) : NOTHING_CAME[source] ?? "Waiting for its first reading.";
  return notice(fault || heardAt ? "bad" : "warn", `${cause} ${effect}`, heardAt && ` Its last reading was on ${f.moment(heardAt)}.`);
}

function meterCard(entry, live, circuits, done) {
  const { reading, fault } = live;
  return card(
    `Meter ${entry.id}`,
    [chosen(MEASURES, entry.measures), `on ${chosen(circuitChoices(circuits), entry.circuit)}`, origin(entry)].join(" · "),
    [
      reading ? badge("good", "Live") : badge(fault || live.heard_at ? "bad" : "warn", "No reading"),
      control("Edit", `Edit meter ${entry.id}`, () => editMeter(circuits, entry, done)),
      control("Remove", `Remove meter ${entry.id}`, () => removeMeter(entry, done)),
    ],
    reading
      ? readingView(reading, entry.measures,
        entry.measures === "grid" && ["Without the cars", f.kw(live.other_kw)],
        ["Read at", f.seconds(live.heard_at)],
        ["If it falls silent", entry.measures === "solar" ? "It counts as 0" : `The chargers get at most ${fallback(entry)}`])
      : silence(entry, live),
    reading && fault && notice("warn", `The latest try gave no reading. ${faultText(fault)}`),
  );
}

export async function metersTab({ meters, circuits }, done) {
  timer ??= setInterval(() => !document.hidden && done(), POLL_MS);
  models ??= (await get("/meter-models")).items;
  const live = new Map((await get("/meters")).items.map((meter) => [meter.id, meter]));
  return [
    card("Meters", meters.length > 0 && `${ABOUT} To check a meter's direction and a charger's wiring, run the doctor on that charger's page.`,
      control("Add a meter", null, () => editMeter(circuits, null, done)), !meters.length && empty("No meters", ABOUT)),
    meters.map((entry) => meterCard(entry, live.get(entry.id) ?? {}, circuits, done)),
  ];
}
