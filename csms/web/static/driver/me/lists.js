// Sessions and invoices, newest first, a page at a time.
import { call } from "../api.js";
import { $, make } from "../dom.js";
import { t } from "../words.js";
import { onPress } from "./forms.js";

export function entry(href, title, detail, end) {
  const words = make("span", {}, make("b", {}, title), make("small", {}, detail));
  return make("li", {}, make(href ? "a" : "div", { className: "entry", ...(href && { href }) }, words, end));
}

const paged = (name, path, row) => async function load(before) {
  const { items, next } = await call("GET", before ? `${path}?before=${before}` : path);
  const rows = items.map(row);
  $(`${name}-list`)[before ? "append" : "replaceChildren"](...rows);
  $(`${name}-none`).hidden = $(`${name}-list`).childElementCount > 0;
  $(`${name}-more`).hidden = next === null;
  onPress($(`${name}-more`), () => load(next));
  if (before) rows[0]?.querySelector("a")?.focus();
};

const sessions = paged("session", "/driver/me/sessions", ({ page, started, bay, energy, outcome, running, signed_file: file }) => {
  const row = entry(page, started, [bay, energy].filter(Boolean).join(" · "), make("b", { className: running ? "badge" : "" }, outcome));
  const label = t("Download the signed readings");
  if (file) row.append(make("p", { className: "small" }, make("a", { href: file, ariaLabel: `${label}: ${started}` }, label)));
  return row;
});
const invoices = paged("invoice", "/driver/me/invoices", ({ page, month, title, total }) =>
  entry(page, month, title, make("b", {}, total)));

export const showSessions = () => sessions();
export const showInvoices = () => invoices();
