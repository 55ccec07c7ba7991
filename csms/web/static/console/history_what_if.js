// "Would a smaller or larger connection do?": start a replay, follow it, and show its answer.

import { periodName } from "./history_words.js";
import { get, isAdmin, send } from "./lib/api.js";
import { $, h, show } from "./lib/dom.js";
import * as f from "./lib/format.js";
import { badge, button, empty, notice, section, table } from "./lib/parts.js";

const POLL_MS = 1500;
let period;
let running = false;
let timer;

function range(row, name, format) {
  const [least, most] = [row.known[name], row.at_most[name]].sort((a, b) => a - b).map((value) => format(value));
  return least === most ? least : `${least} to ${most}`;
}

function answer({ period: replayed, started_at: startedAt, result }) {
  const size = (row) => [
    row.limit_amps == null ? f.kw(row.limit_kw) : `${f.number(row.limit_amps)} A (${f.kw(row.limit_kw)})`, " ",
    row.present ? badge("info", "Yours") : row.limit_kw === result.limit_kw && badge("good", "The answer"),
    !row.carries_building && badge("bad", "Too small for the building"),
  ];
  const columns = [
    ["Connection", size, "tight"],
    ["Cars left short", (row) => range(row, "short", f.number), "number"],
    ["kWh to cars", (row) => range(row, "delivered_kwh", f.number), "number"],
    ["Energy cost", (row) => range(row, "cost", (value) => f.money(value, result.currency)), "number"],
  ];
  return [
    h("p", { class: "notice answer", role: "status" }, result.answer),
    h("p", { class: "muted small" }, `From ${f.count(result.sessions, "session")} of ${periodName(replayed)}, replayed on ${f.moment(startedAt)}. `,
      "These are estimates, so the row of your own connection can differ from what happened."),
    table("Connections", columns, result.connections),
    h("details", { open: true }, h("summary", null, "What this assumes"), h("ul", { class: "small" }, result.assumptions.map((text) => h("li", null, text)))),
  ];
}

function showTools() {
  const act = (method, body) => async () => {
    await send(method, "/history/what-if", body);
    await load();
  };
  show($("what-if-tools"), isAdmin && (running
    ? button("Cancel the replay", act("DELETE"))
    : period && button(`Replay ${periodName(period)}`, act("POST", { period }), { kind: "primary" })));
}

const load = section($("what-if"), async () => {
  const status = await get("/history/what-if");
  running = status.state === "running";
  showTools();
  clearTimeout(timer);
  if (running) {
    timer = setTimeout(load, POLL_MS);
    return [
      h("p", { role: "status" }, `Replaying ${periodName(status.period)}. This can take some minutes. Charging goes on as usual, and you can leave this page.`),
      h("progress", { value: status.progress || null, "aria-label": "Progress of the replay" }),
    ];
  }
  if (status.state === "done") return answer(status);
  if (status.state === "failed") return notice("bad", `The replay of ${periodName(status.period)} gave no answer. ${status.error}`);
  return empty(status.state === "cancelled" ? "The replay was cancelled" : "No replay yet",
    "A replay runs your own sessions again, behind smaller and larger grid connections. ",
    isAdmin ? "Choose your busiest month above, and start it." : "An admin can start one.");
});

/** The period that the button would replay. */
export function offerReplay(chosen) {
  period = chosen;
  showTools();
}

load();
