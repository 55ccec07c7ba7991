// The site's mechanism and its options.

import { get, isAdmin, send } from "./lib/api.js";
import { ask } from "./lib/dialog.js";
import { h } from "./lib/dom.js";
import * as f from "./lib/format.js";
import { badge, button, notice, table, toast } from "./lib/parts.js";

const written = (value) => (value == null ? undefined : typeof value === "string" ? value : JSON.stringify(value));

/** A summary is a docstring, with its backticks and its references to a paper's listings. */
function plain(summary) {
  const text = summary.replaceAll(/`|^Algorithm \d+: | \(Algorithm \d+\)/g, "");
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** A number, a truth value or a list if it reads as one, else a word. The server checks the type. */
function read(text) {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

const USUAL = {
  fair: {
    title: "Share, with a guarantee on offer",
    does: "Cars share the power at the usual price. A driver who must be sure can buy a guarantee on the bay's page.",
    suits: "The default. It suits a car park where most drivers only tap a card.",
  },
  "equal-share": {
    title: "Share equally",
    does: "Every car that wants power gets an equal share, at the usual price.",
    suits: "The simplest. Nobody can be promised anything, and a short stay may end short.",
  },
  quote: {
    title: "Book ahead",
    does: "Each car is promised an amount at a firm price. What is scarce costs more.",
    suits: "It suits drivers who say what they need. Where most only tap a card, it serves them worse than sharing.",
  },
};
const OPTIONS = {
  margin: ["Margin", "On each kWh, before tax, on top of the margin under Prices."],
  price_cap: ["Highest price of a kWh", "With tax."],
  allowance_kwh: ["Allowance, kWh", "A driver may have this much without a charge for scarcity."],
};

const choose = ({ name, summary, options }, chosen, then) => ask({
  title: USUAL[name]?.title ?? `Use ${name}`,
  text: `${USUAL[name]?.does ?? plain(summary)} It applies to cars that arrive from now on. Running sessions keep their terms.`,
  warning: Object.keys(chosen).some((key) => !options.some((option) => option.name === key))
    && "The present mechanism's margin, highest price or allowance does not carry over, so drivers may pay another price. The margin under Prices stays.",
  fields: options.map((option) => ({
    name: option.name,
    label: OPTIONS[option.name]?.[0] ?? f.words(option.name),
    value: written(chosen[option.name]),
    hint: `${OPTIONS[option.name]?.[1] ?? ""} Default: ${written(option.default) ?? "none"}`,
    advanced: name in USUAL && !(option.name in OPTIONS),
  })),
  confirm: "Use this mechanism",
  submit(values) {
    const given = Object.entries(values).filter(([, text]) => text !== undefined);
    return send("PUT", "/site/mechanism", { name, options: Object.fromEntries(given.map(([key, text]) => [key, read(text)])) });
  },
  done() {
    toast(`New sessions now run under ${name}.`);
    return then();
  },
});

export async function mechanisms(changed) {
  const { name, options, finishing, available } = await get("/site/mechanism");
  const current = available.find((m) => m.name === name);
  const usual = Object.keys(USUAL).map((key) => available.find((m) => m.name === key));
  const settings = Object.entries(options).map(([key, value]) => `${key} = ${written(value) ?? "none"}`).join(", ");
  // A margin or a cap is the manager's choice of price, so it goes along to the next mechanism.
  const kept = Object.fromEntries(Object.entries(options).filter(([key]) => key in OPTIONS));
  const use = (m) => isAdmin && button("Use", () => choose(m, kept, changed), { label: `Use ${m.name}` });
  const choice = (m) => h("div", { class: m === current ? "choice chosen" : "choice", id: m === current && "in-use", "data-key": m.name },
    h("h3", null, USUAL[m.name]?.title ?? m.name),
    h("p", null, USUAL[m.name]?.does ?? plain(m.summary)),
    h("p", { class: "muted" }, USUAL[m.name]?.suits),
    h("code", { class: "muted" }, m.name, m === current && settings && `: ${settings}`),
    h("div", { class: "row" }, m === current
      ? [badge("good", "✓ In use"), isAdmin && m.options.length > 0 && button("Change its options", () => choose(m, options, changed))]
      : use(m)));
  const columns = [
    ["Mechanism", (m) => h("b", null, m.name), "tight"],
    ["What it does", (m) => plain(m.summary), "prose"],
    isAdmin && ["Actions", (m) => h("div", { class: "row" }, use(m))],
  ].filter(Boolean);
  const offered = [...new Set([...usual, current])].filter(Boolean);
  return [
    h("div", { class: "choices" }, offered.map(choice)),
    finishing.map((old) => notice("", `Still finishing under ${old.name}: ${f.count(old.sessions, "session")}.`)),
    h("details", { class: "more stacked", "data-key": "others" }, h("summary", null, "Other mechanisms"),
      h("p", { class: "muted" }, "For research, and for cars that give energy back."),
      table("Mechanisms", columns, available.filter((m) => !offered.includes(m)), (m) => m.name)),
  ];
}
