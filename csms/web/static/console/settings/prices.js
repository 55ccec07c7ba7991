// The tab for what energy costs the site, and what drivers pay for it.

import { get, upload } from "../lib/api.js";
import { ask, tell } from "../lib/dialog.js";
import { h, show } from "../lib/dom.js";
import * as f from "../lib/format.js";
import { facts, notice, table } from "../lib/parts.js";
import { changeSettings, editSettings, readSettings, settingsForm } from "../lib/settings.js";
import { card, chosen, control } from "./card.js";
import { ratesEditor, ratesTable } from "./rates.js";

const SOURCES = [
  ["flat", "One price all day"],
  ["time_of_use", "Prices by time of day"],
  ["url", "Market prices from a web address"],
  ["topic", "Market prices over MQTT"],
  ["upload", "Uploaded market prices"],
  ["file", "Market prices from a file on the server"],
];
// A form can keep these, but not choose them.
const SET_ELSEWHERE = ["upload", "file"];
const sourceOf = (prices) => SOURCES.map(([key]) => key).find((key) => prices[key] != null && prices[key] !== false);
const is = (wanted) => ({ source }) => source === wanted;
const isFeed = ({ source }) => source !== "flat" && source !== "time_of_use";

export const FLAT = { name: "flat", label: "What a kWh costs you", type: "number", required: true, hint: "Without tax, such as 0.25." };
export const MARGIN = { name: "margin", label: "Your margin on a kWh", type: "number", min: 0, hint: "Added for drivers, before tax." };
export const TAX = { name: "tax_percent", label: "Tax, %", type: "number", min: 0, max: 100, hint: "VAT or the like, on the price and the margin." };

/** What a driver pays for a kWh of this price, as `Markup` in csms/billing/prices.py has it. */
function driversPay(price, { surcharge, margin, tax_percent: tax }, { site, mechanism: options }) {
  if (typeof options.energy_price === "number") return options.energy_price;
  const taxed = (price + (surcharge ?? 0) + (margin ?? 0) + (options.margin ?? 0)) * (1 + (tax ?? 0) / 100);
  const least = ["fair", "quote"].includes(site.mechanism) ? 0 : -Infinity;
  return Math.min(options.price_cap ?? Infinity, Math.max(least, taxed));
}

/** The outcome of a form's values, to show while they are typed. */
export function pricePreview(values, settings, format = f.price) {
  const pay = (price) => h("b", null, format(driversPay(price, values, settings)));
  const known = (values.time_of_use?.map((rate) => rate.price) ?? [values.flat]).filter(Number.isFinite);
  if (values.source && isFeed(values)) {
    return notice("", `At a market price of ${format(0.1)}, a driver pays `, pay(0.1), ` for a kWh, with tax${values.grid_fees ? " and before grid fees" : ""}.`);
  }
  const [least, most] = [Math.min(...known), Math.max(...known)];
  return known.length > 0 && notice("", "A driver pays ", pay(least), most > least && [" to ", pay(most)], " for a kWh, with tax.");
}

const FEED_FORMAT = [
  { name: "unit", label: "Unit of the prices", suggestions: ["EUR/MWh", "EUR/kWh", "ct/kWh"], hint: "Only if they do not state it." },
  { name: "zone", label: "Price area", hint: "Only if there are several, such as NL." },
  { name: "timezone", label: "Time zone of the prices", hint: "Only if they do not state it." },
  { name: "currency", label: "Currency of the prices", hint: "Only if they do not state it." },
  {
    name: "stamps",
    label: "A time in the file marks",
    options: [["", "What the file shows"], ["start", "The start of its price"], ["end", "The end of its price"]],
  },
  {
    name: "date_order",
    label: "Order of dates",
    options: [["", "What the file shows"], ["dmy", "Day first (dmy)"], ["mdy", "Month first (mdy)"], ["ymd", "Year first (ymd)"]],
  },
  { name: "columns", label: "Columns", hint: "Only if the wrong ones are read, such as time=Day+Hour,price=Total." },
  { name: "exchange_rate", label: "Exchange rate", type: "number", step: "any", hint: "Your currency for one of theirs, if it is another." },
];

async function editPrices(done) {
  const settings = await readSettings();
  const present = sourceOf(settings.prices);
  const form = settingsForm([
    { name: "source", label: "Kind of price", options: SOURCES.filter(([key]) => key === present || !SET_ELSEWHERE.includes(key)) },
    { ...FLAT, when: is("flat") },
    {
      name: "time_of_use",
      label: "What a kWh costs you",
      hint: "Without tax. Each price holds until the next one begins.",
      editor: ratesEditor("price", [{ from: "07:00" }, { from: "23:00" }]),
      when: is("time_of_use"),
    },
    { name: "url", label: "Web address", type: "secret", visible: true, required: true, when: is("url") },
    { name: "topic", label: "Topic", required: true, when: is("topic"), hint: "Set the broker under Access first." },
    { name: "fallback", label: "Price until the first ones arrive", type: "number", when: isFeed, hint: "Without tax. A topic needs one other than 0." },
    MARGIN,
    TAX,
    { name: "surcharge", label: "Other costs on a kWh", type: "number", advanced: true, hint: "Levies or grid fees that the price leaves out." },
    { name: "grid_fees", label: "Grid fees by time of day", editor: ratesEditor("fee", []), when: isFeed, advanced: true },
    { name: "interval", label: "Ask every", type: "duration", when: is("url"), advanced: true },
    ...FEED_FORMAT.map((field) => ({ ...field, when: isFeed, advanced: true })),
    { name: "sell", label: "What a kWh fed back earns", type: "number", advanced: true },
    { name: "sell_share", label: "Share of the market price that it earns as well", type: "number", min: 0, max: 1, when: isFeed, advanced: true, hint: "From 0 to 1." },
  ], { ...settings.prices, source: present });
  changeSettings({
    title: "Prices",
    text: "Energy that has flowed keeps its price.",
    fields: form.fields,
    preview: (values) => pricePreview(values, settings),
    patch(values) {
      if (values.source === "time_of_use" && !values.time_of_use) throw new Error("Add at least one price.");
      const { source, ...prices } = form.changes(values);
      return { prices };
    },
    done,
  });
}

/** A reason, with each setting called as its field is. */
const inFormWords = (reason) => reason.replaceAll(/\[prices] (\w+)/g, (whole, name) => {
  const field = FEED_FORMAT.find((each) => each.name === name);
  return field ? `“${field.label}”` : whole;
});

const sendFile = (path, method, { file, ...query }) => upload(path, file, { method, type: "application/octet-stream", query });

const howRead = ({ periods, starts, ends, first, read_as: how, notes }) => [
  notice("", `${f.count(periods, "price")}, from ${f.moment(starts)} to ${f.moment(ends)}. Compare the first ones with your supplier's.`),
  table("The first prices", [
    ["From", ({ start }) => f.moment(start)],
    ["To", ({ end }) => f.time(end)],
    ["A kWh", ({ price }) => f.price(price), "number"],
  ], first),
  facts(Object.entries(how).map(([name, text]) => [name === "stamps" ? "Periods" : f.words(name), text])),
  notes.map((note) => notice("warn", inFormWords(note))),
];

/** Shows how the chosen file would be read, a moment after the last change to the form. */
function filePreview() {
  const place = h("div", { class: "fields" });
  let waiting;
  return (values) => {
    clearTimeout(waiting);
    const mine = (waiting = setTimeout(async () => {
      if (!values.file || !place.isConnected) return;
      const shown = await sendFile("/settings/price-file/check", "POST", values)
        .then(howRead, (error) => notice("warn", `The file cannot be used yet: ${inFormWords(error.message)}.`));
      if (mine !== waiting) return;
      show(place, shown);
      const more = place.closest("form").querySelector("details");
      if (more.open) return; // Do not scroll away from a field that is being typed in.
      more.open = /“.+”/.test(place.textContent);
      place.scrollIntoView({ block: "nearest" });
    }, 500));
    place.replaceChildren();
    return place;
  };
}

const uploadPrices = (done) => ask({
  title: "Upload market prices",
  text: "A CSV, Excel, JSON or XML file of up to 1 MiB, as your supplier or the exchange gives it. Its prices take the place of the present kind, and later uploads add to them.",
  fields: [{ name: "file", label: "Price file", type: "file", required: true }, ...FEED_FORMAT.map((field) => ({ ...field, advanced: true }))],
  confirm: "Upload",
  submit: (values) => sendFile("/settings/price-file", "PUT", values),
  preview: filePreview(),
  word: inFormWords,
  done({ periods, starts, ends, notes }) {
    tell("The prices are in force", h("p", null, `${f.count(periods, "price")}, from ${f.moment(starts)} to ${f.moment(ends)}.`),
      notes.map((note) => notice("warn", inFormWords(note))));
    return done();
  },
});

const editPeak = (done) => editSettings({
  title: "Peak charge",
  section: "prices",
  fields: [
    { name: "demand_charge", label: "Charge for each kW of the month's peak", type: "number", min: 0 },
    { name: "demand_floor_kw", label: "Peak that you pay for anyway, kW", type: "number", min: 0 },
  ],
  done,
});

export async function pricesTab(settings, done) {
  const { prices, mechanism: options } = settings;
  const source = sourceOf(prices);
  const { posted_price: now } = await get("/site");
  return [
    card("Prices", "What a driver who only taps a card pays. A group of drivers can have its own price.",
      [control("Upload market prices", null, () => uploadPrices(done)), control("Edit", "Edit the prices", () => editPrices(done))],
      facts([
        ["A driver pays now", [h("b", null, f.price(Number(now))), " for a kWh, with tax"]],
        ["Kind of price", source ? chosen(SOURCES, source) : "None is given, so energy costs nothing"],
        source === "flat" && ["A kWh costs you", f.price(prices.flat)],
        ["Topic", prices.topic],
        prices.surcharge !== 0 && ["Other costs", f.price(prices.surcharge)],
        ["Your margin", f.price(prices.margin)],
        options.margin > 0 && ["The mechanism's margin", f.price(options.margin)],
        ["Tax", `${prices.tax_percent}%`],
        options.price_cap != null && ["No kWh costs more than", f.price(options.price_cap)],
        prices.sell != null && ["A kWh fed back earns", f.price(prices.sell)],
      ]),
      prices.time_of_use && ratesTable("Prices by time of day", prices.time_of_use,
        ["Costs you", ({ price }) => f.price(price), "number"],
        ["Driver pays", ({ price }) => f.price(driversPay(price, prices, settings)), "number"]),
      prices.grid_fees && ratesTable("Grid fees", prices.grid_fees, ["Grid fee", ({ price }) => f.price(price), "number"])),
    card("Peak charge", "Some grid contracts charge for the highest power of the month.",
      control("Edit", "Edit the peak charge", () => editPeak(done)),
      facts(prices.demand_charge
        ? [["Each kW of the peak", f.price(prices.demand_charge)], ["Paid for anyway", f.kw(prices.demand_floor_kw)]]
        : [["Peak charge", "None"]])),
  ];
}
