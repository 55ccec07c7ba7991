// Dialogs that read, check and change the site's settings.
//
// A field is {name, label, type, hint, required, when, advanced}, and `name` is its key in the
// section. `type` is text (the default), email, number, choice (with `options`, [value, text]
// pairs), checkbox, duration, secret, lines (a list, an entry a line) or multiline. An emptied
// field returns to its default. So does one that `when(values)` hides.

import { get, send } from "./api.js";
import { ask } from "./dialog.js";
import { h } from "./dom.js";
import { toast } from "./parts.js";

/** How a secret that is set reads. Sent back, it keeps the secret. */
export const HIDDEN = "********";

export const readSettings = () => get("/settings");

const same = (a, b) => JSON.stringify(a ?? null) === JSON.stringify(b ?? null);
const withHint = (field, more) => [field.hint, more].filter(Boolean).join(" ");

/** For each type: the dialog's fields for a stored value, and the stored value for what was typed. */
const TYPES = {
  text: { read: (typed) => typed?.trim() || undefined },
  number: { fields: (field) => ({ step: "any", ...field }) },
  duration: {
    fields: (field) => ({ ...field, type: "text", hint: withHint(field, "Write it as 30s, 15m, 8h or 2d.") }),
    read: (typed) => typed?.trim() || undefined,
  },
  choice: {
    fields: ({ options, value, ...field }) =>
      ({ ...field, value: String(value ?? ""), options: options.map(([v, text]) => [String(v ?? ""), text]) }),
    read: (typed, { options }) => options.find(([v]) => String(v ?? "") === (typed ?? ""))?.[0] ?? undefined,
  },
  multiline: { fields: (field) => ({ spellcheck: "true", ...field, type: "textarea" }), read: (typed) => typed?.trim() || undefined },
  lines: {
    fields: (field) => ({ rows: 3, ...field, type: "textarea", value: [field.value ?? []].flat().join("\n") }),
    read(typed) {
      const lines = (typed ?? "").split("\n").map((line) => line.trim()).filter(Boolean);
      return lines.length ? lines : undefined;
    },
  },
  secret: {
    fields: ({ value, required, visible, ...field }) => [
      {
        ...field,
        type: visible ? "text" : "password",
        autocomplete: visible ? "off" : "new-password",
        required: required && !value,
        hint: withHint(field, value ? "One is set. Leave this empty to keep it." : "It is not shown again."),
      },
      value && !required && {
        name: `${field.name} removed`, label: `Remove: ${field.label}`, type: "checkbox", when: field.when, advanced: field.advanced,
      },
    ],
    read: (typed, { name, value }, values) => typed ?? (values[`${name} removed`] ? undefined : value),
  },
};

/**
 * A form for a table of settings: `fields` for a dialog, `read(values)` for the table's keys as
 * they would be, and `changes(values)` for only those that differ, with null for a removed one.
 */
export function settingsForm(descriptions, table) {
  const described = descriptions.filter(Boolean).map(({ key, kind, ...field }) => {
    const name = field.name ?? key;
    const type = field.type ?? kind ?? (field.options ? "choice" : field.editor ? "editor" : "text");
    return { ...field, name, type: type === "textarea" ? "multiline" : type, value: table?.[name] ?? field.value };
  });
  const valueOf = (field, values) => {
    if (!(field.name in values)) return undefined;
    const { read = (typed) => typed } = TYPES[field.type] ?? {};
    return read(values[field.name], field, values);
  };
  const read = (values) => Object.fromEntries(described.map((field) => [field.name, valueOf(field, values)]));
  const untouched = (name, value) =>
    same(value, table?.[name]) || (value === undefined && same(table?.[name], []));
  return {
    fields: described.flatMap((field) => TYPES[field.type]?.fields?.(field) ?? field),
    read,
    changes: (values) => Object.fromEntries(Object.entries(read(values))
      .filter(([name, value]) => !untouched(name, value)).map(([name, value]) => [name, value ?? null])),
  };
}

const warningsOf = async (patch) => (await send("POST", "/settings/check", patch)).warnings;

/** The warnings that a change would add. Those that stand already are not repeated at each save. */
export async function newWarnings(patch) {
  const [after, before] = await Promise.all([warningsOf(patch), warningsOf({})]);
  return after.filter((warning) => !before.includes(warning));
}

/** The server speaks of site.toml's keys. The user sees the labels of these fields. */
export const inLabels = (fields = []) => (text) => {
  const labels = new Map(fields.filter(Boolean).map(({ name, label }) => [name, `“${label}”`]));
  return text
    .replace(/^Value error, /, "")
    .replace(/^(\s*)\[\[?\w+\]\]?(?: number \d+(?: \(.*?\)(?=[: ]))?)?:? (\w+(?=:))?/gm, (_, space, key = "") => space + (labels.get(key) ?? key))
    .replace(/\b[a-z]+(?:_[a-z]+)+\b/g, (key) => labels.get(key) ?? key)
    .replace(/^[a-z]/, (letter) => letter.toUpperCase());
};

/** A dialog whose `patch(values)` is checked, shown if the check warns of it, and then saved. */
export const changeSettings = ({ patch, done, saved = "Saved. It is in force now.", confirm = "Save", ...dialog }) => ask({
  ...dialog,
  confirm,
  word: inLabels(dialog.fields),
  review: async (values) => newWarnings(await patch(values)),
  submit: async (values) => send("PATCH", "/settings", await patch(values)),
  done(result) {
    toast(saved);
    return done?.(result);
  },
});

/** Edit one section, such as "mail". Only the keys that the user changed are sent. */
export async function editSettings({ section, fields, ...dialog }) {
  const form = settingsForm(fields, (await readSettings())[section]);
  const patch = (values) => {
    const changes = form.changes(values);
    return Object.keys(changes).length ? { [section]: changes } : {};
  };
  changeSettings({ ...dialog, fields: form.fields, patch });
}

/** Remove a section that is optional, after asking. */
export const removeSettings = ({ section, confirm = "Remove", ...dialog }) =>
  changeSettings({ ...dialog, confirm, patch: () => ({ [section]: null }) });

/** Text to take elsewhere, with a button that copies it. */
export function copyable(label, text) {
  const box = h("input", { value: text, readonly: true, "aria-label": label, onfocus: ({ target }) => target.select() });
  const copy = async ({ currentTarget: control }) => {
    const input = control.previousElementSibling;
    input.select();
    // A page that came without HTTPS has no `navigator.clipboard`.
    const copied = await navigator.clipboard?.writeText(input.value).then(() => true, () => false) || document.execCommand("copy");
    control.textContent = copied ? "Copied" : "Press Ctrl+C";
  };
  return h("div", { class: "copyable" }, box, h("button", { type: "button", "aria-label": `Copy: ${label}`, onclick: copy }, "Copy"));
}
