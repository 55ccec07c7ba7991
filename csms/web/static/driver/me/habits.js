// What the site has learned of a driver, and what they say themselves.
import { call } from "../api.js";
import { $, make, say } from "../dom.js";
import { readNumber, t, tn, typed } from "../words.js";
import { ask, done, onPress, onSubmit } from "./forms.js";
import { entry } from "./lists.js";

function note({ cards_differ, stay }) {
  if (cards_differ) return t("Your cards have different settings. Saving sets the same for all of them.");
  return stay && t("A usual stay of {duration} is set for you. Saving replaces it.", { duration: stay });
}

export function showHabits({ habits }, refresh) {
  const { learned, stays } = habits;
  const change = async (method, path, body, outcome) => {
    await call(method, path, body);
    await refresh();
    done(outcome);
  };
  say("learned", learned
    ? t("You usually arrive at about {arrives}, leave at about {leaves}, and take about {takes}.", learned)
    : tn("Nothing yet. It takes {n} stay to learn a habit.", "Nothing yet. It takes {n} stays to learn a habit.", habits.least_stays));
  $("stays").hidden = !stays.length;
  say("stay-count", tn("The {n} stay that counts", "The {n} stays that count", stays.length));
  $("stay-list").replaceChildren(...stays.map(({ started_at, started, length, energy }) => {
    const button = make("button", { type: "button", ariaLabel: `${t("Leave out")}: ${started}` }, t("Leave out"));
    onPress(button, () => change("POST", "/driver/me/habits/unusual", { started_at }, t("That stay no longer counts.")));
    return entry(null, started, `${length} · ${energy}`, button);
  }));

  say("usual-note", note(habits));
  $("usual-departure").value = habits.departure ?? "";
  $("usual-energy").value = habits.energy_kwh === null ? "" : typed(habits.energy_kwh);
  onSubmit("usual-form", "usual-problem", () => {
    const entered = $("usual-energy").value.trim(), energy_kwh = entered ? readNumber(entered) : null;
    if (entered && energy_kwh === null) throw new Error(t("Enter an amount from 1 to 1000 kWh, or leave it empty."));
    return change("PUT", "/driver/me/habits", { departure: $("usual-departure").value || null, energy_kwh }, t("Saved."));
  });
  $("reset").onclick = () => ask({
    title: t("Forget my habits"),
    body: [make("p", {}, t("The car park forgets what it has learned, and your usual time and amount. It learns again from your next stays. Your receipts stay."))],
    confirm: t("Forget"),
    work: () => change("DELETE", "/driver/me/habits", undefined, t("Your habits are forgotten.")),
  });
}
