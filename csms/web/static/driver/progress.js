// A running session: how far it is, what is planned, and stopping it.
import { call } from "./api.js";
import { chart } from "./chart.js";
import { $, earlyRule, kindBadge, rows, say, sentences } from "./dom.js";
import { kw, kwh, money, number, percent, t } from "./words.js";

const ACTIVITIES = {
  charging: `▲ ${t("Charging")}`,
  giving: `▼ ${t("Giving back")}`,
  waiting: `‖ ${t("Waiting")}`,
  done: `✓ ${t("Ready")}`,
  trouble: `! ${t("Charger problem")}`,
};
let sessionId;

export function showProgress(state) {
  const { session, currency, forecast } = state, owed = money(session.payment, currency);
  sessionId = session.id;
  $("hero").dataset.tone = session.activity;
  say("activity", ACTIVITIES[session.activity]);
  const goal = session.asked ? session.asked_kwh ?? session.outlook.kwh : forecast?.kwh ?? 0;
  const hasGoal = goal >= 0.1 && (session.asked || ["done", "short"].includes(forecast.outcome));
  $("arc").setAttribute("stroke-dasharray", `${hasGoal ? Math.max(0, Math.min(1, session.kwh / goal)) * 100 : 0} 100`);
  say("energy-had", number(session.kwh, 1));
  say("energy-goal", !hasGoal ? "kWh" : session.asked ? t("of {energy}", { energy: kwh(goal) }) : t("of about {energy}", { energy: kwh(goal, 0) }));
  say("why", session.why);
  rows("figures", [
    [t("Power"), powerWords(session)],
    session.soc !== null && [t("Battery"), percent(Math.round(session.soc))],
    [t("If you leave now"), session.held ? t("To be checked") : owed],
  ]);
  showPlan(state);
  say("change", !state.guest && (session.asked ? t("Change plans") : state.guarantees ? t("Get a guarantee") : t("Plan your charge")));
  say("stop-cost", session.held
    ? t("The charger's meter readings need checking by the operator, so your bill comes later.")
    : t("You have had {energy}. As of the last meter reading, that comes to {price}.", { energy: kwh(session.kwh), price: owed }));
}

function powerWords(session) {
  if (session.kw === null) return "–";
  const power = kw(session.kw).replace(" ", "\u00a0");
  return session.unmeasured && session.kw > 0 ? t("Up to {power}", { power }) : power;
}

function planWords(offer, currency) {
  const values = { energy: kwh(offer.kwh), time: offer.by, price: money(Math.abs(offer.price), currency) };
  if (offer.nothing) return offer.firm ? t("No more energy is guaranteed by {time}.", values) : t("As things stand, your car gets no more energy by {time}.", values);
  if (offer.price < 0) return offer.firm ? t("{energy} by {time}, earning {price}", values) : t("About {energy} by {time}, earning {price}", values);
  return offer.firm ? t("{energy} by {time}, for {price}", values) : t("About {energy} by {time}, for {price}", values);
}

/** For a driver who has asked for nothing, the forecast above takes the place of an offer. */
function showPlan({ session, currency }) {
  const { outlook, plan, asked, cut } = session;
  $("plan").hidden = !asked && !plan && !cut;
  kindBadge("plan-kind", { firm: outlook.firm && asked, nothing: outlook.nothing || Boolean(cut) });
  say("plan-what", asked && !cut && planWords(outlook, currency));
  const short = (session.asked_kwh ?? 0) - outlook.kwh;
  say("plan-short", cut || (short >= 0.5 && sentences(
    t("That is {energy} less than you asked for.", { energy: kwh(short) }),
    session.questions.max_price === null ? t("A later time may help.") : t("A later time, or a higher price limit, may help."),
  )));
  $("chart").replaceChildren(...(plan ? [chart(plan)] : []));
  say("plan-note", plan?.words);
  $("plan-price").hidden = !asked || outlook.nothing || Boolean(cut);
  say("plan-why", sentences(outlook.why, outlook.caveat, earlyRule(outlook)));
}

$("stop").addEventListener("click", () => {
  say("stop-error", "");
  say("stop-now", t("Stop now"));
  $("stop-now").disabled = false;
  $("stopping").showModal();
});
$("keep").addEventListener("click", () => $("stopping").close());
$("stop-now").addEventListener("click", async () => {
  $("stop-now").disabled = true;
  say("stop-now", t("Stopping…"));
  try {
    await call("POST", `/driver/sessions/${sessionId}/stop`);
  } catch (error) {
    say("stop-error", error.message);
    say("stop-now", t("Try again"));
    $("stop-now").disabled = false;
  }
});
