// Forms and dialogs that wait for the server, and show why it refused.
import { $, say } from "../dom.js";

/** Run `work`, one press at a time. A phone that has been signed out starts again. */
export async function attempt(button, problem, work) {
  if (button.ariaDisabled === "true") return;
  button.ariaDisabled = "true";
  for (const id of [problem, "done"]) say(id, "");
  try {
    await work();
  } catch (error) {
    if (error.status === 401) return location.reload();
    say(problem, error.message);
    $(problem).scrollIntoView({ block: "nearest" });
  } finally {
    button.ariaDisabled = null;
  }
}

export function onSubmit(form, problem, work) {
  $(form).onsubmit = (event) => {
    event.preventDefault();
    attempt($(form).querySelector("button:not([type])"), problem, work);
  };
}

export function onPress(button, work) {
  button.onclick = () => attempt(button, "problem", work);
  return button;
}

export function done(text) {
  say("done", text);
  scrollTo(0, 0);
}

/** Without `confirm`, it only tells. */
export function ask({ title, body, confirm, danger, work }) {
  say("dialog-title", title);
  say("dialog-problem", "");
  say("dialog-confirm", confirm);
  $("dialog-confirm").className = danger ? "danger" : "primary";
  $("dialog-confirm").disabled = !confirm;
  $("dialog-body").replaceChildren(...body.filter(Boolean));
  onSubmit("dialog-form", "dialog-problem", async () => {
    await work();
    $("dialog").close();
  });
  $("dialog").showModal();
  $("dialog").scrollTo(0, 0);
}

$("dialog-cancel").onclick = () => $("dialog").close();
