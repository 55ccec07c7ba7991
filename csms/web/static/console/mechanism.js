// The site's mechanism and its options.

import { get, isAdmin, send } from "./lib/api.js";
import { ask } from "./lib/dialog.js";
import { h } from "./lib/dom.js";
import * as f from "./lib/format.js";
import { badge, button, notice, section, table, toast } from "./lib/parts.js";

const written = (value) => (value == null ? undefined : typeof value === "string" ? value : JSON.stringify(value));

/** A summary is a docstring, with its backticks and its references to a paper's listings. */
function plain(summary) {
  const text = summary.replaceAll(/`|^Algorithm \d+: | \(Algorithm \d+\)/g, "");
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** A number, a truth value or a list if it reads as one, else a word. The server checks the type. */
function read(text) {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

const choose = ({ name, summary, options }, chosen, then) => ask({
  title: `Use ${name}`,
  text: `${plain(summary)} It applies to cars that arrive from now on. Running sessions keep their terms.`,
  fields: options.map((option) => ({
    name: option.name,
    label: f.words(option.name),
    value: written(chosen[option.name]),
    hint: `Default: ${written(option.default) ?? "none"}`,
  })),
  confirm: "Use this mechanism",
  submit(values) {
    const given = Object.entries(values).filter(([, text]) => text !== undefined);
    return send("PUT", "/site/mechanism", { name, options: Object.fromEntries(given.map(([key, text]) => [key, read(text)])) });
  },
  done() {
    toast(`New sessions now run under ${name}.`);
    return then();
  },
});

async function draw(changed) {
  const { name, options, finishing, available } = await get("/site/mechanism");
  const current = available.find((m) => m.name === name);
  const settings = Object.entries(options).map(([key, value]) => `${key} = ${written(value) ?? "none"}`).join(", ");
  const columns = [
    ["Mechanism", (m) => h("b", null, m.name), "tight"],
    ["What it does", (m) => plain(m.summary), "prose"],
    isAdmin && ["Actions", (m) => h("div", { class: "row" }, button("Use", () => choose(m, {}, changed), { label: `Use ${m.name}` }))],
  ].filter(Boolean);
  return [
    h("div", { class: "heading", id: "in-use" },
      h("div", null,
        h("div", { class: "row" }, h("b", null, name), badge("good", "✓ In use"), h("code", null, settings)),
        h("div", null, current && plain(current.summary))),
      isAdmin && current?.options.length > 0 && button("Change its options", () => choose(current, options, changed))),
    finishing.map((old) => notice("", `Still finishing under ${old.name}: ${f.count(old.sessions, "session")}.`)),
    h("details", { "data-key": "others" }, h("summary", null, "Other mechanisms"),
      table("Mechanisms", columns, available.filter((m) => m !== current), (m) => m.name)),
  ];
}

export function mechanisms(place, onChange) {
  const load = section(place, () => draw(() => Promise.all([load(), onChange()])));
  load();
}
