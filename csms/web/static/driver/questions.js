// The form's fields: fill them from the server's suggestions, and read the answers.
import { $, kwh, make, say } from "./dom.js";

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
  const other = { value: OTHER, label: "Other", note: name === "time" ? "time" : "amount" };
  $(id).replaceChildren(...[...choices, other].map(chip));
}

export function fill(questions, session, currency) {
  chips("times", "time", questions.times, questions.departure);
  chips("amounts", "amount", questions.amounts, questions.energy_kwh);
  $("departure").value = questions.departure.slice(0, 16);
  $("energy").value = questions.energy_kwh;
  $("max-price").value = questions.max_price ?? "";
  $("save").checked = false;
  say("had", session.kwh >= 0.1 && `In all, with the ${kwh(session.kwh)} that you have had.`);
  for (const place of document.querySelectorAll("[data-currency]")) place.textContent = currency;
  const { loan } = questions;
  $("lending").hidden = !loan;
  $("more").hidden = questions.fixed_price;
  $("lend").checked = Boolean(loan) && questions.lends;
  if (loan) {
    $("floor").value = loan.floor_percent;
    $("wear").value = loan.wear;
    $("capacity").value = loan.capacity_kwh;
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
}

export function leaveAt(departure) {
  const listed = [...field("time")].some((chip) => chip.value === departure);
  field("time").value = listed ? departure : OTHER;
  $("departure").value = departure.slice(0, 16);
}

export function lend() {
  $("lend").checked = $("more").open = true;
}

export function answers() {
  const chosen = (name, other) => (field(name).value === OTHER ? $(other) : field(name)).value;
  const number = (id) => Number($(id).value);
  return {
    departure: chosen("time", "departure"),
    energy_kwh: Number(chosen("amount", "energy")),
    max_price: $("max-price").value === "" ? null : number("max-price"),
    loan: $("lend").checked
      ? { floor_percent: number("floor"), wear: number("wear"), capacity_kwh: number("capacity") }
      : null,
  };
}
