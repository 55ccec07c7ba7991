// The set-up page: from the limit and the price to the first charger's checkup.

import { approval } from "./approval.js";
import { connectGuide } from "./connect.js";
import { doctor } from "./doctor.js";
import { get, isAdmin, send } from "./lib/api.js";
import { $, h, show } from "./lib/dom.js";
import { follow } from "./lib/events.js";
import { fieldSet } from "./lib/fields.js";
import * as f from "./lib/format.js";
import { chargerLink, notice, section } from "./lib/parts.js";
import { inLabels, readSettings, settingsForm } from "./lib/settings.js";
import { FLAT, MARGIN, pricePreview, TAX } from "./settings/prices.js";
import { CURRENCY, LIMIT_AMPS, LIMIT_KW, limitText, NAME, needsALimit, stated, TIMEZONE, VOLTAGE } from "./settings/site.js";

const muted = (...text) => h("p", { class: "muted" }, text);

function finish(id, finished) {
  const stage = $(id).closest("li");
  stage.classList.toggle("finished", finished);
  show(stage.querySelector("h2 > span"), finished ? "✓" : String([...stage.parentNode.children].indexOf(stage) + 1));
}

function siteForm(settings, { fixed }) {
  const { timeZone } = Intl.DateTimeFormat().resolvedOptions();
  const site = settingsForm([NAME, TIMEZONE, { ...CURRENCY, readonly: fixed.includes("site.currency") }, LIMIT_AMPS, { ...LIMIT_KW, advanced: true }, VOLTAGE],
    { ...stated(settings.site), timezone: settings.site.timezone === "UTC" ? timeZone : settings.site.timezone });
  const prices = settingsForm([FLAT, MARGIN, TAX], settings.prices);
  const set = fieldSet([...site.fields, ...prices.fields]);
  const [outcome, problem] = [h("div", { role: "status", class: "preview" }), h("div", { role: "alert", class: "preview" })];
  const go = h("button", { class: "primary" }, "Save and go on");
  const oninput = () => {
    const values = set.values();
    const format = (price) => `${f.number(price, 3)} ${(values.currency ?? "").toUpperCase()}`;
    show(outcome, pricePreview({ ...settings.prices, time_of_use: null, ...values }, settings, format));
  };
  const onsubmit = async (event) => {
    event.preventDefault();
    if (go.hasAttribute("aria-busy")) return;
    go.setAttribute("aria-busy", "true");
    try {
      const values = set.values();
      needsALimit(values);
      const keys = { ...site.read(values), limit_amps: values.limit_amps ?? null };
      await send("PATCH", "/settings", { site: keys, prices: prices.changes(values) });
      location.reload(); // The page's frame holds the name, the zone and the currency.
    } catch (error) {
      show(problem, notice("bad", inLabels([...site.fields, ...prices.fields])(error.message)));
      go.removeAttribute("aria-busy");
    }
  };
  return h("form", { class: "fields", oninput, onsubmit }, set.nodes, outcome, problem, h("div", null, go));
}

function followChargers() {
  let first, loadDoctor, seen;
  let usable = false;
  connectGuide($("connect"));
  follow(({ bays, pending, posted_price: price }) => {
    if ($("price")) show($("price"), ` A driver pays ${f.price(Number(price))} for a kWh now.`);
    const ids = [...new Set(bays.map((bay) => bay.charger))].sort(f.natural);
    finish("connect", ids.length + pending.length > 0);
    finish("approve", ids.length > 0);
    show($("approve"),
      pending.map(({ id, vendor, model }) => h("div", { class: "row", "data-key": id },
        h("span", null, h("b", null, id), ` ${`${vendor} ${model}`.trim()} asks to join.`), approval(id))),
      ids.length > 0 && h("p", null, chargerLink(ids[0]), ids.length > 1 ? ` and ${f.number(ids.length - 1)} more are approved.` : " is approved."),
      ids.length + pending.length === 0 && muted("Waiting for a charger. One that has just been approved shows here when it next calls in."));
    if (!ids.includes(first)) {
      first = ids[0];
      const place = h("div");
      $("doctor").replaceChildren(first ? place : muted("Once a charger is approved, the doctor tests whether it obeys its limits."));
      loadDoctor = first && doctor(place, first, () => usable, { onCheckup: (checkup) => finish("doctor", checkup?.state === "done") });
    }
    usable = bays.some((bay) => bay.charger === first && bay.online);
    if (seen !== (seen = `${usable} ${first}`)) loadDoctor?.();
  });
}

section($("site"), async () => {
  const settings = await readSettings();
  const { site } = settings;
  if (stated(site) !== site) return isAdmin ? siteForm(settings, await get("/settings/sources")) : muted("An admin gives the limit and the price.");
  finish("site", true);
  followChargers();
  return h("p", null, `${site.name} may draw ${limitText(site)}.`, h("span", { id: "price" }), " ",
    h("a", { href: "/console/settings" }, "Change it under Settings."));
})();
