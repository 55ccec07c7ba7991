// Sign in, and then show one tab of the driver's own at a time.
import { call } from "../api.js";
import { $, say } from "../dom.js";
import { t } from "../words.js";
import { showCards } from "./cards.js";
import { onSubmit } from "./forms.js";
import { showHabits } from "./habits.js";
import { showInvoices, showSessions } from "./lists.js";
import { showSettings } from "./settings.js";

const { then } = document.querySelector("main").dataset;
const TABS = {
  sessions: showSessions,
  invoices: showInvoices,
  cards: showCards,
  habits: showHabits,
  guests: async () => (await import("../guest-codes.js")).showGuestCodes($("guest-codes")),
  settings: showSettings,
};
const PERSONAL = ["session-list", "invoice-list", "card-list", "stay-list", "learned", "guest-codes", "details"];
let me;

function show(screen) {
  for (const id of ["by-link", "sign-in", "account"]) $(id).hidden = id !== screen;
  say("name", screen === "account" && me.name);
}

async function showTab() {
  const offered = (tab) => Object.hasOwn(TABS, tab) && ({ guests: me.guests, cards: !me.left, habits: !me.left }[tab] ?? true);
  const tab = offered(location.hash.slice(1)) ? location.hash.slice(1) : "sessions";
  for (const link of document.querySelectorAll(".tabs a")) {
    link.hidden = !offered(link.hash.slice(1));
    link.ariaCurrent = link.hash === `#${tab}` ? "page" : null;
  }
  for (const part of document.querySelectorAll("[data-tab]")) part.hidden = part.dataset.tab !== tab;
  await TABS[tab](me, refresh);
}

async function refresh() {
  me = await call("GET", "/driver/me/state");
  if (!me.signed_in) {
    for (const id of PERSONAL) $(id).replaceChildren();
    return show("sign-in");
  }
  if (then) return location.replace(then);
  $("left").hidden = !me.left;
  show("account");
  await showTab();
}

const dropLink = () => history.replaceState(null, "", location.pathname + location.search);

// Only a press uses a link up, since a mail scanner may open this page and run its scripts.
async function offerLink(secret) {
  try {
    const { name } = await call("POST", "/driver/me/link/owner", { secret });
    say("link-owner", t("Sign in as {name}", { name }));
    show("by-link");
  } catch (error) {
    if (error.status !== 403) throw error;
    dropLink();
    await refresh();
    if (!me.signed_in) say("problem", error.message);
    return;
  }
  onSubmit("link-form", "problem", async () => {
    await call("POST", "/driver/me/link", { secret }).catch((error) => {
      if (error.status === 403) show("sign-in");
      throw error;
    });
    dropLink();
    await refresh();
    $("title").focus();
  });
}

let latest = 0;
async function open() {
  const secret = location.hash.match(/^#link=([\w-]*)/)?.[1], mine = ++latest;
  for (const id of ["problem", "done"]) say(id, "");
  $("retry").hidden = true;
  try {
    await (secret === undefined ? refresh() : offerLink(secret));
  } catch (error) {
    if (mine !== latest) return;
    say("problem", error.message);
    $("retry").hidden = false;
  }
}

if ($("mail-form")) {
  onSubmit("mail-form", "mail-problem", async () => {
    $("mail-sent").hidden = true;
    await call("POST", "/driver/me/links", { email: $("email").value, next: then });
    $("mail-sent").hidden = false;
  });
}
onSubmit("card-form", "card-problem", async () => {
  await call("POST", "/driver/me/card", { card: $("card").value, pin: $("pin").value });
  $("card-form").reset();
  say("problem", "");
  await refresh();
  $("title").focus();
});
$("retry").onclick = open;
addEventListener("hashchange", open);
addEventListener("pageshow", open);
