// The live page: the car park now, and the plan ahead.

import { approval } from "./approval.js";
import { drawBays } from "./bays.js";
import { circuits } from "./circuits.js";
import { connectGuide } from "./connect.js";
import { dimmedWords } from "./dimming.js";
import { chart } from "./lib/chart.js";
import { $, h, show } from "./lib/dom.js";
import { follow } from "./lib/events.js";
import * as f from "./lib/format.js";
import { badge, chargerLink, figure } from "./lib/parts.js";

const GRAVE = new Set(["faulted", "ignoring limits", "overcommitted", "control", "uncontrollable", "mechanism"]);
const HOUR_MS = 3_600_000;
const drawChart = chart($("plan"));

function figures({ bays, today, running, plan, power_kw: power, limit_kw: limit }) {
  const being = (state) => bays.filter((bay) => bay.state === state).length;
  const both = (name) => today[name] + running[name];
  return [
    figure("Power now", f.kw(power), `of ${f.kw(limit)}`),
    figure("Bays in use", `${bays.filter((bay) => bay.session).length} of ${bays.length}`,
      `${being("charging")} charging, ${being("waiting")} waiting`),
    figure("Energy today", f.kwh(both("energy_kwh")), `in ${f.count(both("sessions"), "session")}`),
    figure("Revenue today", f.money(both("revenue")), `${f.money(today.revenue)} of it settled`),
    figure("Tariff now", f.price(plan[0]?.price), "for a kWh"),
  ];
}

function attention({ pending, alerts, bays }) {
  const chargers = new Set(bays.map((bay) => bay.charger));
  // A subject may be a charger, or a charger and a connector, or neither.
  const about = (subject) => {
    const id = [subject, subject.replace(/\/\d+$/, "")].find((name) => chargers.has(name));
    return id ? chargerLink(id, subject) : h("b", null, subject);
  };
  const others = alerts.filter((alert) => alert.kind !== "pending")
    .sort((a, b) => GRAVE.has(b.kind) - GRAVE.has(a.kind));
  const total = pending.length + others.length;
  $("attention").hidden = total === 0;
  show($("attention-count"), total ? `${f.count(total, "thing")} to look at` : "No alerts");
  show($("alerts"),
    pending.map(({ id, vendor, model, online }) => h("li", { "data-key": `pending ${id}` },
      badge("warn", "New charger"),
      h("span", null, chargerLink(id), " ", `${vendor} ${model}`.trim(), online ? " asks to join." : " asked to join, and is offline."),
      approval(id))),
    others.map(({ kind, subject, message, since }) => h("li", { "data-key": `${kind} ${subject}` },
      badge(GRAVE.has(kind) ? "bad" : "warn", f.words(kind)),
      h("span", null, about(subject), " ", message),
      h("small", { class: "muted tight" }, `since ${f.weekday(since)}`))));
}

/** Up to a little beyond the last planned power, so that an empty night does not squeeze the day. */
function ahead(plan) {
  const last = plan.findLast((step) => step.kw !== 0) ?? plan.at(-1);
  const end = (step, hours) => Date.parse(step.start) + hours * HOUR_MS;
  return plan.filter((step) => Date.parse(step.start) < Math.max(end(plan[0], 8), end(last, 2)));
}

function drawPlan(wanted) {
  // Some mechanisms plan with no regard to the limit. No charger is ever given the excess.
  const plan = wanted.map((step) => ({ ...step, kw: Math.min(step.kw, step.limit_kw) }));
  const cut = wanted.some((step) => step.kw > step.limit_kw + 0.1);
  const peak = plan.reduce((best, step) => (step.kw > best.kw ? step : best), plan[0]);
  const summary = peak?.kw > 0 ? `Peak of ${f.kw(peak.kw)} at ${f.time(peak.start)}` : "No charging is planned";
  show($("plan-summary"), summary, cut && ", held down by the limit");
  drawChart({
    label: `Planned power and the price of energy. ${summary}.`,
    points: plan.map((step) => ({
      ...step, label: f.time(step.start), title: `${f.time(step.start)}: ${f.kw(step.kw)} at ${f.price(step.price)}`,
    })),
    bars: [{ value: (step) => step.kw, tone: "good" }],
    format: (value) => `${value} kW`,
    line: { value: (step) => step.price, format: f.price },
    limit: (step) => step.limit_kw,
  });
}

connectGuide($("connect"));
follow((site, change) => {
  $("loading").hidden = true;
  $("site").hidden = false;
  $("first-charger").hidden = site.bays.length > 0;
  $("bay-card").hidden = site.bays.length === 0;
  show($("mechanism"), site.mechanism);
  show($("figures"), figures(site));
  $("dimmed").hidden = !site.dimmed;
  show($("dimmed"), site.dimmed && [dimmedWords(site.dimmed), " ", h("a", { href: "/console/settings/grid" }, "Details")]);
  attention(site);
  if (change.bays) drawBays(site.bays, site.now);
  if (change.circuits) show($("circuits"), circuits(site.circuits));
  if (change.plan) drawPlan(ahead(site.plan));
});
