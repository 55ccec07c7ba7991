// A driver's cards: set a PIN, or block a lost one.
import { call } from "../api.js";
import { $, make } from "../dom.js";
import { t } from "../words.js";
import { ask, done } from "./forms.js";

const p = (text, className = "") => make("p", { className }, text);

function setPin(card, refresh) {
  const input = make("input", { type: "text", inputMode: "numeric", required: true, maxLength: 12, autocomplete: "off" });
  ask({
    title: t("PIN for {card}", { card: card.id }),
    body: [
      p(t("You sign in with the card's number and this PIN, and a bay's page asks for it. Other phones that knew this card must enter the new PIN."), "muted"),
      make("label", { className: "field" }, t("New PIN (4 to 12 digits)"), input),
    ],
    confirm: t("Save"),
    async work() {
      await call("PUT", "/driver/me/pin", { card: card.id, pin: input.value });
      await refresh();
      done(t("Your PIN is saved."));
    },
  });
}

const block = (card, refresh) => ask({
  title: t("Block {card}?", { card: card.id }),
  body: [
    p(t("It will no longer start a charge or sign in. Only the operator can unblock it, or give you a new one.")),
    p(t("A charger that is offline may still take it until it is back. A session that is running goes on: you can stop it under Sessions."), "muted"),
    card.signed_in_here && p(t("You signed in with this card, so this phone will be signed out too."), "notice warn"),
  ],
  confirm: t("Block it"),
  danger: true,
  async work() {
    await call("POST", "/driver/me/block", { card: card.id });
    await refresh();
    done(t("The card is blocked. Ask the operator for a new one."));
  },
});

function shown(card, refresh) {
  const works = card.state === "works";
  const badge = make("span", { className: "badge" }, { works: t("Active"), blocked: t("Blocked"), ended: t("Expired") }[card.state]);
  badge.dataset.tone = works ? "" : "trouble";
  const press = (text, action, className = "") => make("button", { type: "button", className, onclick: () => action(card, refresh) }, text);
  const parts = [
    make("div", { className: "spread" }, make("h2", {}, card.id), badge),
    card.is_car && p(t("Your car identifies itself with this when you plug in."), "muted small"),
    works && card.until && p(t("It works until {time}.", { time: card.until }), "muted small"),
    works && make("div", { className: "pair" },
      press(card.has_pin ? t("Change PIN") : t("Set a PIN"), setPin), press(t("Lost? Block it"), block, "danger")),
  ];
  return make("div", { className: "card", role: "group", ariaLabel: card.id }, ...parts.filter(Boolean));
}

export function showCards({ cards }, refresh) {
  const none = p(t("You have no card. Ask the operator for one."), "card muted");
  $("card-list").replaceChildren(...(cards.length ? cards.map((card) => shown(card, refresh)) : [none]));
}
