// Revenue against the cost of energy, and each month's statements.

import { all, get, url } from "./lib/api.js";
import { chart } from "./lib/chart.js";
import { tell } from "./lib/dialog.js";
import { $, h, show } from "./lib/dom.js";
import * as f from "./lib/format.js";
import { paged } from "./lib/paging.js";
import { button, empty, figure, section, table } from "./lib/parts.js";
import { loadWebhook } from "./webhook.js";

const { currency } = document.querySelector("main").dataset;
const drawChart = chart($("chart"));
const amount = (name) => (row) => f.money(row[name], row.currency);
const ENERGY = ["Energy", (row) => f.kwh(row.energy_kwh), "number"];
const SESSIONS = ["Sessions", (row) => f.number(row.sessions), "number"];

// A period is a date in the site's calendar already, so no zone may shift it.
const periodName = (period) => new Date(period).toLocaleDateString("en-GB",
  { timeZone: "UTC", month: "short", ...(period.length > 7 ? { day: "numeric" } : { year: "2-digit" }) });

const PERIODS = [
  ["Period", (row) => row.period, "tight"], SESSIONS, ENERGY,
  ["Revenue", amount("revenue"), "number"], ["Energy cost", amount("cost"), "number"], ["Margin", amount("margin"), "number"],
];

const loadRevenue = section($("periods"), async () => {
  const by = $("by").value;
  $("revenue-csv").href = url("/reports/revenue.csv", { by });
  const { items, totals } = await get("/reports/revenue", { by });
  const total = totals.find((row) => row.currency === currency) ?? { revenue: 0, cost: 0, margin: 0, energy_kwh: 0, sessions: 0 };
  show($("figures"),
    figure("Revenue", f.money(total.revenue), `from ${f.count(total.sessions, "settled session")}`),
    figure("Energy cost", f.money(total.cost), `for ${f.kwh(total.energy_kwh)}`),
    figure("Margin", f.money(total.margin), total.revenue > 0 && `${f.number((100 * total.margin) / total.revenue)}% of revenue`),
    figure("Average price", f.price(total.energy_kwh > 0 ? total.revenue / total.energy_kwh : null), "for a kWh"));
  const busy = items.filter((row) => row.sessions || row.revenue || row.cost).reverse();
  $("plot").hidden = busy.length === 0;
  drawChart({
    label: `Revenue and energy cost by ${by}. The figures follow in a table.`,
    points: items.filter((row) => row.currency === currency).map((row) => ({
      ...row, label: periodName(row.period), title: `${periodName(row.period)}: ${f.money(row.revenue)} against ${f.money(row.cost)}`,
    })),
    bars: [{ value: (row) => row.revenue, tone: "good" }, { value: (row) => row.cost, tone: "warn" }],
    format: (value) => f.money(value).replace(/\.00$/, ""),
  });
  return busy.length
    ? h("details", null, h("summary", null, "As a table"), table("Revenue", PERIODS, busy))
    : empty("Nothing settled in this period", "A session is settled when it ends.");
});

const LINES = [
  ["Booked", (line) => f.moment(line.at), "tight"], ["Session", (line) => line.session], ["Entry", (line) => [f.words(line.kind), line.reason].filter(Boolean).join(": ")],
  ENERGY, ["Amount", amount("amount"), "number"],
];

function actions({ tag, name, driver, currency: unit }) {
  const query = { month: $("month").value, tag, driver, ...(driver ? {} : { name }) };
  const who = name || tag || "no card";
  // An empty tag, driver or name means the sessions without one, so it must stay in the address.
  const address = `${url("/statements/lines.csv")}?${new URLSearchParams(query)}`;
  const view = async () => {
    const lines = (await all("/statements/lines", query)).filter((line) =>
      (tag || !line.tag) && line.driver === driver && (driver || line.name === name) && line.currency === unit);
    tell(`${who}, ${query.month}`, table("Statement", LINES, lines),
      h("p", { class: "number" }, h("strong", null, `Total ${f.money(f.sum(lines, (line) => line.amount), unit)}`)));
  };
  return h("div", { class: "row" },
    button("View", view, { label: `View the statement of ${who}` }),
    h("a", { class: "button small", href: address, download: true, "aria-label": `CSV statement of ${who}` }, "CSV"));
}

const STATEMENTS = [
  ["Driver", (row) => row.name || f.NONE], ["Card", (row) => row.tag || "No card"], SESSIONS, ENERGY,
  ["Given back", (row) => (row.exported_kwh ? f.kwh(row.exported_kwh) : f.NONE), "number"],
  ["Amount", amount("amount"), "number"], ["Actions", actions],
];

const statements = paged($("statements"), async (cursor) => {
  const month = $("month").value;
  $("statements-csv").href = url("/statements.csv", { month });
  $("lines-csv").href = url("/statements/lines.csv", { month });
  const page = await get("/statements", { month, limit: 25, cursor });
  show($("total"), page.totals.length > 0 && `${page.totals.map(amount("amount")).join(" and ")} in all`);
  return page;
}, (rows) => (rows.length ? table("Statements", STATEMENTS, rows) : empty("Nobody was billed in this month")));

$("by").onchange = loadRevenue;
$("month").onchange = statements.restart;
loadRevenue();
statements.load();
loadWebhook();
