// Texts and numbers in the driver's language. The rules come from the server, not from the
// browser's own tables, so that a sum reads the same wherever it was worked out.
import data, { plural } from "/driver/words.js";

const LONGEST_TYPED = 40;
const { style, coins } = data, texts = new Map(data.texts);
export const { language } = data;

const fill = (text, values) => text.replace(/\{(\w+)\}/g, (all, name) => values[name] ?? all);

/** Plain text: put it on the page as text. */
export const t = (text, values = {}) => fill(texts.get(text)?.[0] ?? text, values);

/** The form that the language has for n, which fills {n}. */
export function tn(one, many, n, values = {}) {
  const whole = Number.isInteger(n) ? Math.abs(n) : 2;
  return fill(texts.get(one)?.[plural(whole)] ?? (whole === 1 ? one : many), { n: number(n), ...values });
}

function digits(amount, least, most) {
  const options = { minimumFractionDigits: least, maximumFractionDigits: most, useGrouping: false };
  const plain = Math.abs(amount).toLocaleString("en", options), [whole, fraction] = plain.split(".");
  const [last, others] = style.grouping;
  const grouped = whole.replace(new RegExp(`\\B(?=(\\d{${others}})*\\d{${last}}$)`, "g"), style.group);
  return [amount < 0 && Number(plain) > 0, grouped + (fraction ? style.decimal + fraction : "")];
}

function signed(amount, least, most) {
  const [negative, text] = digits(amount, least, most);
  return negative ? style.minus + text : text;
}

function sum(amount, currency, least, most) {
  const [negative, text] = digits(amount, least, most), symbol = style.symbols[currency] ?? currency;
  let pattern = style.money[Number(negative)];
  if (/[A-Za-z]$/.test(symbol)) pattern = pattern.replace("¤#", "¤\u00a0#");
  return pattern.replace("-", style.minus).replace("#", text).replace("¤", () => symbol);
}

const coin = (currency) => coins[currency] ?? 2;

/** With exactly `places` decimals, or with as many as it needs, up to three. */
export const number = (amount, places) => signed(amount, places ?? 0, places ?? 3);
export const money = (amount, currency) => sum(amount, currency, coin(currency), coin(currency));
/** As money, but with up to four decimals, or with exactly `places`. */
export const price = (amount, currency, places) => sum(amount, currency, places ?? coin(currency), places ?? 4);
export const percent = (amount) => style.percent.replace("#", number(amount));
/** With up to one decimal, or with exactly `places`. */
export const kwh = (amount, places) => `${signed(amount, places ?? 0, places ?? 1)} kWh`;
export const kw = (amount) => `${number(amount, 1)} kW`;

export function duration(length) {
  const hours = Math.floor(Math.round(length) / 60), minutes = Math.round(length) % 60;
  if (hours && minutes) return t("{hours} h {minutes} min", { hours, minutes });
  return hours ? t("{hours} h", { hours }) : t("{minutes} min", { minutes });
}

/** A number as a text field's value, which readNumber() gives back. */
export const typed = (amount) => digits(amount, 0, 10)[1].replaceAll(style.group, "").replace(/^/, amount < 0 ? "-" : "");

/**
 * What a driver typed, or null if that is not clearly one number. A phone's keypad may offer only
 * one of comma and point, so either is the decimal sign; "1,500" in English is refused.
 */
export function readNumber(entered) {
  const text = entered.trim().replace("\u2212", "-");
  if (text.length > LONGEST_TYPED) return null;
  if (text.match(/^[-+]?[1-9]\d{0,2}([.,])\d{3}$/)?.[1] === style.group) return null;
  if (/^[-+]?(\d+[.,]?\d*|[.,]\d+)$/.test(text)) return Number(text.replace(",", "."));
  const grouped = text.match(/^([-+]?[1-9]\d{0,2}([.,'\u2019\s])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?$/);
  return grouped && Number(`${grouped[1].replaceAll(grouped[2], "")}.${grouped[3] ?? ""}`);
}

// A script may have changed the page's address since the switch was drawn.
document.querySelector("form.languages")?.addEventListener("submit", (event) => {
  event.target.elements.back.value = location.pathname + location.search + location.hash;
});
