// What a kWh costs, what keeping the bay does, and how busy the site is, in words.
import { $, rows, say, sentences } from "./dom.js";
import { duration, money, percent, price as unitPrice, t } from "./words.js";

const OPEN_ROWS = 4;

/** What a driver who confirms nothing pays. */
export function priceRule(state) {
  const { price_kind, highest_price, priority, currency } = state;
  const values = { price: unitPrice(state.price, currency), limit: unitPrice(highest_price ?? 0, currency) };
  const first = priority && t("Your car has priority, at no extra cost.");
  if (state.for_guest) return sentences(t("Energy costs {price} a kWh now.", values), first);
  if (price_kind === "fixed") return sentences(state.price ? t("You have a fixed price of {price} a kWh.", values) : t("Energy is free for you."), first);
  const usual = price_kind === "margin" ? t("You pay your group's price, now {price} a kWh.", values) : t("You pay the posted price, now {price} a kWh.", values);
  if (priority) return sentences(usual, first, highest_price !== null && t("It waits while that is above the limit of {limit} a kWh that is set for you.", values));
  if (state.standing_bid) return t("Energy costs {price} a kWh now. When power is short it can cost more, even if you only tap your card.", values);
  if (highest_price === null) return usual;
  if (highest_price < state.price) return t("Energy costs {price} a kWh now. That is above the limit of {limit} a kWh that is set for you, so your car may get none unless you confirm a price here.", values);
  return t("Energy costs {price} a kWh now. When power is short it can cost more, up to {limit} a kWh, even if you only tap your card.", values);
}

function rangeRule({ coming, currency }) {
  if (!coming.length) return "";
  const low = unitPrice(Math.min(...coming.map((span) => span.low)), currency);
  const high = unitPrice(Math.max(...coming.map((span) => span.high)), currency);
  return t("Over the next 24 hours it lies between {low} and {high}. Each kWh costs the price of its own time.", { low, high });
}

const taxRule = ({ tax_percent }) => tax_percent > 0 && t("Prices include {percent} tax.", { percent: percent(tax_percent) });

/** For a free bay, where the driver is not known yet. */
function groupRule({ group_prices, group_fee, currency }) {
  return sentences(
    group_prices && t("Some cards have a price of their own."),
    group_fee > 0 && t("Some cards pay up to {fee} an hour for keeping the bay when full.", { fee: money(group_fee, currency) }),
    (group_prices || group_fee > 0) && t("This page shows yours once it knows your card, or you sign in."),
  );
}

export function feeRule({ fee, currency }) {
  if (!fee) return "";
  const values = {
    fee: money(fee.hourly, currency),
    amount: money(fee.amount, currency),
    cap: money(fee.cap ?? 0, currency),
    grace: duration(fee.grace_minutes),
    time: fee.starts,
  };
  const cap = fee.cap !== null && t("The most for one stay is {cap}.", values), move = t("Please move your car.");
  const rule = fee.grace_minutes
    ? t("Once your car has been full for {grace}, keeping the bay costs {fee} an hour, on top of the energy.", values)
    : t("Once your car is full, keeping the bay costs {fee} an hour, on top of the energy.", values);
  return sentences(...{
    "not full": [rule, cap],
    due: [t("Your car has finished charging. From {time}, keeping the bay costs {fee} an hour.", values), cap],
    running: [t("Keeping the bay has cost {amount} since {time}. It costs {fee} an hour.", values), cap, move],
    paused: [t("Keeping the bay has cost {amount}. The fee of {fee} an hour is not running at the moment.", values)],
    capped: [t("Keeping the bay has cost {amount}, which is the most.", values), move],
  }[fee.state]);
}

/** All that `prices()` of the server says, as a list of paragraphs. */
export const priceWords = (prices) =>
  [sentences(priceRule(prices), rangeRule(prices), taxRule(prices)), feeRule(prices)].filter(Boolean);

function crowdingRule({ bays, taken, level }) {
  return sentences(
    t("Bays in use: {taken} of {bays}.", { taken, bays: Math.max(bays, taken) }),
    {
      ample: t("There is enough power for another car."),
      shared: t("Power is limited, so charging may be slower than usual."),
      turns: t("Power is short, so cars may have to take turns."),
      none: t("There is no power for charging at the moment, so your car would have to wait."),
    }[level],
  );
}

let drawn;

function showComing({ coming, currency }) {
  $("coming").hidden = !coming.length;
  if (drawn === JSON.stringify(coming)) return;
  if (!drawn) $("coming").open = coming.length <= OPEN_ROWS;
  drawn = JSON.stringify(coming);
  const row = ({ starts, low, high, expected }) => {
    const range = [...new Set([low, high].map((each) => unitPrice(each, currency)))].join(" – ");
    return [starts ? t("From {time}", { time: starts }) : t("Now"), expected ? t("probably {price}", { price: range }) : range];
  };
  rows("coming-rows", coming.map(row));
}

export function showPrices(state) {
  const running = state.state === "running";
  $("posted").hidden = state.price === undefined || ["offline", "faulted", "unavailable"].includes(state.state);
  say("fee-rule", running && feeRule(state));
  $("fee-rule").className = state.fee?.state === "not full" ? "notice small" : "notice warn";
  if ($("posted").hidden) return;
  // What a driver has confirmed takes the place of the posted price.
  const agreed = running && state.session.asked && state.price_kind !== "fixed" && !state.priority;
  const rule = agreed ? t("Without a plan, a kWh costs {price} now.", { price: unitPrice(state.price, state.currency) }) : priceRule(state);
  say("price-rule", rule);
  say("price-more", sentences(
    rangeRule(state),
    taxRule(state),
    !running && state.guarantees && t("A guaranteed amount by a set time can cost more. You see its price before you agree."),
    groupRule(state),
  ));
  say("posted-fee", !running && (feeRule(state) || (!state.group_fee && t("There are no other fees."))));
  say("crowding", state.crowding && crowdingRule(state.crowding));
  showComing(state);
}
