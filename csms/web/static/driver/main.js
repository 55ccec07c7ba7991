// Follow the server's state, and show the one screen that fits it.
import { call } from "./api.js";
import { openAsk } from "./ask.js";
import { $, say } from "./dom.js";
import { feeRule, groupRule, priceRule } from "./prices.js";
import { showProgress } from "./progress.js";
import { showReceipt } from "./receipt.js";

const POLL_MS = 1500;
const SCREENS = ["message", "prove", "ask", "progress", "receipt"];
const MESSAGES = {
  unknown: ["?", "We don't know this bay", "Scan the code on the charger again. If this stays, tell the car park's operator."],
  offline: ["!", "This charger is offline", "It cannot be reached at the moment. Try another bay."],
  faulted: ["!", "This charger has a fault", "Try another bay."],
  unavailable: ["!", "This bay is not in service", "Try another bay."],
  reserved: ["!", "This bay is reserved", "If it is reserved for you, plug in and tap your card."],
  refused: ["!", "This card may not charge here", "Ask the car park's operator about your card."],
  private: ["i", "This session cannot be opened", "It began without a card that tells its driver apart, so it runs at the site's usual settings. To plan your charge here, ask the operator for a card of your own, or a PIN for yours."],
  hidden: ["?", "No receipt to show", "A receipt opens only on a phone that knows its card."],
};
const TROUBLE = {
  offline: "The charger is offline. It keeps to its last instructions, and the figures here may be behind.",
  faulted: "The charger reports a fault. You pay only for what was delivered.",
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
  return state.operator_hears ? " The operator is notified automatically." : " Please tell the car park's operator.";
}

function showMessage() {
  const free = state.state === "free";
  const [sign, title, text] = free
    ? ["P", "Ready when you are", priceRule(state) + groupRule(state)]
    : MESSAGES[state.state];
  say("message-sign", sign);
  say("message-title", title);
  say("message-text", text + operatorWords());
  $("message").dataset.tone = free ? "" : "trouble";
  $("message-steps").hidden = !free;
  show("message");
}

function showProve() {
  const pin = state.state === "pin";
  say("prove-label", pin ? "Your card's PIN" : "The number of the card that you tapped");
  Object.assign($("secret"), { type: pin ? "password" : "text", inputMode: pin ? "numeric" : "text" });
  show("prove");
}

function showSession() {
  source = `/driver/sessions/${state.session.id}`;
  choosing ??= !state.session.asked;
  if (choosing && screen !== "ask") openAsk(state, doneChoosing);
  if (!choosing) showProgress(state);
  show(choosing ? "ask" : "progress");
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
  const running = state.state === "running", trouble = TROUBLE[state.session?.trouble];
  const bids = state.price_kind !== "fixed" && !state.priority;
  say("price-rule", running && !(state.session.asked && bids) && priceRule(state));
  say("fee-rule", running && feeRule(state));
  $("fee-rule").className = state.fee?.state === "not full" ? "notice small" : "notice warn";
  say("trouble", trouble && trouble + operatorWords());
  $("forget").hidden = !state.known;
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
