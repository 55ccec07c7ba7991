// The settings page: the mechanism and one's own password for all, and access for an admin.

import { manageAccess } from "./access.js";
import { isAdmin, send } from "./lib/api.js";
import { ask } from "./lib/dialog.js";
import { $ } from "./lib/dom.js";
import { toast } from "./lib/parts.js";
import { mechanisms } from "./mechanism.js";
import { confirmed, NEW_PASSWORD } from "./password.js";

const loadAudit = isAdmin ? manageAccess() : () => {};
mechanisms($("mechanisms"), loadAudit);

$("password").onclick = () => ask({
  title: "Change my password",
  fields: [
    { name: "current", label: "Current password", type: "password", autocomplete: "current-password", required: true },
    ...NEW_PASSWORD,
  ],
  confirm: "Change",
  submit: (values) => send("PUT", "/me/password", confirmed(values)),
  done() {
    toast("Your password is changed.");
    loadAudit();
  },
});
