// Price the driver's answers as they change, and book only the price that is on the screen.
import { call } from "./api.js";
import { $, deal, earlyRule, kindBadge, kwh, money, say, tip } from "./dom.js";
import { answers, fill, leaveAt, lend, reveal } from "./questions.js";

const TYPING_MS = 250;
let path, currency, onDone;
let shown = null; // The offer on the screen, and the answers that it is for.
let round = 0, timer;

export function openAsk(state, done) {
  path = `/driver/sessions/${state.session.id}`;
  currency = state.currency;
  onDone = done;
  fill(state.session.questions, state.session, currency);
  $("back").textContent = state.session.asked ? "Cancel" : "Not now";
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
    if (!$("ask-form").checkValidity()) return noOffer("Complete your answers to see the price");
    const offers = await call("POST", `${path}/offers`, wish);
    if (mine !== round) return;
    showOffer(offers.offer, wish);
    showTips(offers);
  } catch (error) {
    if (mine !== round) return;
    noOffer("No price yet");
    say("ask-error", error.message);
  }
}

function noOffer(words) {
  say("offer-price", "–");
  say("offer-what", words);
  for (const id of ["offer-kind", "offer-short", "offer-why"]) say(id, "");
  $("tips").replaceChildren();
  $("confirm").textContent = "Get the price";
  busy(false);
}

function showOffer(offer, wish) {
  shown = { offer, wish };
  const sum = money(Math.abs(offer.price), currency), earns = offer.price < 0;
  say("offer-price", earns ? `Earn ${sum}` : sum);
  kindBadge("offer-kind", offer.firm);
  if (offer.kwh < 0.1 && !offer.gives_back) say("offer-kind", "");
  say("offer-what", `${offer.firm ? "" : "About "}${kwh(offer.kwh)} by ${offer.by}`);
  const short = wish.energy_kwh - offer.kwh;
  const advice = wish.max_price === null ? "Leaving later" : "Leaving later, or a higher price limit,";
  say("offer-short", short >= 0.1 && `That is ${kwh(short)} less than you asked for. ${advice} may help.`);
  const idle = wish.loan && !offer.gives_back ? "As things stand, your battery would not be used." : "";
  say("offer-why", `${offer.why} ${offer.caveat} ${idle}`);
  say("early", earlyRule(offer));
  $("confirm").textContent = `Confirm · ${offer.firm ? "" : "about "}${earns ? "earn " : ""}${sum}`;
  busy(false);
}

function showTips({ offer, later, lending }) {
  const option = (other, title, choose) => {
    const saved = offer.price - other.price, more = other.kwh - offer.kwh;
    const gain =
      Math.abs(more) >= 0.1 ? `${kwh(Math.abs(more))} ${more > 0 ? "more" : "less"}`
      : saved > 0 ? `Save ${money(saved, currency)}`
      : saved < 0 ? `${money(-saved, currency)} more`
      : "Same price";
    return tip(title, `${kwh(other.kwh)} ${deal(other, currency)}`, gain, () => {
      choose();
      changed();
      $("confirm").focus();
    });
  };
  const tips = [
    later?.kwh >= 0.1 && option(later, `Leave at ${later.by}`, () => leaveAt(later.departure)),
    lending && option(lending, `Lend your battery, down to ${$("floor").value}%`, lend),
  ];
  $("tips").replaceChildren(...tips.filter(Boolean));
}

async function confirm(event) {
  event.preventDefault();
  if ($("confirm").ariaDisabled === "true") return;
  if (!shown) return changed();
  const { offer, wish } = shown, save = $("save").checked, mine = round;
  busy(true);
  try {
    const seen = { price: offer.price, kwh: offer.kwh, firm: offer.firm };
    const result = await call("PUT", `${path}/plan`, { answers: wish, seen, save });
    if (result.booked) return onDone(save);
    if (mine !== round) return;
    showOffer(result.offer, wish);
    $("tips").replaceChildren();
    const was = `${kwh(offer.kwh)} ${deal(offer, currency)}`;
    const is = `${kwh(result.offer.kwh)} ${deal(result.offer, currency)}`;
    say("ask-error", `The offer has changed from ${was} to ${is}. Nothing is booked until you confirm again.`);
  } catch (error) {
    say("ask-error", error.message);
    if (mine === round) busy(false);
  }
}

$("ask-form").addEventListener("input", (event) => event.target.id !== "save" && changed());
$("ask-form").addEventListener("invalid", (event) => event.target.closest("details")?.setAttribute("open", ""), true);
$("ask-form").addEventListener("submit", confirm);
$("back").addEventListener("click", () => onDone(false));
