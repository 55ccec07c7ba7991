// The doctor's latest checkup of a charger, followed while it runs.

import { at, get, isAdmin, send } from "./lib/api.js";
import { ask } from "./lib/dialog.js";
import { h } from "./lib/dom.js";
import * as f from "./lib/format.js";
import { badge, button, facts, section, table, toast } from "./lib/parts.js";

const POLL_MS = 1000;
const TONES = { works: "good", fails: "bad", unknown: "warn", running: "info" };
const ABOUT = "The doctor measures whether the charger obeys a limit, pauses, resumes and meters. "
  + "With a meter of the building that includes the charger, it also checks the wiring. "
  + "Plug in a car that wants charge first.";
// The doctor names the keys of site.toml. Here they have the labels of the forms.
const IN_FORMS = [
  [/([Ss])et sign = (-?)1/g, (_, s, minus) => `${s}et its “Direction” to “${minus ? "Reversed" : "As it reads"}” under Settings, Meters`],
  [/([Ss])et measures = "grid"/g, "$1et it to measure “Everything, with the chargers” under Settings, Meters"],
  [/([Ss])et measures = "building"/g, "$1et it to measure “The building, without the chargers” under Settings, Meters"],
  [/Set reports_site_phases = (true|false)/g, (_, on) => `${on === "true" ? "Tick" : "Untick"} “It names phases as the site does” in its settings`],
  [/\bwiring = \[([^\]]*)\]/g, (_, lines) => `its wiring to ${lines.replaceAll('"', "")}`],
];
const plain = (detail) => IN_FORMS.reduce((text, [key, words]) => text.replace(key, words), detail);
const COLUMNS = [
  ["Verdict", (check) => badge(TONES[check.verdict] ?? "plain", f.words(check.verdict))],
  ["Check", (check) => [h("b", null, f.words(check.name)), " ", plain(check.detail)], "prose"],
];

const FORM_OF_LIMITS = ["unit", "kind", "stack_level", "max_periods"];
const AT_LEAST = ["max_amps", "phases", "connectors"];

/**
 * What the doctor found and is not set yet. Its block has a line for each key, with a value that
 * reads as JSON and a comment on a finding. The other lines repeat what was set at that time.
 */
function findings(block, settings) {
  const lines = [...block.matchAll(/^(\w+) = ("\w*"|[\d.e+-]+) *(#.*)?$/gm)];
  return lines.filter(([, key, , why]) => (why ? !why.includes("assumed") : FORM_OF_LIMITS.includes(key)))
    .map(([, key, value]) => [key, JSON.parse(value)])
    .filter(([key, value]) => value !== settings[key] && !(AT_LEAST.includes(key) && settings[key] > value));
}

const adopt = ({ charger, settings_toml: block }, done) => ask({
  title: `Use the doctor's settings: ${charger.id}`,
  text: "They take effect at once, and can be undone under Settings, Changes.",
  preview: () => facts(findings(block, charger.settings).map(([key, value]) => [f.words(key), String(value)])),
  confirm: "Use them",
  async submit() {
    const path = at`/chargers/${charger.id}`;
    const { settings } = await get(path);
    return send("PUT", path, { ...settings, ...Object.fromEntries(findings(block, settings)) });
  },
  done,
});

const wiringText = (lines) => (lines?.length ? lines.join(", ") : "Not known, so cars count on all three phases");
const wiringOf = (settings, connector) => (settings.connector_wiring ? settings.connector_wiring[connector - 1] : settings.wiring);

const rewire = ({ id, charger, connector, checks, wiring_settings: keys }, done) => ask({
  title: `Use the wiring that the doctor found: ${charger.id}`,
  text: plain(checks.find(({ name }) => name === "wiring").detail),
  preview: () => facts([
    ["Connector", String(connector)],
    ["Wiring now", wiringText(wiringOf(charger.settings, connector))],
    ["New wiring", h("b", null, wiringText(wiringOf({ ...charger.settings, ...keys }, connector)))],
  ]),
  confirm: "Use it",
  async submit() {
    const { charger: { settings }, wiring_settings: changes } = await get(`/checkups/${id}`);
    const entry = Object.entries({ ...settings, ...changes }).filter(([, value]) => value != null);
    return send("PUT", at`/chargers/${charger.id}`, Object.fromEntries(entry));
  },
  done(result) {
    toast("Saved. It can be undone under Settings, Changes.");
    return done(result);
  },
});

function report({ state, checks, connector, started_at: startedAt, settings_toml: settings }) {
  const finished = checks.filter(({ verdict }) => verdict !== "waiting" && verdict !== "running").length;
  return [
    h("p", { role: "status" },
      `${f.words(state)}: ${finished} of ${checks.length} checks on connector ${connector}, begun ${f.moment(startedAt)}.`),
    state === "running" && h("progress", { max: checks.length, value: finished, "aria-label": "Checks finished" }),
    table("Checks", COLUMNS, checks),
    settings && h("details", { "data-key": "advice" }, h("summary", null, "The settings that it advises"), h("pre", null, settings)),
  ];
}

/**
 * Gives a function that draws the doctor's card in `place`. `usable()` says if a checkup can begin.
 * `onCheckup` hears of the latest, and `onChange` of new settings.
 */
export function doctor(place, id, usable, { onCheckup, onChange } = {}) {
  let timer;
  const begin = () => ask({
    title: `Run the doctor: ${id}`,
    text: ABOUT,
    warning: "The car is slowed and paused for a minute or more. Behind a meter of the building, it is slowed for about five more.",
    fields: [{ name: "connector", label: "Connector", type: "number", min: 1, hint: "Leave empty for the first with a car." }],
    confirm: "Begin",
    submit: (body) => send("POST", at`/chargers/${id}/doctor`, body),
    done: load,
  });
  const load = section(place, async () => {
    const [checkup] = (await get("/checkups", { charger: id, limit: 1 })).items;
    const running = checkup?.state === "running";
    onCheckup?.(checkup);
    clearTimeout(timer);
    if (running) timer = setTimeout(load, POLL_MS);
    const control = running
      ? button("Cancel the checkup", () => send("POST", `/checkups/${checkup.id}/cancel`).then(load))
      : usable() && button("Run the doctor", begin);
    return [
      checkup ? report(checkup) : h("p", { class: "muted" }, ABOUT),
      isAdmin && h("div", { class: "row", "data-key": "control" }, control,
        checkup?.wiring_settings && button("Use the wiring that it found", () => rewire(checkup, async () => {
          await onChange?.();
          await load();
        })),
        checkup?.settings_toml && findings(checkup.settings_toml, checkup.charger.settings).length > 0
          && button("Use its settings", () => adopt(checkup, onChange ?? load))),
    ];
  });
  return load;
}
