// Numbers, money and times, in the site's currency and zone and never the browser's.

const { zone, currency, now } = document.querySelector("main").dataset;
const LOCALE = "en-GB";
export const NONE = "–";

const orNone = (format) => (value, ...more) => (value == null ? NONE : format(value, ...more));
const dates = (options) => {
  const format = new Intl.DateTimeFormat(LOCALE, { timeZone: zone, hourCycle: "h23", ...options });
  return orNone((moment) => format.format(new Date(moment)));
};
const CLOCK = { hour: "2-digit", minute: "2-digit" };
export const time = dates(CLOCK);
export const seconds = dates({ ...CLOCK, second: "2-digit" });
export const weekday = dates({ weekday: "short", ...CLOCK });
const DAY = { day: "numeric", month: "short" };
const [recent, longAgo] = [dates({ ...DAY, ...CLOCK }), dates({ ...DAY, year: "numeric", ...CLOCK })];
const YEARLESS_SINCE = (now - 300 * 86400) * 1000;
export const moment = orNone((at) => (new Date(at) < YEARLESS_SINCE ? longAgo : recent)(at));

const formats = new Map();
function formatted(value, options) {
  const key = JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new Intl.NumberFormat(LOCALE, options));
  return formats.get(key).format(value);
}

export const number = orNone((value, digits = 0) =>
  formatted(value, { minimumFractionDigits: digits, maximumFractionDigits: digits }));
export const money = orNone((value, unit) => formatted(value, { style: "currency", currency: unit ?? currency }));
export const price = orNone((value) => formatted(value, { style: "currency", currency, maximumFractionDigits: 3 }));
export const kw = orNone((value) => `${number(value, Math.abs(value) < 100 ? 1 : 0)} kW`);
export const kwh = orNone((value) => `${number(value, Math.abs(value) < 1000 ? 1 : 0)} kWh`);
export const kilo = (value) => (value == null ? null : value / 1000);
export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;
export const words = (name) => name.charAt(0).toUpperCase() + name.slice(1).replaceAll(/[_-]/g, " ");
export const sum = (items, pick) => items.reduce((total, item) => total + Number(pick(item) ?? 0), 0);

/** An order in which BAY-2 comes before BAY-10. */
export const natural = new Intl.Collator(LOCALE, { numeric: true }).compare;
