// The tab for the grid operator's contact, a test of it, and the log of dimmings.

import { dimmedWords } from "../dimming.js";
import { all, get, send, url } from "../lib/api.js";
import { chart } from "../lib/chart.js";
import { ask, tell } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import * as f from "../lib/format.js";
import { badge, button, empty, facts, notice, table } from "../lib/parts.js";
import { changeSettings, readSettings, removeSettings, settingsForm } from "../lib/settings.js";
import { card, chosen, control } from "./card.js";

const REFRESH_MS = 3000;
const PAGE = 20;
const MOST_BARS = 120;
const SOURCES = [["mqtt", "It is published over MQTT"], ["modbus", "The server reads a Modbus input"], ["http", "A program sends it to the API"]];
const LOWERS_TO = [["floor", "The §14a minimum"], ["set", "A set power"]];
const DIMS_WHEN = [[false, "Closed (1, on, true)"], [true, "Open (0, off, false)"]];
const FAILSAFES = [["dim", "Dim the site"], ["hold", "Keep to what it last said"]];
const CAUSES = { contact: "Grid operator", failsafe: "Contact not heard", test: "Test" };
const BRIEF_SECONDS = 30;
const OUTCOMES = {
  kept: ["good", "Under the limit"],
  exceeded: ["bad", "Above the limit"],
  overridden: ["bad", "Lifted in the settings"],
  not_shown: ["warn", "Not shown"],
  measuring: ["info", "Measuring"],
};
const FIRM_COSTS = "Even on days with no dimming, fewer drivers get a guarantee, and guaranteed charging waits less for cheap hours, so bills can rise.";
const GAPS = {
  server_down: "The server was not running",
  restored: "The log was lost in a restore",
  offline: "was offline",
  no_readings: "gave no readings",
  contact_unheard: "The contact was not heard",
};

const by = (...sources) => ({ source }) => sources.includes(source);
const onSerial = ({ source, modbus = "" }) => source === "modbus" && /^(\/|COM\d)/.test(modbus);
const FIELDS = [
  { name: "source", label: "How the contact arrives", options: SOURCES },
  { name: "topic", label: "Topic", required: true, when: by("mqtt"), hint: "Set the broker under Access first. The sender should retain its message." },
  { name: "path", label: "Where the state is in its message", when: by("mqtt", "http"), hint: "Such as state. Empty for a bare 1 or 0, or on or off." },
  { name: "heartbeat", label: "The sender repeats the state every minute", type: "checkbox", when: by("mqtt", "http"), hint: "Then the server notices if it fails." },
  { name: "modbus", label: "Address of the device", required: true, when: by("modbus"), hint: "Such as 192.168.1.40:502, or /dev/ttyUSB0." },
  { name: "device_id", label: "Device number", type: "number", min: 0, max: 255, step: 1, when: by("modbus") },
  { name: "function", label: "Kind of input", options: [[2, "Discrete input"], [1, "Coil"], [3, "Holding register"], [4, "Input register"]], when: by("modbus") },
  { name: "input", label: "Number of the input", type: "number", min: 0, max: 65535, step: 1, required: true, when: by("modbus"), hint: "The first is 0." },
  { name: "bit", label: "Bit", type: "number", min: 0, max: 15, step: 1, when: (values) => values.source === "modbus" && values.function > 2, hint: "Empty if the register holds just 0 or 1." },
  { name: "inverted", label: "Dim when the contact is", options: DIMS_WHEN },
  { name: "lowers_to", label: "Lower the chargers to", options: LOWERS_TO },
  { name: "limit_kw", label: "Power, kW", type: "number", min: 0, required: true, when: (values) => values.lowers_to === "set" },
  { name: "points", label: "Number of charge points", type: "number", min: 1, step: 1, when: (values) => values.lowers_to === "floor", hint: "As registered with the grid operator. If empty, the server counts them." },
  { name: "failsafe", label: "If the contact is not heard", options: FAILSAFES },
  { name: "firm_guarantees", label: "Guarantee drivers only what fits in a dimming", type: "checkbox", value: true, hint: `${FIRM_COSTS} Without this, a dimming may cut a guarantee.` },
  { name: "add_solar", label: "Add spare solar power", type: "checkbox", advanced: true, hint: "It needs a meter." },
  { name: "dim_without_server", label: "Chargers dim by themselves when they lose the server", type: "checkbox", advanced: true },
  { name: "stale_after", label: "Not heard after", type: "duration", advanced: true },
  { name: "release_after", label: "Wait before a dimming ends", type: "duration", advanced: true },
  { name: "online_topic", label: "Topic that says whether the sender is online", when: by("mqtt"), advanced: true },
  { name: "interval", label: "Ask every", type: "duration", when: by("modbus"), advanced: true },
  { name: "framing", label: "Framing", options: [[null, "As usual for the address"], ["rtu", "RTU"], ["tcp", "TCP"]], when: by("modbus"), advanced: true },
  { name: "baud", label: "Baud rate", type: "number", min: 300, step: 1, when: onSerial, advanced: true },
  { name: "parity", label: "Parity", options: [["none", "None"], ["even", "Even"], ["odd", "Odd"]], when: onSerial, advanced: true },
  { name: "stop_bits", label: "Stop bits", options: [[1, "1"], [2, "2"]], when: onSerial, advanced: true },
];

async function edit(done) {
  const { dimming } = await readSettings();
  const form = settingsForm(FIELDS, dimming && { ...dimming, lowers_to: dimming.limit_kw == null ? "floor" : "set" });
  changeSettings({
    title: "The grid operator's contact",
    fields: form.fields,
    patch(values) {
      const { lowers_to: _, ...keys } = form.changes(values);
      return { dimming: keys };
    },
    done,
  });
}

const remove = (done) => removeSettings({
  section: "dimming",
  title: "Stop following the contact",
  warning: "The site is no longer dimmed, whatever the grid operator asks. The log stays.",
  saved: "The contact is no longer followed.",
  done,
});

const test = (limit, done) => ask({
  title: "Try a dimming",
  text: `The chargers are really lowered to ${kw(limit)}, and the log marks it as a test. It does not test the contact or its wire.`,
  fields: [{ name: "minutes", label: "Minutes", type: "number", min: 1, max: 60, step: 1, value: 5, required: true }],
  confirm: "Dim now",
  submit: (values) => send("POST", "/dimming/test", values),
  done,
});

const kw = (value) => (value == null ? f.NONE : `${f.number(value, 2)} kW`);
const span = (seconds) => (seconds < 120 ? `${f.number(seconds)} s` : seconds < 7200 ? `${f.number(seconds / 60)} min` : `${f.number(seconds / 3600, 1)} h`);
const lasted = ({ started, ended }) => (ended ? span((Date.parse(ended) - Date.parse(started)) / 1000) : "Running");
const underAfter = ({ under_after_seconds: seconds, ended }) => (seconds == null ? (ended ? "Not shown" : "Not yet") : span(seconds));

function outcome(entry) {
  if (entry.outcome === "exceeded" && entry.over_later_seconds < BRIEF_SECONDS) return badge("warn", "Briefly above");
  if (entry.outcome === "not_shown" && entry.gaps.length) return badge("warn", f.count(entry.gaps.length + entry.gaps_left_out, "gap"));
  return badge(...OUTCOMES[entry.outcome]);
}

function limitWords({ limit_kw: first, lowest_limit_kw: lowest, highest_limit_kw: highest, points, raised_by_settings: raised }) {
  return kw(first) + (points == null ? "" : `, for ${f.count(points, "charge point")}`)
    + (lowest != null && (lowest !== first || highest !== first) ? `. It ranged from ${kw(lowest)} to ${kw(highest)}` : "")
    + (raised ? ". A change of the settings raised it" : "");
}

/** Bars of equal times, each with the highest load that stood in it. A sample stands for a minute at most. */
function bars(samples, { started, ended }) {
  const times = samples.map(({ at }) => Date.parse(at));
  const [start, end] = [Date.parse(started), ended ? Date.parse(ended) : times.at(-1)];
  const step = Math.max(1000, (end - start) / MOST_BARS);
  const points = Array.from({ length: Math.max(1, Math.ceil((end - start) / step)) }, (_, n) => ({ at: start + n * step, kw: 0, limit: null, measured: false }));
  samples.forEach((sample, n) => {
    const until = Math.min(times[n + 1] ?? end, times[n] + 60_000);
    const first = Math.min(points.length - 1, Math.floor((times[n] - start) / step));
    for (const point of points.slice(first, Math.max(first + 1, Math.ceil((until - start) / step)))) {
      Object.assign(point, { kw: Math.max(point.kw, sample.chargers_kw ?? 0), limit: sample.limit_kw, measured: point.measured || sample.chargers_kw != null });
    }
  });
  let limit = samples[0].limit_kw;
  const clock = end - start < 600_000 ? f.seconds : f.time;
  return points.map((point) => ({ ...point, limit: (limit = point.limit ?? limit), label: clock(point.at), title: `${f.seconds(point.at)}: ${point.measured ? kw(point.kw) : "not measured"}` }));
}

async function details(id) {
  const [entry, samples] = await Promise.all([get(`/dimmings/${id}`), all(`/dimmings/${id}/samples`)]);
  const place = h("div", { class: "chart" });
  tell(`Dimming of ${f.moment(entry.started)}`, h("div", { class: "stack" },
    samples.length > 0 && place,
    facts([
      ["State", outcome(entry)],
      ["Cause", CAUSES[entry.cause]],
      ["Source", entry.source],
      ["From", f.seconds(entry.started) + (entry.noticed_late ? ". The contact may have switched earlier" : "")],
      ["Lasted", lasted(entry) + (entry.ended_by_settings ? ", until a change of the settings ended it" : "")],
      ["Limit", limitWords(entry)],
      ["Load before", kw(entry.before_kw)],
      ["Under the limit after", underAfter(entry)],
      ["Highest load after that", kw(entry.peak_after_kw)],
      ["Measured above the limit for", span(entry.over_seconds)],
      ["Not fully measured for", span(entry.unmeasured_seconds)],
      entry.grid_peak_kw != null && ["Grid meter", `${kw(entry.grid_before_kw)} before, ${kw(entry.grid_peak_kw)} at most`],
      entry.signals > 1 && ["The contact asked", `${entry.signals} times`],
    ]),
    entry.gaps.length > 0 && h("ul", { class: "entries", "aria-label": "Gaps" }, entry.gaps.map(({ kind, charger, starts, ends }) =>
      h("li", null, `${charger ?? ""} ${GAPS[kind]} from ${f.seconds(starts)} to ${f.seconds(ends)}.`.trim()))),
    h("p", null, h("a", { href: url(`/dimmings/${id}/samples.csv`), download: "" }, "Download the measured load (CSV)"))));
  if (!samples.length) return;
  chart(place)({
    label: "The chargers' measured load, and the limit.",
    points: bars(samples, entry),
    bars: [{ value: (point) => point.kw, tone: "good" }],
    format: (value) => `${value} kW`,
    limit: (point) => point.limit,
  });
}

function contactNow({ closed, silent, fault }, { inverted }) {
  const asks = closed !== inverted ? "which asks for dimming" : "so no dimming is asked for";
  const said = closed == null ? "Not heard yet" : `${closed ? "Closed" : "Open"}, ${asks}`;
  return [silent ? badge("bad", "Not heard") : said, fault && h("div", { class: "muted" }, `${f.words(fault.slice(0, 1))}${fault.slice(1)}.`)];
}

function contactCard({ dimming, site }, state, done) {
  const about = "A grid operator may lower what the chargers draw for a while, by switching a contact in the meter cabinet.";
  if (!dimming) {
    return card("Dimming", about, control("Set up", "Set up dimming", () => edit(done)),
      empty("Not set up", "In Germany, §14a asks this of private charge points above 4.2 kW. Your installer knows whether it applies."));
  }
  const { dimmed } = state;
  const where = { mqtt: `MQTT, on ${dimming.topic}`, modbus: `Modbus, number ${dimming.input} at ${dimming.modbus}`, http: "A program that calls the API" };
  const endTest = () => send("DELETE", "/dimming/test").then(done);
  return card("Dimming", about, [
    !dimmed && control("Try it", "Try a dimming", () => test(state.limit_kw, done)),
    dimmed?.cause === "test" && control("End the test", null, endTest),
    control("Edit", "Edit dimming", () => edit(done)),
    control("Remove", "Remove dimming", () => remove(done)),
  ], h("div", { class: "stack" },
    dimmed && notice("warn", dimmedWords(dimmed)),
    facts([
      ["The contact now", contactNow(state, dimming)],
      ["It arrives by", where[dimming.source]],
      ["A dimming leaves", [h("b", null, kw(state.limit_kw)), state.points == null ? "" : `, the §14a minimum for ${f.count(state.points, "charge point")}`, dimming.add_solar ? ", and spare solar power" : ""]],
      ["If it is not heard", chosen(FAILSAFES, dimming.failsafe)],
      ["Guarantees", dimming.firm_guarantees && site.mechanism === "fair"
        ? [`Only what fits in ${kw(state.limit_kw)}`, h("div", { class: "muted" }, FIRM_COSTS)]
        : "A dimming may cut them"],
    ])));
}

let shown = PAGE;

function logCard({ items, next }, done) {
  const download = (text, file) => h("a", { class: "button small", href: url(`/${file}`), download: "" }, text);
  return card("Log", "Each dimming, with the load that the chargers measured. It is kept for good.",
    items.length > 0 && [download("Download CSV", "dimmings.csv"), download("Download JSON", "dimmings.json")],
    items.length ? h("div", { class: "stacked" }, table("Dimmings", [
      ["Began", (entry) => f.moment(entry.started)],
      ["Lasted", lasted],
      ["Cause", (entry) => CAUSES[entry.cause]],
      ["Limit", (entry) => kw(entry.limit_kw), "number"],
      ["Before", (entry) => kw(entry.before_kw), "number"],
      ["Under it after", underAfter, "number"],
      ["State", outcome],
      ["Actions", (entry) => button("Details", () => details(entry.id), { label: `Details of dimming ${entry.id}` })],
    ], items, (entry) => entry.id)) : empty("No dimming so far"),
    next && shown < 1000 && button("Show more", () => {
      shown += 5 * PAGE;
      return done();
    }));
}

let timer;

export async function gridTab(settings, done) {
  // An installer watches this page while switching the contact.
  const refresh = () => (document.hidden ? (timer = setTimeout(refresh, REFRESH_MS)) : done());
  clearTimeout(timer);
  if (settings.dimming) timer = setTimeout(refresh, REFRESH_MS);
  const [state, log] = await Promise.all([get("/dimming"), get("/dimmings", { limit: shown })]);
  return [contactCard(settings, state, done), logCard(log, done)];
}
