// A charger's OCPP log, newest first.

import { at, get } from "./lib/api.js";
import { h } from "./lib/dom.js";
import * as f from "./lib/format.js";
import { paged } from "./lib/paging.js";
import { badge, empty } from "./lib/parts.js";

function indented(text) {
  try {
    return JSON.stringify(JSON.parse(text), null, 2);
  } catch {
    return text;
  }
}

const entry = ({ id, at: when, direction, kind, action, text, cut }) =>
  h("details", { "data-key": id },
    h("summary", null,
      h("span", { class: "muted" }, f.seconds(when)),
      direction === "in" ? badge("info", "← From charger") : badge("plain", "→ To charger"),
      h("b", null, action),
      kind === "error" || kind === "unreadable" ? badge("bad", f.words(kind)) : h("span", { class: "muted" }, kind)),
    h("pre", null, indented(text), cut && "\n… (cut short)"));

export const log = (place, id) => paged(
  place,
  (cursor) => get(at`/chargers/${id}/log`, { limit: 50, cursor }),
  (entries) => entries.length
    ? h("div", { class: "log" }, entries.map(entry))
    : empty("No messages", "None has passed since the server started."),
);
