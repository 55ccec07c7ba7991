// A circuit's load: a few figures, and a chart in which what is not known stays a gap.

import { duration } from "./history_words.js";
import { $, h, show, svg } from "./lib/dom.js";
import * as f from "./lib/format.js";
import { empty, figure, notice } from "./lib/parts.js";

const { zone } = document.querySelector("main").dataset;
const dayOf = new Intl.DateTimeFormat("en-GB", { timeZone: zone, day: "numeric", month: "short" });
const HEIGHT = 250;
const TOP = 12;
const BOTTOM = HEIGHT - 24;
const amps = (value) => (value == null ? f.NONE : `${f.number(value, Math.abs(value) < 100 && value % 1 ? 1 : 0)} A`);
const isRough = (step) => step.source === "readings" || step.source === "sessions";

function inUnit(step, unit) {
  const [cars, building, peak, limit, temporary] =
    ["cars", "building", "peak", "limit", "temporary_limit"].map((name) => step[`${name}_${unit}`]);
  return { ...step, cars, building, peak, limit, temporary, from: Date.parse(step.start), to: Date.parse(step.end) };
}

function scale(values) {
  const least = Math.min(0, ...values);
  const most = Math.max(1, ...values) * 1.04;
  const rough = (most - least) / 5;
  const step = [1, 2, 5, 10].map((n) => n * 10 ** Math.floor(Math.log10(rough))).find((n) => n >= rough);
  const [low, high] = [Math.floor(least / step), Math.ceil(most / step)];
  return {
    ticks: Array.from({ length: high - low + 1 }, (_, i) => Number(((low + i) * step).toPrecision(6))),
    y: (value) => BOTTOM - ((value / step - low) / (high - low)) * (BOTTOM - TOP),
  };
}

function describe(step, { name, format }) {
  const parts = [
    ["cars", step.cars], ["building", step.building], ["peak", step.peak], ["limit", step.limit], ["temporary limit", step.temporary],
  ].filter(([, value]) => value != null).map(([what, value]) => `${what} ${format(value)}`);
  if (step.unknown_seconds >= 60) parts.push(`unknown for ${duration(step.unknown_seconds)}`);
  if (step.partial_seconds >= 60) parts.push(`some cars not measured for ${duration(step.partial_seconds)}`);
  return `${name(step.from)}: ${parts.join(", ") || "unknown"}`;
}

function draw(width, view) {
  const { steps, from, to, isDay, symbol, open } = view;
  const [left, right] = [54, width - 8];
  const x = (moment) => left + ((moment - from) / (to - from)) * (right - left);
  const { ticks, y } = scale(steps.flatMap((s) => [s.cars, s.building, s.cars + s.building, s.peak, s.limit].map(Number)));
  const text = (tx, ty, anchor, content) => svg("text", { x: tx, y: ty, "text-anchor": anchor }, content);
  const box = (step, tone, a, b, gap = 0, more = null, ...content) => a !== b && svg("rect", {
    class: tone, x: x(step.from) + gap, width: x(step.to) - x(step.from) - 2 * gap, y: Math.min(a, b), height: Math.abs(a - b),
    "shape-rendering": "crispEdges", ...more,
  }, content);
  const gap = isDay ? 0 : (right - left) / 31 / 8;
  const bars = (step) => {
    const base = Math.max(0, step.building ?? 0);
    const unknown = Math.min(1, step.unknown_seconds / ((step.to - step.from) / 1000));
    const rough = isRough(step) || step.partial_seconds >= 60;
    return [
      unknown > 0.1 && box(step, "unknown", TOP, TOP + unknown * (BOTTOM - TOP)),
      box(step, "info", y(0), y(step.building ?? 0), gap),
      box(step, `${step.cars < 0 ? "give" : "good"}${rough ? " rough" : ""}`, y(base), y(base + (step.cars ?? 0)), gap),
    ];
  };
  const line = (name, tone) => svg("path", {
    class: tone,
    d: steps.map((step, i) => (step[name] == null ? "" :
      `${steps[i - 1]?.[name] == null ? `M${x(step.from)} ` : "V"}${y(step[name])}H${x(step.to)}`)).join(""),
  });
  const length = isDay ? 3_600_000 : 86_400_000;
  const count = Math.round((to - from) / length);
  const every = [1, 2, 3, 4, 6, 8].find((n) => (n * (right - left)) / count >= 50) ?? 12;
  const marks = Array.from({ length: Math.ceil(count / every) }, (_, i) => from + (i * every + (isDay ? 0 : 0.5)) * length);
  return svg("svg", { viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": "Load against the limit. Load CSV has the figures." },
    ticks.map((tick) => [
      svg("line", { class: "grid", x1: left, x2: right, y1: y(tick), y2: y(tick) }),
      text(left - 8, y(tick) + 4, "end", `${tick.toLocaleString("en-GB")} ${symbol}`),
    ]),
    svg("g", null, steps.map(bars)),
    line("peak", "peak"), line("temporary", "warn"), line("limit", "bad"),
    svg("g", null, steps.map((step, i) =>
      box(step, "spot", TOP, BOTTOM, 0, { onclick: isDay ? null : () => open(i + 1) }, svg("title", null, describe(step, view))))),
    marks.map((moment) => text(x(moment), HEIGHT - 6, "middle", view.name(moment))));
}

let shown;
const redraw = () => shown && show($("chart"), draw(Math.max($("chart").clientWidth, 260), shown));
new ResizeObserver(() => requestAnimationFrame(redraw)).observe($("chart"));

export function clearLoad() {
  shown = null;
  $("plot").hidden = true;
  show($("load-notes"));
}

function notes({ total, steps, recorded_since: since }, isDay) {
  const say = (text) => h("p", { class: "muted small" }, text);
  const basis = total.source === "readings"
    ? "the chargers' readings, so a peak is the mean of a quarter of an hour"
    : "the sessions, partly by spreading their energy evenly, so real peaks may have been higher";
  return [
    total.over_seconds > 0 && notice("warn", `The load was above the limit for ${duration(total.over_seconds)}. `,
      "A few seconds are usual after a limit is cut or the building's load jumps. If it lasts, look for a charger that ignores its limit."),
    isRough(total) && notice("", `Load has been recorded since ${f.moment(since)}. Before that, it is worked out from ${basis}. `,
      "The limit, the phases and the building's load of that time are not known, nor is any time without a session. Today's wiring is assumed."),
    total.unknown_seconds >= 120 && say(`Nothing is known of ${duration(total.unknown_seconds)}: the server was not running, or no charger was measuring.`),
    total.partial_seconds >= 120 && say(`For ${duration(total.partial_seconds)}, some cars were not measured, so the real load may have been higher.`),
    !isDay && steps.length > 0 && say("Click a day to open it."),
  ];
}

/** Draws the chart, and gives the figures above it. `open(day)` shows one day of a month. */
export function showLoad(history, open) {
  const isDay = history.period.length > 7;
  const units = ["amps", "kw"].filter((unit) => history.total[`limit_${unit}`] != null);
  const choice = units.includes("amps") && (units.length > 1 || isRough(history.total));
  $("unit").hidden = !choice;
  if (choice && isRough(history.total) && !$("unit").dataset.chosen) $("unit").value = "kw";
  const unit = choice ? $("unit").value : (units[0] ?? "kw");
  const format = unit === "kw" ? f.kw : amps;
  const total = inUnit(history.total, unit);
  if (total.source === "unknown" && total.building == null) {
    clearLoad();
    return history.steps.length
      ? empty("Nothing is known of this time", "The server was not running, or no charger was connected.")
      : empty("This time is still to come");
  }
  const steps = history.steps.map((step) => inUnit(step, unit));
  const name = isDay ? f.time : (moment) => dayOf.format(moment);
  shown = { steps, from: total.from, to: total.to, isDay, format, name, open, symbol: unit === "kw" ? "kW" : "A" };
  $("plot").hidden = false;
  redraw();
  const key = (kind, text, present) => steps.some(present) && h("span", { class: `key ${kind}` }, text);
  show($("legend"),
    key("good", "Cars, on average", (s) => s.source === "measured"),
    key("good rough", "Cars, partly known", (s) => isRough(s) || s.partial_seconds >= 60),
    key("give", "Given back by cars", (s) => s.cars < -0.5),
    key("info", "Building, less solar", (s) => s.building != null),
    key("line peak", "Peak", (s) => s.peak != null),
    key("dashed bad", "Limit", (s) => s.limit != null),
    key("dashed warn", "Temporary limit on cars", (s) => s.temporary != null),
    key("unknown", "Unknown", (s) => s.unknown_seconds > (s.to - s.from) / 10_000));
  show($("load-notes"), notes(history, isDay));
  const top = total.peak > 0 && steps.find((step) => step.peak === total.peak);
  const limitUnit = units.includes(unit) ? unit : (units[0] ?? unit);
  const limitFormat = limitUnit === "kw" ? f.kw : amps;
  const limits = steps.map((step) => step[`limit_${limitUnit}`]).filter((limit) => limit != null);
  const [least, most] = [Math.min(...limits), Math.max(...limits)];
  return h("dl", { class: "figures" },
    figure("Peak", format(total.peak), top && `${isDay ? "around" : "on"} ${name(top.from)}`),
    figure("Limit", limitFormat(limits.at(-1)), least < most
      ? `it ranged from ${limitFormat(least)} to ${limitFormat(most)}`
      : (limits.length ? limitUnit === "amps" && "on each phase" : "not known")),
    figure("Near the limit", limits.length ? (total.full_seconds ? duration(total.full_seconds) : "Never") : f.NONE, "at 90% of it or more"),
    figure("Energy", f.kwh(total.cars_kwh), "to cars"));
}
