// Follow the server's state, and show the one screen that fits it.
import { call } from "./api.js";
import { openAsk } from "./ask.js";
import { $, make, say, sentences } from "./dom.js";
import { showPrices } from "./prices.js";
import { showProgress } from "./progress.js";
import { showReceipt } from "./receipt.js";
import { showStart } from "./start.js";
import { kwh, t } from "./words.js";

const POLL_MS = 1500;
const SCREENS = ["message", "prove", "ask", "progress", "receipt"];
const PHONE_NUMBER = /(\+?\d[\d /-]{6,}\d)/;
const MESSAGES = {
  free: ["", t("Ready when you are")],
  plugged: ["", t("Plugged in, not yet started"), t("Tap your card on the charger to start.")],
  unknown: ["?", t("We don't know this bay"), t("Scan the code on the charger again. If this stays, tell the car park's operator.")],
  offline: ["!", t("This charger is offline"), t("It cannot be reached at the moment. Try another bay.")],
  faulted: ["!", t("This charger has a fault"), t("Try another bay.")],
  unavailable: ["!", t("This bay is not in service"), t("Try another bay.")],
  reserved: ["!", t("This bay is reserved"), t("If it is reserved for you, plug in and tap your card.")],
  refused: ["!", t("This card may not charge here"), t("Ask the car park's operator about your card.")],
  "turned away": ["!", t("A card was just refused here"), t("If it was yours, your car will not charge. Try another card, or ask the car park's operator.")],
  private: ["i", t("This session cannot be opened"), t("It was started in a way that this page cannot check. If it is yours, sign in, or ask the operator for a card of your own or a PIN for yours.")],
  hidden: ["?", t("No receipt to show"), t("A receipt opens only on a phone that knows its card, or is signed in.")],
};
const TROUBLE = {
  offline: t("The charger is offline. It keeps to its last instructions, and the figures here may be behind."),
  faulted: t("The charger reports a fault. You pay only for what was delivered."),
};

let source = document.querySelector("main").dataset.source;
let state, screen, timer, latest = 0;
let choosing = location.hash === "#plan" ? true : null; // null: ask if the driver has not yet said.

function show(name) {
  if (name === screen) return;
  for (const id of SCREENS) $(id).hidden = id !== name;
  $("stopping").close();
  if (screen) $(name).querySelector("h1").focus();
  scrollTo(0, 0);
  screen = name;
}

function operatorWords() {
  if (state.state !== "faulted" && state.session?.trouble !== "faulted") return "";
  return state.operator_hears ? t("The operator is notified automatically.") : t("Please tell the car park's operator.");
}

function showMessage() {
  const [sign, title, text] = MESSAGES[state.state];
  say("message-sign", sign);
  say("message-title", title);
  say("message-text", sentences(text, operatorWords()));
  $("message").dataset.tone = sign ? "trouble" : "";
  $("message-steps").hidden = state.state !== "free";
  $("message-sign-in").hidden = state.signed_in || !["private", "hidden"].includes(state.state);
  show("message");
}

function showProve() {
  const pin = state.state === "pin";
  say("prove-label", pin ? t("Your card's PIN") : t("The number of the card that you tapped"));
  Object.assign($("secret"), { type: pin ? "password" : "text", inputMode: pin ? "numeric" : "text" });
  $("prove-sign-in").hidden = state.signed_in;
  show("prove");
}

function showSession() {
  source = `/driver/sessions/${state.session.id}`;
  choosing ??= !state.session.asked;
  choosing &&= !state.guest;
  $("save").parentElement.hidden = !state.may_save;
  if (choosing && screen !== "ask") openAsk(state, doneChoosing);
  if (!choosing) showProgress(state);
  show(choosing ? "ask" : "progress");
}

function showForecast({ session, forecast, guest }) {
  $("forecast").hidden = !session || session.asked || Boolean(session.trouble);
  $("forecast").dataset.tone = ["short", "nothing"].includes(forecast?.outcome) ? "trouble" : "estimate";
  say("forecast-what", forecast?.headline ?? t("Working out your plan."));
  say("forecast-note", forecast?.note);
  say("guest-rule", guest && sentences(
    t("Your guest code ends at {time}, and charging stops then.", { time: guest.ends }),
    guest.left_kwh !== null && t("It allows {energy} more.", { energy: kwh(guest.left_kwh) }),
    t("Your host or the site pays."),
  ));
}

/** Whom to call, in the operator's own words. A telephone number in them can be tapped. */
function showContact(contact) {
  $("contact").hidden = !contact;
  if ($("contact-who").textContent === contact) return;
  const link = (number) => make("a", { href: `tel:${number.replace(/[^+\d]/g, "")}` }, number);
  $("contact-who").replaceChildren(...contact.split(PHONE_NUMBER).map((part, n) => (n % 2 && !contact.includes("(") ? link(part) : part)));
}

function doneChoosing(saved) {
  choosing = false;
  $("saved").hidden = !saved;
  history.replaceState(null, "", location.pathname);
  refresh();
}

function render() {
  if (state.bay) say("bay", state.bay);
  say("clock", state.now);
  const trouble = TROUBLE[state.session?.trouble];
  say("trouble", trouble && sentences(trouble, operatorWords()));
  showForecast(state);
  showPrices(state);
  showStart(state, refresh);
  showContact(state.contact);
  for (const link of document.querySelectorAll(".sign-in a")) link.search = new URLSearchParams({ next: location.pathname });
  say("forget", state.known && (state.signed_in ? t("Sign out on this phone") : t("Forget me on this phone")));
  $("last-receipt").hidden = !state.last_receipt;
  if (state.last_receipt) $("last-receipt").href = `/driver/receipts/${state.last_receipt}`;
  if (state.state === "running") return showSession();
  if (state.state === "pin" || state.state === "number") return showProve();
  if (state.state !== "ended") return showMessage();
  history.replaceState(null, "", `/driver/receipts/${state.receipt.id}`);
  showReceipt(state);
  show("receipt");
}

async function refresh() {
  clearTimeout(timer);
  const mine = ++latest;
  const address = new URL(source, location.origin);
  if (screen === "ask" || $("stopping").open) address.searchParams.set("choosing", "true");
  const answer = await call("GET", address).catch(() => null);
  if (mine !== latest) return;
  if (!document.hidden) timer = setTimeout(refresh, answer?.state === "ended" ? 10 * POLL_MS : POLL_MS);
  $("lost").hidden = Boolean(answer);
  if (!answer) return;
  // A phone that has lost its proof starts again from the bay.
  if (answer.state === "hidden" && state?.session) return location.reload();
  state = answer;
  render();
}

$("prove-form").addEventListener("submit", async (event) => {
  event.preventDefault();
  try {
    await call("POST", "/driver/card", { ...state.where, secret: $("secret").value });
    $("secret").value = "";
    say("prove-error", "");
    refresh();
  } catch (error) {
    say("prove-error", error.message);
    $("secret").select();
  }
});
$("change").addEventListener("click", () => {
  choosing = true;
  render();
});
$("forget").addEventListener("click", () =>
  call("DELETE", "/driver/card").then(() => location.reload(), () => ($("lost").hidden = false)),
);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
refresh();
