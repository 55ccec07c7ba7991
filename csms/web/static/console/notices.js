// Notices: who is told when something needs attention, and what has been sent.

import { get, isAdmin, send } from "./lib/api.js";
import { tell } from "./lib/dialog.js";
import { $, h } from "./lib/dom.js";
import * as f from "./lib/format.js";
import { paged } from "./lib/paging.js";
import { acting, badge, button, empty, facts, notice, section, toast } from "./lib/parts.js";
import { HIDDEN, changeSettings, editSettings, readSettings, removeSettings } from "./lib/settings.js";

const SECURITY = [["starttls", "STARTTLS (port 587)"], ["tls", "TLS (port 465)"], ["none", "None (port 25)"]];
const STATES = { waiting: ["warn", "Waiting"], sent: ["good", "Sent"], refused: ["bad", "Not delivered"], dropped: ["plain", "Dropped"] };
const NOTICE = { issued: ["info", "Notice issued"], later: ["plain", "Notice if it lasts"], never: ["plain", "Needs no notice"] };
const AFTER_REFUSAL = {
  notice: "It is not tried again. Correct the recipient, who is then told what still stands.",
  mail: "It is not tried again. Correct the address under Drivers. An invoice can then be sent again under Invoices.",
};

const entries = (items, draw) => h("ul", { class: "entries" }, items.map((item) => h("li", null, draw(item))));
const actions = (...buttons) => isAdmin && h("div", { class: "row actions" }, buttons);
const why = (error) => error && h("p", { class: "why" }, error);
const nameOf = ({ by, name }) => (by === "mail" ? name : `Apprise: ${name}`);

const editServer = () => editSettings({
  title: "Mail server",
  text: "Your mail provider lists these as its SMTP settings.",
  section: "mail",
  fields: [
    { name: "host", label: "Server", required: true, hint: "Such as smtp.example.com." },
    { name: "security", label: "Encryption", type: "choice", options: SECURITY },
    { name: "port", label: "Port", type: "number", min: 1, max: 65535, step: 1, hint: "Leave it empty for the usual one." },
    { name: "username", label: "User name" },
    { name: "password", label: "Password", type: "secret" },
    { name: "sender", label: "Send from", type: "email", required: true, hint: "An address that this account may use." },
  ],
  done: load,
});

const removeServer = () => removeSettings({
  title: "Remove the mail server",
  warning: "Notices and invoices by e-mail will wait until you set another.",
  section: "mail",
  done: load,
});

const editAddresses = () => editSettings({
  title: "E-mail addresses",
  section: "notices",
  fields: [{ name: "emails", label: "Send notices to", type: "lines", hint: "One address on each line." }],
  done: load,
});

const addUrl = () => changeSettings({
  title: "Add a phone or chat service",
  text: "Apprise reaches ntfy, Telegram, Slack, Teams, SMS providers and many more. Its manual gives the URL for each.",
  fields: [{ name: "url", label: "Apprise URL", required: true, hint: "Such as ntfys://ntfy.sh/my-topic. It is not shown again." }],
  patch: async ({ url }) => ({ notices: { apprise: [...(await readSettings()).notices.apprise, url] } }),
  saved: "Saved. Send a test to see whether it works.",
  done: load,
});

const removeUrl = (recipient) => changeSettings({
  title: `Remove ${nameOf(recipient)}`,
  warning: "It gets no more notices.",
  confirm: "Remove",
  async patch() {
    const urls = (await get("/notices")).recipients.filter(({ by }) => by === "apprise");
    return { notices: { apprise: urls.map(({ name }) => (name === recipient.name ? null : HIDDEN)) } };
  },
  done: load,
});

function drawRecipients({ recipients }) {
  const health = (works) => (works === null ? badge("plain", "Not tried yet") : works ? badge("good", "Works") : badge("bad", "Failed"));
  return [
    recipients.length
      ? entries(recipients, (to) => [
        h("strong", null, nameOf(to)),
        h("span", { class: "row" }, health(to.works),
          isAdmin && to.by === "apprise" && button("Remove", () => removeUrl(to), { label: `Remove ${nameOf(to)}` })),
        why(to.error),
      ])
      : notice("warn", "Nobody is told when a charger fails or something else needs attention."),
    actions(button("E-mail addresses", editAddresses), button("Add a phone or chat service", addUrl)),
  ];
}

const drawServer = ({ mail }) => (mail
  ? [
    facts([
      ["Server", mail.port ? `${mail.host}, port ${mail.port}` : mail.host],
      ["Encryption", mail.security === "none" ? "None" : mail.security.toUpperCase()],
      ["User name", mail.username],
      ["Sends from", mail.sender],
    ]),
    actions(button("Change", editServer, { label: "Change the mail server" }), button("Remove", removeServer, { label: "Remove the mail server" })),
  ]
  : [h("p", { class: "muted" }, "None is set. Notices and invoices by e-mail need one."), actions(button("Set up mail", editServer))]);

const drawStanding = ({ standing, recipients }) => (standing.length
  ? entries(standing.toSorted((a, b) => f.natural(a.title, b.title)), (alert) => [
    h("strong", null, alert.title),
    badge(...(recipients.length || alert.notice === "never" ? NOTICE[alert.notice] : ["warn", "Nobody is told"])),
    h("p", { class: "muted" }, `Since ${f.moment(alert.since)}. ${alert.message}`),
  ])
  : empty("All is well", "Nothing needs your attention."));

const messages = paged($("messages"),
  (cursor) => get("/notices/messages", { state: $("state").value, limit: 20, cursor }),
  (items) => (items.length
    ? entries(items, (message) => [
      h("strong", null, message.subject || "Erased"),
      badge(...STATES[message.state]),
      h("p", { class: "muted" }, [f.moment(message.done_at ?? message.created_at), message.recipient].filter(Boolean).join(", to ")),
      why(message.error),
      message.state === "refused" && AFTER_REFUSAL[message.purpose] && h("p", { class: "muted" }, AFTER_REFUSAL[message.purpose]),
    ])
    : empty("No messages", "Notices, tests and mail to drivers are listed here.")));

let overview;
const parts = [
  section($("recipients"), async () => drawRecipients(await overview())),
  section($("standing"), async () => drawStanding(await overview())),
  section($("server"), async () => drawServer(await readSettings())),
  messages.load,
];

function load() {
  let asked;
  overview = () => (asked ??= get("/notices").finally(() => { asked = undefined; }));
  return Promise.all(parts.map((part) => part()));
}

if (isAdmin) {
  $("test").onclick = acting(async () => {
    toast("Sending. This can take a minute.");
    const { items } = await send("POST", "/notices/test");
    $("toast").replaceChildren();
    tell("Test results",
      entries(items, (to) => [h("strong", null, nameOf(to)), to.works ? badge("good", "Sent") : badge("bad", "Failed"), why(to.error)]),
      items.some((to) => to.works) && h("p", { class: "muted" }, "Check that it arrived, and is not among the spam."));
    await load();
  });
}
$("state").onchange = messages.restart;
setInterval(() => document.hidden || load(), 10000);
await load();
