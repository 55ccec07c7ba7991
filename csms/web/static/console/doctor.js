// The doctor's latest checkup of a charger, followed while it runs.

import { at, get, isAdmin, send } from "./lib/api.js";
import { ask } from "./lib/dialog.js";
import { h } from "./lib/dom.js";
import * as f from "./lib/format.js";
import { badge, button, section, table } from "./lib/parts.js";

const POLL_MS = 1000;
const TONES = { works: "good", fails: "bad", unknown: "warn", running: "info" };
const ABOUT = "The doctor measures whether the charger obeys a limit, pauses, resumes and meters. "
  + "Plug in a car that wants charge first.";
const COLUMNS = [
  ["Verdict", (check) => badge(TONES[check.verdict] ?? "plain", f.words(check.verdict))],
  ["Check", (check) => [h("b", null, f.words(check.name)), " ", check.detail], "prose"],
];

function report({ state, checks, connector, started_at: startedAt, settings_toml: settings }) {
  const finished = checks.filter(({ verdict }) => verdict !== "waiting" && verdict !== "running").length;
  return [
    h("p", { role: "status" },
      `${f.words(state)}: ${finished} of ${checks.length} checks on connector ${connector}, begun ${f.moment(startedAt)}.`),
    state === "running" && h("progress", { max: checks.length, value: finished, "aria-label": "Checks finished" }),
    table("Checks", COLUMNS, checks),
    settings && [h("h3", null, "For site.toml"), h("pre", null, settings)],
  ];
}

/** Gives a function that draws the doctor's card in `place`. `usable()` says if one can begin. */
export function doctor(place, id, usable) {
  let timer;
  const begin = () => ask({
    title: `Run the doctor: ${id}`,
    text: ABOUT,
    warning: "The car is slowed and paused for a minute or more.",
    fields: [{ name: "connector", label: "Connector", type: "number", min: 1, hint: "Leave empty for the first with a car." }],
    confirm: "Begin",
    submit: (body) => send("POST", at`/chargers/${id}/doctor`, body),
    done: load,
  });
  const load = section(place, async () => {
    const [checkup] = (await get("/checkups", { charger: id, limit: 1 })).items;
    const running = checkup?.state === "running";
    clearTimeout(timer);
    if (running) timer = setTimeout(load, POLL_MS);
    const control = running
      ? button("Cancel the checkup", () => send("POST", `/checkups/${checkup.id}/cancel`).then(load))
      : usable() && button("Run the doctor", begin);
    return [
      checkup ? report(checkup) : h("p", { class: "muted" }, ABOUT),
      isAdmin && h("div", { "data-key": "control" }, control),
    ];
  });
  return load;
}
