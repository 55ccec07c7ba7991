// The live page's map of bays, which can be narrowed to one state.

import { $, h, show } from "./lib/dom.js";
import { bayKey } from "./lib/events.js";
import * as f from "./lib/format.js";
import { chargerPage } from "./lib/parts.js";
import { STATES } from "./states.js";

const CROWDED = 36;
const SOON_MS = 20 * 3_600_000;
let only = null;
let now;

/** A time alone would be taken for the next time that the clock shows it. */
function until(departure) {
  if (!departure) return null;
  const ahead = Date.parse(departure) - Date.parse(now);
  return `until ${ahead > 7 * SOON_MS ? f.moment(departure) : Math.abs(ahead) > SOON_MS ? f.weekday(departure) : f.time(departure)}`;
}

function progress({ state, session }) {
  const had = session.energy_kwh;
  const wanted = state === "done" ? 0 : session.remaining_kwh;
  const share = had + wanted > 0 ? Math.max(0, had) / (had + wanted) : 0;
  return h("progress", { value: share.toFixed(2), "aria-hidden": "true" });
}

function tile(bay, name, crowded) {
  const { tone, sign, name: state } = STATES[bay.state];
  const { session } = bay;
  const flowing = bay.state === "charging" || bay.state === "discharging";
  // A car that has just resumed reads 0 until its next meter value.
  const power = flowing && Boolean(session.power_kw) && f.kw(Math.abs(session.power_kw));
  const detail = session ? [f.kwh(session.energy_kwh), until(session.departure)].filter(Boolean).join(" · ") : bay.error;
  const holder = session?.driver;
  const summary = [name, state, power, holder, detail].filter(Boolean).join(", ");
  const hint = [summary, session?.promise?.why_now].filter(Boolean).join("\n");
  // The tile is named by its own text, so that what is seen can be said to a voice control.
  return h("li", { "data-key": bayKey(bay) },
    h("a", { class: `bay ${tone}`, href: chargerPage(bay.charger), title: hint },
      h("span", { class: "name" }, h("b", null, name), !crowded && h("span", null, power)),
      h("span", { class: "state" }, h("span", { "aria-hidden": "true" }, `${sign} `),
        crowded && power ? [power, h("span", { class: "visually-hidden" }, state)] : state),
      !crowded && [holder && h("small", null, holder), h("small", null, detail), session && progress(bay)]));
}

export function drawBays(bays, moment = now) {
  now = moment;
  const chip = (state, text, n) => h("button", {
    type: "button",
    class: `chip ${STATES[state]?.tone ?? "plain"}`,
    "data-key": state ?? "all",
    "aria-pressed": String(only === state),
    onclick() {
      only = only === state ? null : state;
      drawBays(bays);
    },
  }, `${text} ${n}`);
  show($("bay-states"), chip(null, "All", bays.length), Object.entries(STATES).map(([state, { sign, name }]) => {
    const n = bays.filter((bay) => bay.state === state).length;
    return (n > 0 || only === state) && chip(state, `${sign} ${name}`, n);
  }));

  const several = new Set(bays.filter((bay) => bay.connector > 1).map((bay) => bay.charger));
  const shown = bays.filter((bay) => only === null || bay.state === only)
    .sort((a, b) => f.natural(a.charger, b.charger) || a.connector - b.connector);
  const crowded = shown.length > CROWDED;
  $("bays").classList.toggle("crowded", crowded);
  show($("bays"), shown.map((bay) =>
    tile(bay, several.has(bay.charger) ? `${bay.charger} · ${bay.connector}` : bay.charger, crowded)));
}
