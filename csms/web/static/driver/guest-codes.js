// A driver's own guest codes: make one, pass it on, see its use, and end it.
import { call } from "./api.js";
import { make } from "./dom.js";
import { priceWords } from "./prices.js";
import { kwh, money, readNumber, t } from "./words.js";

const PATH = "/driver/guest-codes";

const field = (label, input) => make("label", { className: "field" }, make("span", {}, label), input);
const button = (text, onclick, className = "wide") => make("button", { type: "button", className, onclick }, text);
const daysAfter = (day, days) => new Date(Date.parse(day) + days * 86400e3).toISOString().slice(0, 10);

/** Fills `element`. `made` is a code to show this once. */
export async function showGuestCodes(element, made) {
  const problem = make("p", { className: "notice bad", role: "alert", hidden: true });
  const fail = (message) => Object.assign(problem, { textContent: message, hidden: false }).scrollIntoView({ block: "nearest" });
  const fresh = made ? [newCode(made)] : [];
  const heading = make("h2", {}, t("Guests"));
  const fill = (...parts) => element.replaceChildren(make("div", { className: "card" }, ...parts));
  let own;
  try {
    own = await call("GET", PATH);
  } catch (error) {
    fill(heading, ...fresh, problem);
    return fail(error.message);
  }
  let busy = false;
  const change = async (...request) => {
    if (busy) return;
    busy = true;
    try {
      const answer = await call(...request);
      await showGuestCodes(element, answer.code && answer);
    } catch (error) {
      fail(error.message);
    }
    busy = false;
  };
  fill(
    heading,
    ...fresh,
    ...own.items.map((code) => listed(code, () => change("DELETE", `${PATH}/${code.tag}`))),
    ...(own.may_invite ? [invitation(own, (body) => change("POST", PATH, body), fail)] : [make("p", {}, t("You cannot invite guests. Ask the car park's operator."))]),
    problem,
  );
  element.querySelector("input[readonly]")?.focus();
}

function newCode({ code, ends }) {
  const box = make("input", { value: code, readOnly: true });
  const text = t("Your guest code is {code}. It works until {time}. Scan the QR code on the charger, and enter it there.", { code, time: ends });
  const copy = button(t("Copy"), async () => {
    box.select();
    // A page that came without HTTPS has no `navigator.clipboard`.
    const copied = await navigator.clipboard?.writeText(text).then(() => true, () => false) || document.execCommand("copy");
    if (copied) copy.textContent = t("Copied");
  });
  return make("div", { className: "notice" },
    field(t("Give this code to your guest. It is not shown again."), box), make("p", { className: "field" }, copy));
}

function listed(code, end) {
  const name = code.name || t("Guest");
  const state = {
    active: t("Works until {time}.", { time: code.ends }),
    "used up": t("Its energy is used up."),
    ended: t("Ended on {time}.", { time: code.ends }),
  }[code.state];
  const use = { used: kwh(code.used_kwh), amount: money(code.amount, code.currency) };
  const used = code.energy_kwh === null
    ? t("{used} used, {amount} billed.", use)
    : t("{used} of {most} used, {amount} billed.", { ...use, most: kwh(code.energy_kwh) });
  const row = make("div", { className: "spread" },
    make("p", {}, make("b", {}, name), make("br"), make("span", { className: "muted small" }, `${state} ${used}`)));
  if (code.state === "active") {
    row.append(Object.assign(button(t("End now"), end, ""), { ariaLabel: t("End now: {name}", { name }) }));
  }
  return row;
}

function invitation({ today, longest_days: days, prices, items }, send, fail) {
  const name = make("input", { maxLength: 128, autocomplete: "off" });
  const ends = make("input", { type: "date", required: true, value: daysAfter(today, 1), min: today, max: daysAfter(today, days) });
  const energy = make("input", { inputMode: "decimal", autocomplete: "off" });
  const onsubmit = (event) => {
    event.preventDefault();
    const amount = energy.value.trim() ? readNumber(energy.value) : undefined;
    if (amount === null || amount < 0.1) return fail(t("Write the energy as a number of kWh, or leave it empty."));
    send({ name: name.value, ends: ends.value, energy_kwh: amount });
  };
  return make("details", { open: !items.length }, make("summary", {}, t("Invite a guest")), make("form", { onsubmit },
    make("p", { className: "muted small" }, [t("What your guest charges goes on your invoice."), ...priceWords(prices)].join(" ")),
    field(t("Guest's name (optional)"), name),
    field(t("Last day"), ends),
    field(t("Most energy in kWh (optional)"), energy),
    make("p", { className: "field" }, make("button", { className: "primary wide" }, t("Make a code")))));
}
