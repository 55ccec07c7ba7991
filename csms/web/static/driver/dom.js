// Put words and numbers on the page. Text only ever goes in as text.
import { kwh, money, t } from "./words.js";

export const $ = (id) => document.getElementById(id);

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** Set an element's text, and hide it if there is none. Unchanged text is not announced again. */
export function say(id, text) {
  const element = $(id);
  if (element.textContent !== (text || "")) element.textContent = text || "";
  element.hidden = !text;
}

export function rows(id, pairs) {
  const row = ([name, value]) => make("div", {}, make("dt", {}, name), make("dd", {}, value));
  $(id).replaceChildren(...pairs.filter(Boolean).map(row));
}

export function tip(title, detail, gain, onclick) {
  const words = make("span", {}, title, make("small", {}, detail));
  return make("button", { type: "button", className: "tip", onclick }, words, make("b", {}, gain));
}

export const sentences = (...parts) => parts.filter(Boolean).join(" ");

/** An offer of nothing gets no badge, since that would look like success. */
export function kindBadge(id, { firm, nothing }) {
  say(id, !nothing && (firm ? `✓ ${t("Promised")}` : `≈ ${t("Estimate")}`));
  $(id).dataset.tone = firm ? "firm" : "estimate";
}

export function deal(offer, currency) {
  const values = { energy: kwh(offer.kwh), price: money(Math.abs(offer.price), currency) };
  return offer.price < 0 ? t("{energy}, earning {price}", values) : t("{energy} for {price}", values);
}

export const earlyRule = ({ firm, gives_back, fixed_price }) =>
  gives_back
    ? t("If you leave early, you pay for what went in and are paid for what came out until then. The battery may be as low as your floor at that time.")
    : firm
    ? t("If you leave early, you pay only for what you got, and never more than this price.")
    : fixed_price
    ? t("The amount can change as other cars come and go. Your price for a kWh cannot.")
    : t("This is no promise: the amount and the price can change as other cars come and go. If you leave early, you are billed on what the meter shows then.");
