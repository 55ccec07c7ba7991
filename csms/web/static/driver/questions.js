// The form's fields: fill them from the server's suggestions, and read the answers.
import { $, make, say } from "./dom.js";
import { kwh, number, readNumber, t, typed } from "./words.js";

const OTHER = "other";
const field = (name) => $("ask-form").elements[name];

function chips(id, name, choices, chosen) {
  const chip = ({ value, label, note }) =>
    make(
      "label",
      { className: "chip" },
      make("input", { type: "radio", name, value, checked: value === chosen }),
      make("b", {}, label),
      make("small", {}, note),
    );
  const other = { value: OTHER, label: "…", note: name === "time" ? t("Another time") : t("Another amount") };
  $(id).replaceChildren(...[...choices, other].map(chip));
}

export function fill(questions, session, currency) {
  chips("times", "time", questions.times, questions.departure);
  chips("amounts", "amount", questions.amounts, questions.energy_kwh);
  $("departure").value = questions.departure.slice(0, 16);
  $("energy").value = typed(questions.energy_kwh);
  $("max-price").value = questions.max_price === null ? "" : typed(questions.max_price);
  $("save").checked = false;
  say("had", session.kwh >= 0.1 && t("In all, with the {energy} that you have had.", { energy: kwh(session.kwh) }));
  say("max-price-label", t("Highest price for a kWh, in {currency}", { currency }));
  say("wear-label", t("Wear for each kWh given back, in {currency}", { currency }));
  const { loan } = questions;
  $("lending").hidden = !loan;
  $("more").hidden = questions.fixed_price;
  $("lend").checked = Boolean(loan) && questions.lends;
  if (loan) {
    $("floor").value = typed(loan.floor_percent);
    $("wear").value = typed(loan.wear);
    $("capacity").value = typed(loan.capacity_kwh);
  }
  $("more").open = $("lend").checked || questions.max_price !== null;
  reveal();
}

/** Show the fields that the present answers call for. Hidden ones take no part in validation. */
export function reveal() {
  const wanted = {
    "other-time": field("time").value === OTHER,
    "other-amount": field("amount").value === OTHER,
    loan: $("lend").checked,
  };
  for (const [id, shown] of Object.entries(wanted)) {
    $(id).hidden = !shown;
    for (const input of $(id).querySelectorAll("input")) {
      input.disabled = !shown;
      input.required = true;
    }
  }
  for (const input of $("ask-form").querySelectorAll("[data-least]")) input.setCustomValidity(complaint(input));
}

/** The fields are for text, since a browser's own for numbers may refuse the comma on its keypad. */
function complaint({ value, dataset }) {
  const amount = readNumber(value), least = Number(dataset.least), most = Number(dataset.most);
  if (value.trim() === "" || (amount !== null && amount >= least && amount <= most)) return "";
  return t("Enter a number from {least} to {most}.", { least: number(least), most: number(most) });
}

export function leaveAt(departure) {
  const listed = [...field("time")].some((chip) => chip.value === departure);
  field("time").value = listed ? departure : OTHER;
  $("departure").value = departure.slice(0, 16);
}

export function dropLimit() {
  $("max-price").value = "";
}

export function lend() {
  $("lend").checked = $("more").open = true;
}

export function answers() {
  const isOther = (name) => field(name).value === OTHER, read = (id) => readNumber($(id).value);
  return {
    departure: (isOther("time") ? $("departure") : field("time")).value,
    energy_kwh: isOther("amount") ? read("energy") : Number(field("amount").value),
    max_price: read("max-price"),
    loan: $("lend").checked ? { floor_percent: read("floor"), wear: read("wear"), capacity_kwh: read("capacity") } : null,
  };
}
