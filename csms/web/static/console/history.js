// A past day or month: the load, who left short, and each charger's uptime.

import { clearLoad, showLoad } from "./history_load.js";
import { offerReplay } from "./history_what_if.js";
import { duration, periodName } from "./history_words.js";
import { get, url } from "./lib/api.js";
import { tell } from "./lib/dialog.js";
import { $, h, show } from "./lib/dom.js";
import * as f from "./lib/format.js";
import { paged } from "./lib/paging.js";
import { badge, button, chargerLink, empty, section, table } from "./lib/parts.js";

const MOST_OUTAGES = 200;
const FIRST_CHARGERS = 10;
const asked = new URLSearchParams(location.search);
// With no period, the server takes its own today, which in the demo is not the browser's.
let period = asked.get("period") || null;
let circuit = asked.get("circuit") || "main";

const loadLoad = section($("load"), async () => {
  const query = { period, circuit };
  const isWanted = () => query.period === period && query.circuit === circuit;
  let history;
  try {
    history = await get("/history/load", query);
  } catch (error) {
    if (!isWanted()) return null;
    if (error.status === 404 && circuit !== "main") return choose(period, "main");
    clearLoad();
    throw error;
  }
  if (!isWanted()) return null;
  period = history.period;
  showChoice();
  show($("circuit"), history.circuits.map((id) => h("option", { value: id }, id === "main" ? "Whole site" : id)));
  $("circuit").value = circuit;
  $("circuit").hidden = history.circuits.length < 2;
  return showLoad(history, (day) => choose(`${history.period}-${String(day).padStart(2, "0")}`));
});

const CAUSES = {
  limit: ["warn", "The site's limit"],
  charger: ["bad", "Charger out of order"],
  plan: ["info", "Held back by the plan"],
  left_early: ["plain", "Left early"],
  short_stay: ["plain", "Too short a stay"],
  stopped: ["plain", "Stopped by someone"],
  unknown: ["plain", "Cause not recorded"],
};

function missing(stay) {
  if (stay.missing_kwh == null) {
    const hints = [stay.missing_at_most_kwh && `could have taken up to ${f.kwh(stay.missing_at_most_kwh)}`, stay.soc != null && `left at ${f.number(stay.soc)}%`];
    return ["Not known", h("small", null, hints.filter(Boolean).join(", "))];
  }
  const promised = stay.guaranteed_kwh != null && `, ${f.kwh(stay.guaranteed_kwh)} guaranteed`;
  return [f.kwh(stay.missing_kwh), h("small", null, `of ${f.kwh(stay.wanted_kwh)}`, promised)];
}

const SHORT = [
  ["Driver", (stay) => stay.name || stay.tag || "No card"],
  ["Why", (stay) => badge(...CAUSES[stay.cause])],
  ["Missing", missing, "number"],
  ["Got", (stay) => f.kwh(stay.energy_kwh), "number"],
  ["Left", (stay) => f.moment(stay.ended_at), "tight"],
  ["Stayed", (stay) => duration((Date.parse(stay.ended_at) - Date.parse(stay.started_at)) / 1000), "tight"],
  ["Charger", (stay) => chargerLink(stay.charger)],
];

const short = paged($("short"), async (cursor) => {
  const page = await get("/history/short", { period, limit: 10, cursor });
  return { items: page, next: page.next };
}, ({ sessions, short: count, not_known: notKnown, causes, items }) => {
  const doubt = notKnown > 0 && ` For ${f.count(notKnown, "session")}, nothing shows whether the car had enough.`;
  if (!sessions) return empty("No session ended in this time");
  if (!count) return empty(notKnown ? "Nobody is known to have left short" : "Nobody left short", `${f.count(sessions, "session")} ended.`, doubt);
  return [
    h("p", null, h("strong", null, `${f.number(count)} of ${f.count(sessions, "car")}`), " left wanting more. ",
      Object.entries(causes).map(([cause, n]) => `${CAUSES[cause][1]}: ${f.number(n)}.`).join(" "), doubt),
    table("Who left short", SHORT, items),
    items.some((stay) => stay.missing_kwh == null) && h("p", { class: "muted small" },
      "Of a driver who only taps a card, all that is known is that the car was not full. It may have had enough for the journey."),
  ];
});

const KINDS = { offline: ["warn", "Offline"], faulted: ["bad", "Faulted"], unavailable: ["plain", "Out of service"] };
const OUTAGES = [
  ["What", (outage) => [badge(...KINDS[outage.kind]), " ", outage.error]],
  ["From", (outage) => f.moment(outage.start), "tight"],
  ["To", (outage) => (outage.ongoing ? "Still going on" : f.moment(outage.end)), "tight"],
  ["For", (outage) => duration((Date.parse(outage.end) - Date.parse(outage.start)) / 1000), "number"],
];

const outages = ({ charger, outages: count }) => count > 0 && h("div", { class: "row" }, button(f.count(count, "outage"), async () => {
  const { items, next } = await get("/history/outages", { period, charger, limit: MOST_OUTAGES });
  tell(`${charger}, ${periodName(period)}`, h("div", null, table("Outages", OUTAGES, items),
    next && h("p", { class: "muted" }, `These are the last ${MOST_OUTAGES}. Outages CSV has them all.`)));
}, { label: `${f.count(count, "outage")} of ${charger}` }));

const percent = (value) => (value === 100 ? "100%" : `${f.number(Math.min(value, 99.9), 1)}%`);
const UPTIME = [
  ["Charger", (row) => chargerLink(row.charger)],
  ["Uptime", ({ uptime_percent: up }) => badge(up >= 99 ? "good" : up >= 90 ? "warn" : "bad", percent(up)), "number"],
  ...[["Offline", "offline"], ["Faulted", "faulted"], ["Out of service", "unavailable"], ["Not watched", "unknown"]]
    .map(([name, kind]) => [name, (row) => duration(row[`${kind}_seconds`]), "number"]),
  ["Actions", outages],
];

const loadUptime = section($("uptime"), async () => {
  const { uptime_percent: whole, items } = await get("/history/uptime", { period });
  if (!items.length) return empty("No charger was watched in this time");
  const rest = items.slice(FIRST_CHARGERS);
  return [
    h("p", null, "Chargers were working for ", h("strong", null, percent(whole)), " of the time. ",
      h("span", { class: "muted" }, "Time in which the server was not watching counts neither for them nor against them.")),
    table("Uptime", UPTIME, items.slice(0, FIRST_CHARGERS)),
    rest.length > 0 && h("details", null, h("summary", null, `${f.count(rest.length, "more charger")}, with as much uptime or more`),
      table("Uptime of the other chargers", UPTIME, rest)),
  ];
});

function showChoice() {
  const isDay = period.length > 7;
  $("by").value = isDay ? "day" : "month";
  if (isDay || !$("day").value.startsWith(period)) $("day").value = isDay ? period : `${period}-01`;
  show($("when"), `· ${periodName(period)}`);
  $("load-csv").href = url("/history/load.csv", { period, circuit });
  for (const name of ["short", "uptime", "outages"]) $(`${name}-csv`).href = url(`/history/${name}.csv`, { period });
  offerReplay(period);
}

function choose(newPeriod, newCircuit = circuit) {
  const moved = newPeriod !== period;
  [period, circuit] = [newPeriod, newCircuit];
  history.replaceState(null, "", `?${new URLSearchParams({ period: period ?? "", circuit })}`);
  if (period) showChoice();
  loadLoad();
  if (moved) {
    short.restart();
    loadUptime();
  }
}

function step(by) {
  const day = new Date($("day").value);
  if (Number.isNaN(day.getTime())) return;
  if ($("by").value === "day") day.setUTCDate(day.getUTCDate() + by);
  else if (by) day.setUTCMonth(day.getUTCMonth() + by, 1);
  choose(day.toISOString().slice(0, $("by").value === "day" ? 10 : 7));
}

$("by").onchange = () => step(0);
// A year that is still being typed is not valid.
$("day").onchange = () => $("day").validity.valid && step(0);
$("earlier").onclick = () => step(-1);
$("later").onclick = () => step(1);
$("circuit").onchange = () => choose(period, $("circuit").value);
$("unit").onchange = () => {
  $("unit").dataset.chosen = "yes";
  loadLoad();
};
loadLoad();
short.load();
loadUptime();
