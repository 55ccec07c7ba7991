// Price the driver's answers as they change, and book only the price that is on the screen.
import { call } from "./api.js";
import { $, deal, earlyRule, kindBadge, say, sentences, tip } from "./dom.js";
import { answers, dropLimit, fill, leaveAt, lend, reveal } from "./questions.js";
import { kwh, money, percent, readNumber, t } from "./words.js";

const TYPING_MS = 250, NOTICEABLE_KWH = 0.1;
let path, currency, onDone;
let shown = null; // The offer on the screen, and the answers that it is for.
let round = 0, timer;

export function openAsk(state, done) {
  path = `/driver/sessions/${state.session.id}`;
  currency = state.currency;
  onDone = done;
  fill(state.session.questions, state.session, currency);
  const { asked } = state.session;
  say("ask-title", asked ? t("Change your plan") : state.guarantees ? t("Want a guarantee?") : t("Plan your charge"));
  say("back", asked ? t("Cancel") : t("No, thanks"));
  changed();
}

function busy(is) {
  $("offer").ariaBusy = $("confirm").ariaDisabled = String(is);
}

function changed() {
  reveal();
  shown = null;
  round += 1;
  busy(true);
  say("ask-error", "");
  clearTimeout(timer);
  timer = setTimeout(price, TYPING_MS);
}

async function price() {
  const mine = round, wish = answers();
  try {
    if (!$("ask-form").checkValidity()) return noOffer(t("Complete your answers to see the price"));
    const offers = await call("POST", `${path}/offers`, wish);
    if (mine !== round) return;
    showOffers(offers, wish);
  } catch (error) {
    if (mine !== round) return;
    noOffer(t("No price yet"));
    say("ask-error", error.message);
  }
}

function noOffer(words) {
  say("offer-price", "–");
  say("offer-what", words);
  for (const id of ["offer-kind", "offer-short", "offer-why", "early"]) say(id, "");
  $("offer").dataset.tone = "";
  $("tips").replaceChildren();
  say("confirm", t("Get the price"));
  busy(false);
}

const isBetter = (other, offer) => Boolean(other) && other.kwh - offer.kwh >= NOTICEABLE_KWH;

function showOffers(offers, wish) {
  const { offer } = offers, empty = offer.nothing || offer.met;
  shown = { offer, wish };
  $("offer").dataset.tone = empty ? "trouble" : "";
  if (empty) showNothing(offers);
  else showOffer(offers, wish);
  showTips(offers, wish);
  busy(false);
}

/** A limit is blamed only if the driver has set one, and the offer is better without it. */
function showNothing({ offer, unlimited }) {
  for (const id of ["offer-price", "offer-kind", "offer-short", "early", "confirm"]) say(id, "");
  if (offer.met) {
    say("offer-what", t("Your car has had that much already."));
    return say("offer-why", t("Choose a larger amount to go on charging."));
  }
  const values = { time: offer.by };
  say("offer-what", offer.firm ? t("We cannot guarantee any energy by {time}.", values) : t("As things stand, your car would get no energy by {time}.", values));
  say("offer-why", isBetter(unlimited, offer)
    ? t("It would cost more than the highest price that you entered.")
    : t("You can choose a later time, or leave things as they are."));
}

function showOffer({ offer, later, unlimited }, wish) {
  const price = money(Math.abs(offer.price), currency), earns = offer.price < 0;
  const values = { price, energy: kwh(offer.kwh), time: offer.by };
  say("offer-price", earns ? t("Earn {price}", values) : price);
  kindBadge("offer-kind", offer);
  say("offer-what", offer.firm ? t("{energy} by {time}", values) : t("About {energy} by {time}", values));
  const short = wish.energy_kwh - offer.kwh;
  say("offer-short", short >= NOTICEABLE_KWH && sentences(
    t("That is {energy} less than you asked for.", { energy: kwh(short) }),
    isBetter(unlimited, offer) && t("A higher price limit would bring more."),
    isBetter(later, offer) && t("Leaving later would bring more."),
  ));
  const idle = wish.loan && !offer.gives_back && t("As things stand, your battery would not be used.");
  say("offer-why", sentences(offer.why, offer.caveat, idle));
  say("early", earlyRule(offer));
  say("confirm", earns
    ? offer.firm ? t("Confirm · earn {price}", values) : t("Confirm · earn about {price}", values)
    : offer.firm ? t("Confirm · {price}", values) : t("Confirm · about {price}", values));
}

function gain(offer, other) {
  const saved = offer.price - other.price, more = other.kwh - offer.kwh;
  const values = { energy: kwh(Math.abs(more)), price: money(Math.abs(saved), currency) };
  if (Math.abs(more) >= NOTICEABLE_KWH) return more > 0 ? t("{energy} more", values) : t("{energy} less", values);
  return saved > 0 ? t("Save {price}", values) : saved < 0 ? t("{price} more", values) : t("Same price");
}

function showTips({ offer, later, lending, unlimited }, wish) {
  const option = (other, title, choose) =>
    tip(title, deal(other, currency), gain(offer, other), () => {
      choose();
      changed();
      $($("confirm").hidden ? "back" : "confirm").focus();
    });
  const floor = percent(readNumber($("floor").value) ?? 0);
  const anyway = offer.met ? [t("Charge no more"), t("Your car stays plugged in.")]
    : wish.max_price === null ? [t("Keep my answers anyway"), t("Nothing is guaranteed, and your car may get no energy.")]
    : [t("Keep my limit and wait"), t("Nothing is guaranteed, and your car may get no energy.")];
  const tips = [
    isBetter(unlimited, offer) && option(unlimited, t("Remove my price limit"), dropLimit),
    later && !later.nothing && !later.met && option(later, t("Leave at {time}", { time: later.by }), () => leaveAt(later.departure)),
    lending && option(lending, t("Lend your battery, down to {percent}", { percent: floor }), lend),
    (offer.nothing || offer.met) && tip(...anyway, "", book),
  ];
  $("tips").replaceChildren(...tips.filter(Boolean));
}

function confirm(event) {
  event.preventDefault();
  if (!$("confirm").hidden) book(); // The Enter key submits a form whose button is hidden, too.
}

async function book() {
  if ($("confirm").ariaDisabled === "true") return;
  if (!shown) return changed();
  const { offer, wish } = shown, save = $("save").checked, mine = round;
  busy(true);
  try {
    const seen = { price: offer.price, kwh: offer.kwh, firm: offer.firm };
    const result = await call("PUT", `${path}/plan`, { answers: wish, seen, save });
    if (result.booked) return onDone(result.saved);
    if (mine !== round) return;
    showOffers(result, wish);
    const values = { before: deal(offer, currency), after: deal(result.offer, currency) };
    say("ask-error", result.offer.nothing || result.offer.met
      ? t("That offer is no longer to be had. Nothing is booked.")
      : t("The offer has changed from {before} to {after}. Nothing is booked until you confirm again.", values));
  } catch (error) {
    say("ask-error", error.message);
    if (mine === round) busy(false);
  }
}

$("ask-form").addEventListener("input", (event) => event.target.id !== "save" && changed());
$("ask-form").addEventListener("invalid", (event) => event.target.closest("details")?.setAttribute("open", ""), true);
$("ask-form").addEventListener("submit", confirm);
$("back").addEventListener("click", () => onDone(false));
