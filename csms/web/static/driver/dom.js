// Put words and numbers on the page. Text only ever goes in as text.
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

export function kindBadge(id, firm) {
  say(id, firm ? "✓ Promised" : "≈ Estimate");
  $(id).dataset.tone = firm ? "firm" : "estimate";
}

export const money = (amount, currency) =>
  new Intl.NumberFormat("en", { style: "currency", currency }).format(amount);

export const unitPrice = (amount, currency) =>
  new Intl.NumberFormat("en", { style: "currency", currency, maximumFractionDigits: 4 }).format(amount);

export const kwh = (amount) => `${+amount.toFixed(1)} kWh`;

export const deal = (offer, currency) =>
  offer.price < 0 ? `earning ${money(-offer.price, currency)}` : `for ${money(offer.price, currency)}`;

export const earlyRule = ({ firm, gives_back, fixed_price }) =>
  gives_back
    ? "If you leave early, you pay for what went in and are paid for what came out until then. The battery may be as low as your floor at that time."
    : firm
    ? "If you leave early, you pay only for what you got, and never more than this price."
    : fixed_price
    ? "The amount can change as other cars come and go. Your price for a kWh cannot."
    : "This is no promise: the amount and the price can change as other cars come and go. If you leave early, you are billed on what the meter shows then.";
