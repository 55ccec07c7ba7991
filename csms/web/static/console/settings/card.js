// What the settings' tabs are made of.

import { isAdmin } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { button } from "../lib/parts.js";
import { changeSettings, readSettings, settingsForm } from "../lib/settings.js";

/** A button that only an admin gets. `label` tells it from others with the same text. */
export const control = (text, label, action) => isAdmin && button(text, action, { label });

export const card = (title, about, controls, ...content) =>
  h("section", { class: "card", "aria-label": title, "data-key": title },
    h("div", { class: "heading" }, h("h2", null, title), h("div", { class: "row" }, controls)),
    about && h("p", { class: "about" }, about), content);

/** The text that a choice shows for a value. */
export const chosen = (options, value) => options.find(([each]) => each === value)?.[1] ?? value;

/** Add to a list such as `circuits`, or change its `entry`. Keys that have no field stay. */
export function editEntry({ list, entry, fields, shown = entry, finish = (keys) => keys, ...dialog }) {
  const form = settingsForm(fields, shown);
  const patch = async (values) => {
    const entries = (await readSettings())[list];
    const present = entries.find(({ id }) => id === entry?.id);
    const changed = finish({ ...present, ...form.read(values) });
    return { [list]: present ? entries.map((each) => (each === present ? changed : each)) : [...entries, changed] };
  };
  changeSettings({ ...dialog, fields: form.fields, patch });
}

export const removeEntry = ({ list, entry, ...dialog }) => changeSettings({
  ...dialog,
  title: `Remove ${entry.id}`,
  confirm: "Remove",
  saved: `${entry.id} is removed.`,
  patch: async () => ({ [list]: (await readSettings())[list].filter(({ id }) => id !== entry.id) }),
});
