// A driver's own page and data: a sign-in link for them, their data as a file, and erasing it.

import { at, get, send, url } from "./lib/api.js";
import { ask, tell } from "./lib/dialog.js";
import { h } from "./lib/dom.js";
import { button, notice, toast } from "./lib/parts.js";

function showLink({ name }, link) {
  const whole = new URL(link, location.origin).href;
  const field = h("input", { readonly: true, value: whole, "aria-label": "Sign-in link", onfocus: () => field.select() });
  const copy = async () => {
    field.select();
    await (navigator.clipboard?.writeText(whole) ?? document.execCommand("copy"));
    toast("The link is copied.");
  };
  tell(`Sign-in link for ${name}`,
    h("p", { class: "muted" }, `Give it only to ${name}: whoever opens it is signed in as them. It works once, within a day.`),
    link.startsWith("/") && notice("warn", "No public address is set under Settings, so the link has the address of this console. It works only on a phone that can reach that."),
    h("div", { class: "fields" }, field, button("Copy", copy)));
}

const giveLink = (driver) => ask({
  title: `Sign-in link for ${driver.name}`,
  text: "It opens My charging, with their receipts, invoices and cards.",
  fields: [{ name: "how", label: "Pass it on", value: "copy",
    options: [["copy", "Show it, for me to copy"], driver.email && ["mail", `By e-mail to ${driver.email}`]].filter(Boolean) }],
  confirm: "Make a link",
  submit: ({ how }) => send("POST", at`/drivers/${driver.id}/sign-in-links`, { send: how === "mail" }),
  done: ({ link }) => (link ? showLink(driver, link) : toast(`The link is queued for ${driver.email}. Notices shows whether it arrives.`)),
});

async function erase({ id, name }, done) {
  const path = at`/drivers/${id}/erasure`, title = `Erase ${name}`;
  let found;
  try {
    found = await get(path);
  } catch (error) {
    return tell(title, notice("bad", error.message));
  }
  const { obstacle, waivable, invoices_kept: invoices, cards_in_file: listed } = found;
  if (obstacle && !waivable) return tell(title, notice("warn", obstacle));
  ask({
    title,
    text: [
      "Their name, addresses, cards and habits are erased. Their sessions and amounts stay, without a name or card.",
      invoices && "Their invoices stay as they were issued.",
      "The audit log, backups and server logs do not change.",
      listed.length && `Take ${listed.join(", ")} out of site.toml yourself.`,
    ].filter(Boolean).join(" "),
    warning: obstacle ? `${obstacle} Erasing cannot be undone.` : "This cannot be undone.",
    confirm: obstacle ? "Erase anyway" : "Erase",
    submit: () => send("POST", path, { anyway: Boolean(obstacle) }),
    done: () => done("The driver is erased."),
  });
}

export function driverData(driver, done) {
  const choice = (text, action) => button(text, () => {
    document.querySelector("dialog[open]").close();
    action(driver, done);
  });
  tell(`My charging of ${driver.name}`,
    h("p", { class: "muted" }, "Drivers sign in at /driver/me, by a link or with card and PIN. There they can also download and erase their data themselves."),
    h("div", { class: "row" },
      choice("Sign-in link", giveLink),
      h("a", { class: "button", href: url(at`/drivers/${driver.id}/data`), download: "" }, "Download their data"),
      choice("Erase their data", erase)));
}
