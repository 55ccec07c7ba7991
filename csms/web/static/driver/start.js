// Start a bay from its page: as a signed-in driver, or with a guest's code.
import { call } from "./api.js";
import { $, make, say } from "./dom.js";
import { priceWords } from "./prices.js";
import { t } from "./words.js";

let where, refreshPage, start, typing = false, busy = false, latest = 0;

/** Call it with each new state of the bay. `refresh` asks for the next one at once. */
export async function showStart(state, refresh) {
  [where, refreshPage] = [state.where, refresh];
  const mine = ++latest;
  if (!where) return void ($("start").hidden = true);
  try {
    const answer = await call("GET", `/driver/start?${new URLSearchParams(where)}`);
    if (mine !== latest) return;
    start = answer;
    draw();
  } catch (error) {
    if (error.status === 404) $("start").hidden = true;
  }
}

function draw() {
  const { who, obstacle, progress } = start;
  const waiting = progress === "plug in" || progress === "starting";
  $("start").hidden = false;
  say("start-title", who === "guest" ? t("Charge as a guest") : who ? t("Start by phone") : t("No card?"));
  say("start-notice", [start.notice, who && obstacle].filter(Boolean).join(" "));
  const terms = who ? [...priceWords(start.prices), ...start.terms] : [];
  if ($("start-terms").textContent !== terms.join("")) $("start-terms").replaceChildren(...terms.map((text) => make("p", {}, text)));
  say("start-progress", start.progress_words);
  $("start-progress").className = waiting ? "notice" : "notice warn";
  $("start-go").hidden = !who || waiting || Boolean(obstacle);
  $("start-cancel").hidden = !waiting;
  $("start-has-code").hidden = who === "guest" || waiting || typing;
  $("start-code-form").hidden = who === "guest" || waiting || !typing;
  $("start-no-code").hidden = who !== "guest" || waiting;
  $("start-sign-in").hidden = start.signed_in || who === "guest";
  $("start-sign-in").firstElementChild.href = start.sign_in;
}

/** A handler that runs one call at a time, and says why it failed. */
const acting = (action) => async (event) => {
  event.preventDefault();
  if (busy) return;
  const button = event.submitter ?? event.currentTarget;
  busy = true;
  button.setAttribute("aria-disabled", "true");
  say("start-error", "");
  try {
    await action();
  } catch (error) {
    say("start-error", error.message);
  }
  busy = false;
  button.removeAttribute("aria-disabled");
  refreshPage();
};

$("start-go").onclick = acting(() => call("POST", "/driver/start", { ...where, who: start.who }));
$("start-cancel").onclick = acting(() => call("DELETE", "/driver/start", where));
$("start-no-code").onclick = acting(() => call("DELETE", "/driver/guest"));
$("start-code-form").onsubmit = acting(async () => {
  await call("POST", "/driver/guest", { code: $("start-code").value });
  $("start-code").value = "";
  typing = false;
  $("start-title").tabIndex = -1;
  $("start-title").focus();
});
$("start-has-code").onclick = () => {
  typing = true;
  draw();
  $("start-code").focus();
};
