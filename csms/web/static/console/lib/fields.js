// The fields of a form, in a dialog or on a page.

import { h } from "./dom.js";

let fieldsMade = 0;

/** Numbers as numbers, and a field left empty as undefined, so that JSON leaves it out. */
function valueOf(control) {
  if (control.type === "checkbox") return control.checked;
  if (control.type === "file") return control.files[0];
  if (control.value === "") return undefined;
  return control.type === "number" ? control.valueAsNumber : control.value;
}

/** `options` ([value, text] pairs) makes a select. Anything not named here is an attribute. */
function field({ label, hint, options, suggestions, value, type = "text", editor, ...attributes }) {
  const id = `field-${++fieldsMade}`;
  const help = hint && h("small", { id: `${id}-hint` }, hint);
  if (editor) {
    const { node, read } = editor(value);
    return { node: h("fieldset", { class: "field" }, h("legend", null, label), help, node), read };
  }
  const shared = { id, "aria-describedby": hint && `${id}-hint`, ...attributes };
  let control;
  if (options) {
    control = h("select", shared, options.map(([v, text]) => h("option", { value: v, selected: v === value }, text)));
  } else if (type === "textarea") {
    control = h("textarea", { rows: 4, spellcheck: "false", ...shared }, value);
  } else {
    const list = suggestions && `${id}-list`;
    control = h("input", { type, autocomplete: "off", list, [type === "checkbox" ? "checked" : "value"]: value, ...shared });
  }
  const pair = [h("label", { for: id }, label), control];
  const node = h("div", { class: type === "checkbox" ? "field check" : "field" },
    type === "checkbox" ? pair.reverse() : pair, help,
    suggestions && h("datalist", { id: `${id}-list` }, suggestions.map((text) => h("option", { value: text }))));
  return { node, read: () => valueOf(control) };
}

/**
 * Gives `nodes` to show, `values()` by the fields' names, and `refresh()` to call after input.
 * `reveal(reason)` unfolds the fields if the reason for a refusal names one.
 * A field with `when(values)` is there only while that holds. One with `advanced` is folded away.
 * `editor(value)` gives `{node, read}` for a field that is more than one control.
 */
export function fieldSet(descriptions) {
  const made = descriptions.filter(Boolean)
    .map(({ when, advanced, ...rest }) => ({ name: rest.name, label: rest.label, when, advanced, ...field(rest) }));
  const read = (some) => Object.fromEntries(some.map((each) => [each.name, each.read()]));
  const folded = made.filter((each) => each.advanced);
  const more = folded.length > 0 && h("details", { class: "more" },
    h("summary", null, "More options"), h("div", { class: "fields" }, folded.map((each) => each.node)));
  // The browser cannot point at a mistake that is folded away.
  if (more) more.addEventListener("invalid", () => (more.open = true), true);
  const refresh = () => {
    const all = read(made);
    for (const { node, when } of made.filter((each) => each.when)) {
      node.hidden = !when(all);
      for (const control of node.querySelectorAll("input, select, textarea")) control.disabled = node.hidden;
    }
    if (more) more.hidden = folded.every((each) => each.node.hidden);
  };
  refresh();
  return {
    nodes: [made.filter((each) => !each.advanced).map((each) => each.node), more],
    values: () => read(made.filter((each) => !each.node.hidden)),
    refresh,
    reveal(reason) {
      if (folded.some(({ label }) => reason.includes(`“${label}”`))) more.open = true;
    },
  };
}
