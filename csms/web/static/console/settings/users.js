// The tab for one's own password, and for an admin the users, tokens and audit log.

import { manageAccess } from "../access.js";
import { isAdmin, send } from "../lib/api.js";
import { ask } from "../lib/dialog.js";
import { $ } from "../lib/dom.js";
import { toast } from "../lib/parts.js";
import { confirmed, NEW_PASSWORD } from "../password.js";

export function usersTab() {
  const loadAudit = isAdmin ? manageAccess() : () => {};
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
}
