// Modal dialogs: a form that stays open until the server accepts it, and a plain message.

import { h, show } from "./dom.js";
import { fieldSet } from "./fields.js";
import { notice } from "./parts.js";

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

/**
 * Ask, then `submit(values)`. If that throws, the reason shows; its result goes to `done`.
 * `review(values)` may give warnings: they are shown first, and a second press goes ahead.
 * `preview(values)` gives what to show under the fields as they are filled in.
 * `word(text)` rewords a warning or a reason.
 */
export function ask({ title, text, warning, fields = [], confirm, review, preview, word = (said) => said, submit, done }) {
  const set = fieldSet(fields);
  const problem = h("div", { role: "alert", class: "fields", hidden: true });
  const outcome = preview && h("div", { role: "status", class: "preview" });
  const go = h("button", { class: warning ? "danger" : "primary" }, confirm);
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const content = [text && h("p", { class: "muted" }, text), warning && notice("warn", warning), set.nodes, outcome, problem];
  let reviewed;
  const say = (...notices) => {
    problem.hidden = false;
    show(problem, notices);
    go.scrollIntoView({ block: "nearest" });
  };
  const dialog = open(title, content, [cancel, go], async (event) => {
    event.preventDefault();
    if (go.hasAttribute("aria-busy")) return;
    go.setAttribute("aria-busy", "true");
    let result;
    try {
      const values = set.values();
      const warnings = review && reviewed !== JSON.stringify(values) ? await review(values) : [];
      if (!dialog.open) return;
      if (warnings.length) {
        reviewed = JSON.stringify(values);
        show(go, `${confirm} anyway`);
        return say(warnings.map((each) => notice("warn", word(each))));
      }
      result = await submit(values);
    } catch (error) {
      set.reveal(word(error.message));
      // A dialog that was closed while the server worked comes back to say what went wrong.
      return dialog.open ? say(notice("bad", word(error.message))) : tell(title, notice("bad", error.message));
    } finally {
      go.removeAttribute("aria-busy");
    }
    dialog.close();
    await done?.(result);
  });
  const changed = () => {
    set.refresh();
    if (preview) show(outcome, preview(set.values()));
    if (reviewed && reviewed !== JSON.stringify(set.values())) {
      reviewed = undefined;
      problem.hidden = true;
      show(go, confirm);
    }
  };
  dialog.addEventListener("input", changed);
  changed();
}
