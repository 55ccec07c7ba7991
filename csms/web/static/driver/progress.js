// A running session: how far it is, what is planned, and stopping it.
import { call } from "./api.js";
import { chart } from "./chart.js";
import { $, deal, earlyRule, kindBadge, kwh, money, rows, say } from "./dom.js";

const ACTIVITIES = {
  charging: "▲ Charging",
  giving: "▼ Giving back",
  waiting: "‖ Waiting",
  done: "✓ Ready",
  trouble: "! Charger problem",
};
let sessionId;

export function showProgress({ session, currency }) {
  const { outlook, plan } = session, owed = money(session.payment, currency);
  sessionId = session.id;
  $("hero").dataset.tone = session.activity;
  say("activity", ACTIVITIES[session.activity]);
  const share = Math.max(0, Math.min(1, outlook.kwh >= 0.1 ? session.kwh / outlook.kwh : 0));
  $("arc").setAttribute("stroke-dasharray", `${share * 100} 100`);
  say("energy-had", session.kwh.toFixed(1));
  say("energy-goal", `of ${kwh(outlook.kwh)}`);
  say("why", session.why);
  rows("figures", [
    ["Power", session.kw === null ? "–" : `${session.kw.toFixed(1)} kW`],
    session.soc !== null && ["Battery", `${Math.round(session.soc)}%`],
    ["If you leave now", session.held ? "To be checked" : owed],
  ]);
  kindBadge("plan-kind", outlook.firm);
  const what = `${kwh(outlook.kwh)} by ${outlook.by}, ${deal(outlook, currency)}`;
  say("plan-what", outlook.firm ? what : `About ${what}`);
  const short = (session.asked_kwh ?? 0) - outlook.kwh;
  const advice = `The car may be slower than its charger, or power short${session.questions.max_price === null ? "" : " or above your price"}. A later time may help.`;
  say("plan-short", short >= 0.5 && `That is ${kwh(short)} less than you asked for. ${advice}`);
  $("chart").replaceChildren(...(plan ? [chart(plan)] : []));
  const assumed = session.asked ? "" : "You have not confirmed a plan, so this one is assumed. ";
  say("plan-note", assumed + (plan?.words ?? ""));
  say("plan-why", `${outlook.why} ${outlook.caveat} ${earlyRule(outlook)}`);
  say("stop-cost", session.held
    ? "The charger's meter readings need checking by the operator, so your bill comes later."
    : `You have had ${kwh(session.kwh)}. As of the last meter reading, that comes to ${owed}.`);
  say("stop-rule", "To charge again, you may have to unplug and tap your card.");
}

$("stop").addEventListener("click", () => {
  say("stop-error", "");
  say("stop-now", "Stop now");
  $("stop-now").disabled = false;
  $("stopping").showModal();
});
$("keep").addEventListener("click", () => $("stopping").close());
$("stop-now").addEventListener("click", async () => {
  $("stop-now").disabled = true;
  say("stop-now", "Stopping…");
  try {
    await call("POST", `/driver/sessions/${sessionId}/stop`);
  } catch (error) {
    say("stop-error", error.message);
    say("stop-now", "Try again");
    $("stop-now").disabled = false;
  }
});
