// Modal dialogs: a form that stays open until the server accepts it, and a plain message.

import { h, show } from "./dom.js";
import { notice } from "./parts.js";

let fieldsMade = 0;

/** `options` ([value, text] pairs) makes a select. Anything not named here is an attribute. */
function field({ label, hint, options, value, type = "text", ...attributes }) {
  const id = `field-${++fieldsMade}`;
  const shared = { id, "aria-describedby": hint && `${id}-hint`, ...attributes };
  let control;
  if (options) {
    control = h("select", shared, options.map(([v, text]) => h("option", { value: v, selected: v === value }, text)));
  } else if (type === "textarea") {
    control = h("textarea", { rows: 4, spellcheck: "false", ...shared }, value);
  } else {
    control = h("input", { type, autocomplete: "off", [type === "checkbox" ? "checked" : "value"]: value, ...shared });
  }
  const pair = [h("label", { for: id }, label), control];
  return h("div", { class: type === "checkbox" ? "field check" : "field" },
    type === "checkbox" ? pair.reverse() : pair, hint && h("small", { id: `${id}-hint` }, hint));
}

/** Numbers as numbers, and a field left empty as undefined, so that JSON leaves it out. */
function valueOf(control) {
  if (control.type === "checkbox") return control.checked;
  if (control.type === "file") return control.files[0];
  if (control.value === "") return undefined;
  return control.type === "number" ? control.valueAsNumber : control.value;
}

function open(title, content, buttons, onsubmit) {
  const form = h("form", { method: "dialog", onsubmit },
    h("h2", null, title), content, h("footer", { class: "row" }, buttons));
  const dialog = h("dialog", { "aria-label": title, onclose: () => dialog.remove() }, form);
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

export function tell(title, ...content) {
  // Focus goes to the first control, which in a long answer is at the end.
  open(title, content, h("button", null, "Close")).scrollTo(0, 0);
}

/** Ask, then `submit(values)`. If that throws, the reason shows; its result goes to `done`. */
export function ask({ title, text, warning, fields = [], confirm, submit, done }) {
  const problem = h("div", { role: "alert", hidden: true });
  const go = h("button", { class: warning ? "danger" : "primary" }, confirm);
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const content = [text && h("p", { class: "muted" }, text), warning && notice("warn", warning), fields.map(field), problem];
  const dialog = open(title, content, [cancel, go], async (event) => {
    event.preventDefault();
    if (go.hasAttribute("aria-busy")) return;
    go.setAttribute("aria-busy", "true");
    const controls = event.target.elements;
    let result;
    try {
      result = await submit(Object.fromEntries(fields.map(({ name }) => [name, valueOf(controls.namedItem(name))])));
    } catch (error) {
      // A dialog that was closed while the server worked comes back to say what went wrong.
      if (!dialog.open) return tell(title, notice("bad", error.message));
      problem.hidden = false;
      return show(problem, notice("bad", error.message));
    } finally {
      go.removeAttribute("aria-busy");
    }
    dialog.close();
    await done?.(result);
  });
}
