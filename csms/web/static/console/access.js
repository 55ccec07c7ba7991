// Users, API tokens and the audit log, which only an admin sees.

import { all, get, send } from "./lib/api.js";
import { ask, tell } from "./lib/dialog.js";
import { $, h } from "./lib/dom.js";
import * as f from "./lib/format.js";
import { paged } from "./lib/paging.js";
import { badge, button, empty, notice, section, table, toast } from "./lib/parts.js";
import { confirmed, NEW_PASSWORD } from "./password.js";

const NAME = { name: "name", label: "Name", required: true };
const ROLE = { name: "role", label: "Role", options: [["read-only", "Read-only"], ["admin", "Admin"]] };
const ROLE_COLUMN = ["Role", ({ role }) => (role === "admin" ? badge("info", "Admin") : badge("plain", "Read-only"))];
const CREATED = ["Created", (row) => f.moment(row.created_at), "tight"];
let reload;

const saying = (message) => () => {
  toast(message);
  return reload();
};

const addUser = () => ask({
  title: "Add a user",
  fields: [NAME, ROLE, ...NEW_PASSWORD],
  confirm: "Add",
  submit: (values) => send("POST", "/users", confirmed(values)),
  done: saying("The user is added."),
});

function userActions({ id, name, role }) {
  if (String(id) === $("users").dataset.me) return h("div", { class: "row muted" }, "You");
  const act = (text, dialog) =>
    button(text, () => ask({ title: `${text}: ${name}`, confirm: text, ...dialog }), { label: `${text}: ${name}` });
  const change = (values) => send("PATCH", `/users/${id}`, values);
  return h("div", { class: "row" },
    act("Change role", { fields: [{ ...ROLE, value: role }], submit: change, done: saying("The role is changed.") }),
    act("Set password", { fields: NEW_PASSWORD, submit: (v) => change(confirmed(v)), done: saying("The password is set.") }),
    act("Remove", {
      warning: "They are logged out at once.", submit: () => send("DELETE", `/users/${id}`), done: saying(`${name} is removed.`),
    }));
}

const addToken = () => ask({
  title: "Create a token",
  fields: [{ ...NAME, hint: "What will use it. The audit log shows this name." }, ROLE],
  confirm: "Create",
  submit: (values) => send("POST", "/tokens", values),
  done({ name, token }) {
    tell(`Token ${name}`, notice("warn", "Copy it now. It is not shown again."),
      h("input", { value: token, readonly: true, "aria-label": "Token", onfocus: ({ target }) => target.select() }));
    return reload();
  },
});

const revoke = ({ id, name }) => ask({
  title: `Revoke ${name}`,
  warning: "Whatever uses this token stops working at once.",
  confirm: "Revoke",
  submit: () => send("DELETE", `/tokens/${id}`),
  done: saying(`${name} is revoked.`),
});

const USERS = [["Name", (user) => user.name], ROLE_COLUMN, CREATED, ["Actions", userActions]];
const TOKENS = [
  ["Name", (token) => token.name], ROLE_COLUMN, CREATED, ["By", (token) => token.created_by],
  ["Actions", (token) => h("div", { class: "row" }, button("Revoke", () => revoke(token), { label: `Revoke ${token.name}` }))],
];
const AUDIT = [
  ["When", (entry) => f.moment(entry.at), "tight"],
  ["Who", (entry) => [entry.actor, h("div", { class: "small muted" }, entry.address)]],
  ["What", ({ action, detail }) => [action.replace("/api/v1", ""), h("div", { class: "muted" }, h("code", null, detail))], "prose"],
  ["Outcome", ({ status }) => (status < 400 ? badge("good", "Done") : badge("bad", `Failed: ${status}`))],
];

/** Gives a function that reads the audit log again. */
export function manageAccess() {
  const users = section($("users"), async () => table("Users", USERS, await all("/users"), (user) => user.id));
  const tokens = section($("tokens"), async () => {
    const found = await all("/tokens");
    return found.length
      ? table("API tokens", TOKENS, found, (token) => token.id)
      : empty("No tokens", "A token lets another program use the REST API.");
  });
  const audit = paged($("audit"), (cursor) => get("/audit", { limit: 15, cursor }),
    (entries) => (entries.length ? table("Audit log", AUDIT, entries, (entry) => entry.id) : empty("Nothing yet")));
  reload = () => Promise.all([users(), tokens(), audit.restart()]);
  $("add-user").onclick = addUser;
  $("add-token").onclick = addToken;
  reload();
  return audit.restart;
}
