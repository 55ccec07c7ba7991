// Language and messages, one's own data, and signing out.
import { call } from "../api.js";
import { $, make, say } from "../dom.js";
import { language, t } from "../words.js";
import { ask, done, onPress, onSubmit } from "./forms.js";

const boxes = [...$("messages").querySelectorAll("input")];

async function download() {
  const response = await fetch("/driver/me/data").catch(() => null);
  if (!response?.ok) {
    const answer = await response?.json().catch(() => null);
    throw Object.assign(new Error(answer?.detail ?? t("No connection. Please try again.")), { status: response?.status });
  }
  const href = URL.createObjectURL(await response.blob());
  make("a", { href, download: "my-charging.json" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

async function erase(refresh) {
  const { obstacle, invoices, cards_in_file } = await call("GET", "/driver/me/erasure");
  const title = t("Erase my data");
  if (obstacle) return ask({ title, body: [make("p", { className: "notice warn" }, obstacle)] });
  const kept = [
    invoices && t("Invoices already issued, with your name and addresses, since the operator must keep them for tax. Save yours first: you cannot open them here afterwards."),
    t("The times, energy and amounts of your sessions, without your name or card, since the accounts must add up."),
    t("The log of the operator's own changes, which cannot be altered and may name you and your cards."),
    t("Backups and server logs, until the operator deletes them."),
    cards_in_file && t("A card of yours in the operator's settings file, until the operator takes it out."),
  ];
  ask({
    title,
    body: [
      make("p", { className: "notice warn" }, t("Your name, addresses, cards and habits are erased for good. Your cards stop working, and you cannot sign in again.")),
      make("p", {}, make("b", {}, t("What is kept"))),
      make("ul", { className: "small" }, ...kept.filter(Boolean).map((text) => make("li", {}, text))),
      make("label", { className: "check" }, make("input", { type: "checkbox", required: true }), t("I understand that this cannot be undone")),
    ],
    confirm: t("Erase for good"),
    danger: true,
    async work() {
      await call("POST", "/driver/me/erasure");
      await refresh();
      done(t("Your data is erased."));
    },
  });
}

function whyNoMail({ email, gets_mail }) {
  if (!email) return t("You get no e-mails, since the operator has no address for you.");
  return !gets_mail && t("You get no e-mails for now, since this car park has no mail server.");
}

export function showSettings(me, refresh) {
  $("language").value = me.language ?? "";
  for (const box of boxes) box.checked = me.messages.includes(box.value);
  // Whoever asks for their first message would have it in the language that they are reading.
  let undecided = !me.language && !me.messages.length;
  $("language").onchange = () => (undecided = false);
  $("messages").onchange = () => {
    if (undecided) $("language").value = language;
    undecided = false;
  };
  $("messages").hidden = me.left;
  say("no-mail", whyNoMail(me));
  say("details", [me.name, me.email, me.address].filter(Boolean).join("\n"));
  onSubmit("choices-form", "choices-problem", async () => {
    const chosen = $("language").value || null;
    await call("PUT", "/driver/me/choices", { language: chosen, messages: boxes.filter((box) => box.checked).map((box) => box.value) });
    if (chosen && chosen !== language) return location.reload();
    done(t("Saved."));
  });
  const signOut = (path, outcome) => async () => {
    await call("DELETE", path);
    await refresh();
    done(outcome);
  };
  onPress($("download"), download);
  onPress($("erase"), () => erase(refresh));
  onPress($("sign-out"), signOut("/driver/me/phone", t("You are signed out.")));
  onPress($("sign-out-all"), signOut("/driver/me/phones", t("You are signed out on all phones, and earlier links no longer work.")));
}
