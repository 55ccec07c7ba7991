// A month's invoices: the drafts, the sessions that have nobody to invoice, and what was issued.

import { driverNames } from "./driver_names.js";
import { day, details, editDetails, obstacles } from "./invoice_details.js";
import { at, get, isAdmin, send, url } from "./lib/api.js";
import { ask } from "./lib/dialog.js";
import { $, h, show } from "./lib/dom.js";
import * as f from "./lib/format.js";
import { paged } from "./lib/paging.js";
import { badge, button, empty, section, table, toast } from "./lib/parts.js";
import { readSettings } from "./lib/settings.js";

const MONTHS_OFFERED = 120;
const KINDS = { invoice: "invoice", credit_note: "credit note" };
let standing, settings, fetchedAhead;

const month = () => $("month").value;
const monthName = (text) => new Date(text).toLocaleDateString("en-GB", { timeZone: "UTC", month: "long", year: "numeric" });
const amount = (name) => (row) => f.money(row[name], row.currency);
const totalOf = (rows) => [...new Set(rows.map((row) => row.currency))]
  .map((currency) => f.money(f.sum(rows.filter((row) => row.currency === currency), (row) => row.gross), currency)).join(" and ");
const mayIssue = () => isAdmin && standing.has_operator && !standing.restored_at;

const who = (row) => [
  h("bdi", null, row.name),
  row.corrects.length > 0 && h("small", null, `Credit note for invoice ${row.corrects.join(" and ")}`),
  row.warnings?.map((text) => h("small", { class: "caution" }, text)),
];
const AMOUNTS = [
  ["Sessions", (row) => f.number(row.sessions), "number detail"],
  ["Net", amount("net"), "number detail"], ["VAT", amount("vat"), "number detail"], ["Total", amount("gross"), "number"],
];

function issue(drafts, rows, title, only) {
  const mailed = standing.can_mail && settings.send_mail;
  ask({
    title,
    text: [
      `${rows.length > 1 ? `${f.count(rows.length, "document")}, together` : "It is for"} ${totalOf(rows)}.`,
      "Once issued, a document cannot be changed or removed.",
      mailed ? "Drivers with an e-mail address are sent theirs." : "Nothing is sent by e-mail.",
      !drafts.is_over && "What is charged later this month goes on another invoice.",
    ].filter(Boolean).join(" "),
    confirm: "Issue",
    submit: () => send("POST", "/invoices", { month: drafts.month, through: drafts.through, ...only }),
    done({ items }) {
      toast(items.length === 1 ? `${f.words(items[0].kind)} ${items[0].number} is issued.`
        : items.length ? `${f.count(items.length, "document")} are issued.` : "There was nothing left to issue.");
      return loadAll();
    },
  });
}

const draftActions = (drafts) => (row) => {
  const { driver, draft } = row, what = `the ${KINDS[row.kind]} of ${row.name}`;
  const href = url(at`/invoices/drafts/${draft}/page`, { month: drafts.month, driver });
  return h("div", { class: "row" },
    h("a", { class: "button small", href, target: "_blank", "aria-label": `Preview ${what}` }, "Preview"),
    mayIssue() && button("Issue", () => issue(drafts, [row], `Issue ${what}`, { driver, draft }), { label: `Issue ${what}` }));
};

const cardName = (row) => (row.tag ? [row.name, `card ${row.tag}`].filter(Boolean).join(", ") : "no card");

const choosePayer = (row, drivers) => ask({
  title: "Choose who pays",
  text: `For the sessions with ${cardName(row)} that began on these days. If the card changed hands, take each holder's days in turn. You can change this until they are invoiced.`,
  fields: [
    { name: "driver", label: "Driver", value: row.driver ?? "", options: [["", "Nobody"], ...drivers] },
    { name: "first_day", label: "First day", type: "date", value: row.first_day, required: true },
    { name: "last_day", label: "Last day", type: "date", value: row.last_day, required: true },
  ],
  confirm: "Save",
  submit: ({ driver = null, ...days }) => send("POST", "/invoices/assignments", { tag: row.tag, name: row.name, driver, ...days }),
  done({ sessions }) {
    toast(sessions ? `Saved, for ${f.count(sessions, "session")}.` : "No such session began on these days.");
    return loadDrafts();
  },
});

const driverlessColumns = (drivers) => [
  ["Card", (row) => [
    row.name ? [h("bdi", null, row.name), h("small", null, `Card ${row.tag}`)] : row.tag || "No card",
    row.driver && h("small", null, `To be paid by ${new Map(drivers).get(row.driver) ?? row.driver}`),
  ], "prose"],
  ["Days", (row) => [...new Set([row.first_day, row.last_day])].map(day).join(" to ")],
  ["Sessions", (row) => f.number(row.sessions), "number detail"],
  ["Amount", amount("amount"), "number"],
  ["Actions", (row) => isAdmin && h("div", { class: "row" },
    button(row.driver ? "Change" : "Choose who pays", () => choosePayer(row, drivers), { label: `Choose who pays for ${cardName(row)}` }))],
];

const loadDrafts = section($("drafts"), async () => {
  const asked = month();
  for (const id of ["drafts-total", "drafts-tools"]) show($(id));
  $("driverless-card").hidden = true;
  const drafts = fetchedAhead?.month === asked ? fetchedAhead : await get("/invoices/drafts", { month: asked });
  fetchedAhead = null;
  const { items, driverless } = drafts;
  const drivers = driverless.length ? await driverNames() : [];
  if (asked !== month()) return null;
  show($("drafts-total"), items.length > 0 && `${totalOf(items)} in all`);
  show($("drafts-tools"), items.length > 0 && drafts.is_over && mayIssue()
    && button("Issue all", () => issue(drafts, items, `Issue all for ${monthName(asked)}`), { kind: "primary" }));
  $("driverless-card").hidden = driverless.length === 0;
  show($("driverless"), table("Without a driver", driverlessColumns(drivers), driverless));
  if (!items.length) return empty("Nothing to issue", "A driver's sessions and refunds appear here once they are billed.");
  return [
    !drafts.is_over && h("p", { class: "muted" }, "This month is not over. Issue one now for a driver who moves out, or a credit note. The rest can wait for its end."),
    table("Drafts", [["Driver", who, "prose"], ...AMOUNTS, ["Actions", draftActions(drafts)]], items, (row) => row.draft),
  ];
});

function mailState({ mails }) {
  const mail = mails.at(-1);
  if (!mail) return badge("plain", "Not sent");
  const [tone, text] = { sent: ["good", "Sent"], waiting: ["info", "Waiting"], failed: ["bad", "Failed"] }[mail.state];
  return [badge(tone, text), h("small", null, `${mail.to}, ${f.moment(mail.at)}`), mail.problem && h("small", { class: "caution" }, mail.problem)];
}

async function sendMail(row) {
  const { mails } = await send("POST", at`/invoices/${row.id}/send`);
  toast(mails.length > row.mails.length ? `${row.number} is being sent to ${mails.at(-1).to}.` : `${row.number} is on its way already.`);
  await issued.load();
}

const ISSUED = [
  ["Number", (row) => h("a", { href: url(at`/invoices/${row.id}/page`), target: "_blank" }, row.number), "tight"],
  ["Date", (row) => day(row.issued_on), "tight"],
  ["Driver", who, "prose"], ...AMOUNTS, ["E-mail", mailState, "prose"],
  ["Actions", (row) => isAdmin && standing.can_mail && h("div", { class: "row" },
    button(row.mails.length ? "Send again" : "Send", () => sendMail(row), { label: `Send ${row.number} by e-mail` }))],
];

let looking;
const issued = paged($("issued"), (cursor) => get("/invoices", { month: month(), limit: 25, cursor }), (rows) => {
  clearTimeout(looking);
  if (rows.some((row) => row.mails.at(-1)?.state === "waiting")) looking = setTimeout(issued.load, 2000);
  return rows.length ? table("Issued", ISSUED, rows, (row) => row.id) : empty(`None for ${monthName(month())}`);
});

/** The month in the address; or else last month, if it still has drafts; or else this one. */
async function offerMonths() {
  const [year, number] = standing.month.split("-").map(Number);
  const months = Array.from({ length: MONTHS_OFFERED }, (_, n) => new Date(Date.UTC(year, number - 1 - n)).toISOString().slice(0, 7));
  let chosen = new URLSearchParams(location.search).get("month");
  if (!months.includes(chosen)) {
    fetchedAhead = await get("/invoices/drafts", { month: months[1] });
    chosen = months[fetchedAhead.items.length ? 1 : 0];
  }
  show($("month"), months.map((value) => h("option", { value }, monthName(value))));
  $("month").value = chosen;
}

function loadMonth() {
  $("month-csv").href = url("/invoices.csv", { month: month() });
  return Promise.all([loadDrafts(), issued.restart()]);
}

const loadAll = section($("standing"), async () => {
  [standing, { invoices: settings }] = await Promise.all([get("/invoices/standing"), readSettings()]);
  if (!month()) await offerMonths();
  show($("details"), details(settings, standing));
  show($("details-tools"), isAdmin && button("Change", () => editDetails(standing, loadAll), { label: "Change your details" }));
  await loadMonth();
  return obstacles(standing, loadAll);
});

$("month").onchange = () => {
  history.replaceState(null, "", `?month=${month()}`);
  loadMonth();
};
loadAll();
