// The tab for the site, its limit and its circuits.

import { get } from "../lib/api.js";
import { tell } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import * as f from "../lib/format.js";
import { empty, facts } from "../lib/parts.js";
import { changeSettings, editSettings, readSettings, settingsForm } from "../lib/settings.js";
import { card, chosen, control, editEntry, removeEntry } from "./card.js";
import { circuitChoices, CONTACT, CURRENCY, language, LIMIT_AMPS, LIMIT_KW, limitText, NAME, needsALimit, stated, TIMEZONE, VOLTAGE } from "./site.js";

// The page's frame holds the name, the zone, the currency and whether there is a limit.
const redrawFrame = () => location.reload();

async function editSite() {
  const { fixed, languages } = await get("/settings/sources");
  const fields = [NAME, TIMEZONE, CURRENCY, language(languages), CONTACT].filter(({ name }) => !fixed.includes(`site.${name}`));
  return editSettings({ title: "Name and place", section: "site", fields, done: redrawFrame });
}

async function editLimit(done) {
  const { site } = await readSettings();
  const form = settingsForm([
    LIMIT_AMPS,
    LIMIT_KW,
    VOLTAGE,
    { name: "export_limit_kw", label: "Most fed back to the grid, kW", type: "number", min: 0, advanced: true, hint: "For cars that give energy back." },
  ], stated(site));
  changeSettings({
    title: "The limit",
    text: "A lower limit holds as soon as each charger has confirmed its share. An offline charger keeps the share that it had.",
    fields: form.fields,
    patch(values) {
      needsALimit(values);
      return { site: { ...form.changes(values), limit_amps: values.limit_amps ?? null } };
    },
    done: stated(site) === site ? done : redrawFrame,
  });
}

const editCircuit = (circuits, entry, done) => editEntry({
  title: entry ? `Circuit ${entry.id}` : "Add a circuit",
  list: "circuits",
  entry,
  fields: [
    !entry && { name: "id", label: "Name", required: true, hint: "Such as Basement." },
    { ...LIMIT_AMPS, hint: "The most that its chargers may draw on each phase." },
    { ...LIMIT_KW, hint: "In place of amps, or as well." },
    { name: "parent", label: "Fed from", options: circuitChoices(circuits.filter((each) => each !== entry)) },
  ],
  finish(keys) {
    needsALimit(keys);
    return keys;
  },
  done,
});

function removeCircuit(entry, { chargers, meters, circuits }, done) {
  const fed = [...chargers, ...meters, ...circuits].filter(({ circuit, parent }) => (circuit ?? parent) === entry.id);
  if (!fed.length) return removeEntry({ list: "circuits", entry, warning: "Nothing is on this circuit.", done });
  return tell(`${entry.id} is in use`, h("p", null, `First move these to another circuit: ${fed.map(({ id }) => id).join(", ")}.`));
}

export function powerTab(settings, done) {
  const { site, circuits, chargers } = settings;
  const entries = (noun, list, describe, edit, remove) => h("ul", { class: "entries", "aria-label": f.words(list) },
    settings[list].map((entry) => h("li", { "data-key": entry.id },
      h("div", null, h("b", null, entry.id), h("div", { class: "muted" }, describe(entry).join(" · "))),
      h("div", { class: "row" },
        control("Edit", `Edit ${noun} ${entry.id}`, () => edit(circuits, entry, done)),
        control("Remove", `Remove ${noun} ${entry.id}`, () => remove(entry, settings, done))))));
  const on = (circuit) => chosen(circuitChoices(circuits), circuit);
  return [
    card("Limit", "What all chargers together may draw.", control("Edit", "Edit the limit", () => editLimit(done)), facts([
      ["Limit", h("b", null, stated(site) === site ? limitText(site) : "Not given, so no car gets power")],
      ["Voltage", `${site.voltage} V`],
      site.export_limit_kw != null && ["Most fed back", `${site.export_limit_kw} kW`],
    ])),
    card("Circuits", null, control("Add a circuit", null, () => editCircuit(circuits, null, done)), circuits.length
      ? entries("circuit", "circuits", (circuit) => [
        limitText(circuit),
        `fed from ${on(circuit.parent)}`,
        f.count(chargers.filter((charger) => charger.circuit === circuit.id).length, "charger"),
      ], editCircuit, removeCircuit)
      : empty("Only the main supply", "Add a circuit for each fuse that several chargers share.")),
    card("Name and place", null, control("Edit", "Edit the name and place", editSite),
      facts([
        ["Name", site.name],
        ["Time zone", site.timezone],
        ["Currency", site.currency],
        ["Language", new Intl.DisplayNames("en", { type: "language" }).of(site.language)],
        ["Whom drivers call", site.contact || "Not given"],
      ])),
  ];
}
