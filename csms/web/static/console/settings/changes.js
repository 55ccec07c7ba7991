// The tab for who changed what, undoing it, and how the console and site.toml relate.

import { get, send } from "../lib/api.js";
import { ask } from "../lib/dialog.js";
import { $, h } from "../lib/dom.js";
import * as f from "../lib/format.js";
import { paged } from "../lib/paging.js";
import { badge, empty, notice, section, table, toast } from "../lib/parts.js";
import { control } from "./card.js";

const undo = ({ id, changes }, done) => ask({
  title: `Undo change ${id}`,
  text: "These go back to what they were, at once. Energy that has flowed keeps its price.",
  preview: () => changes.map((line) => h("div", null, line)),
  confirm: "Undo",
  submit: () => send("POST", `/settings/changes/${id}/undo`),
  done() {
    toast("The change is undone.");
    return done();
  },
});

const entry = (change, done) => h("li", { "data-key": change.id },
  h("div", null,
    h("small", { class: "muted" }, `Change ${change.id} · ${f.moment(change.at)} · ${change.author}`, change.undoes != null && ` · undid change ${change.undoes}`),
    change.changes.map((line) => h("div", null, line))),
  change.undone_by != null ? badge("plain", "Undone") : change.can_undo && control("Undo", `Undo change ${change.id}`, () => undo(change, done)));

async function sources() {
  const { summary, changed, replaced } = await get("/settings/sources");
  return [
    h("p", null, summary),
    replaced.map((text) => notice("warn", text)),
    changed.length > 0 && h("details", { class: "more stacked", "data-key": "changed" },
      h("summary", null, `${f.count(changed.length, "setting")} from the console`),
      table("Settings from the console", [
        ["Setting", (row) => row.setting, "prose"], ["In force", (row) => row.in_force, "prose"], ["Without the console", (row) => row.in_file, "prose"],
      ], changed)),
  ];
}

export function changesTab() {
  const loadSources = section($("sources"), sources);
  const done = () => Promise.all([list.restart(), loadSources()]);
  const list = paged($("changes"), (cursor) => get("/settings/changes", { limit: 15, cursor }), (changes) => (changes.length
    ? h("ul", { class: "entries", "aria-label": "Changes" }, changes.map((change) => entry(change, done)))
    : empty("Nothing has been changed", "Each change of a setting or a charger appears here, with its author.")));
  done();
}
