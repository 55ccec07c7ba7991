// What a kWh costs, and what keeping the bay does, in words.
import { money, unitPrice } from "./dom.js";

/** What a driver who confirms nothing pays. */
export function priceRule({ price, price_kind, highest_price, priority, currency }) {
  const each = (amount) => `${unitPrice(amount, currency)} a kWh`;
  const first = priority ? " Your car has priority, at no extra cost." : "";
  if (price_kind === "fixed") return (price ? `Your card has a fixed price of ${each(price)}.` : "Energy is free with your card.") + first;
  const whose = price_kind === "margin" ? "your group's price" : "the posted price";
  if (priority) {
    const limit = highest_price === null ? "" : ` It waits while that is above the limit of ${each(highest_price)} that is set for you.`;
    return `You pay ${whose}, now ${each(price)}.${first}${limit}`;
  }
  if (highest_price === null) return `If you only tap your card, you pay ${whose}, now ${each(price)}.`;
  if (highest_price < price) return `Energy costs ${each(price)} now. That is above the limit of ${each(highest_price)} that is set for you, so your car may get none unless you confirm a price here.`;
  return `Energy costs ${each(price)} now. When power is short it can cost more, up to ${each(highest_price)}, even if you only tap your card.`;
}

/** For a free bay, where the card is not known yet. */
export function groupRule({ group_prices, group_fees }) {
  const has = [group_prices && "a price of their own", group_fees && "a fee for keeping the bay when full"].filter(Boolean);
  return has.length ? ` Some cards have ${has.join(", or ")}. This page shows yours once it knows your card.` : "";
}

export function feeRule({ fee, currency }) {
  if (!fee) return "";
  const sum = (amount) => money(amount, currency), minutes = fee.grace_minutes;
  const rate = `${sum(fee.hourly)} an hour${fee.cap === null ? "" : `, up to ${sum(fee.cap)}`}`;
  const grace = minutes % 60 ? `${minutes} min` : `${minutes / 60} h`;
  return {
    "not full": `Once your car ${minutes ? `has been full for ${grace}` : "is full"}, keeping the bay costs ${rate}. That is on top of the price for energy.`,
    due: `Your car has finished charging. From ${fee.starts}, keeping the bay costs ${rate}.`,
    running: `Keeping the bay has cost ${sum(fee.amount)} since ${fee.starts}. It costs ${rate}. Please move your car.`,
    paused: `Keeping the bay has cost ${sum(fee.amount)}. The fee of ${rate} is not running at the moment.`,
    capped: `Keeping the bay has cost ${sum(fee.amount)}, which is the most. Please move your car.`,
  }[fee.state];
}
