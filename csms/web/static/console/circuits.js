// Load against the limit, for each circuit and phase.

import { h, svg } from "./lib/dom.js";
import * as f from "./lib/format.js";

// The bar is the rating. What meters and temporary limits take of it is shaded from the right.
function gauge({ phase, unit, limit, rating, other, measured, committed }) {
  const width = (value) => `${Math.min(100, (100 * Math.abs(value ?? 0)) / (rating || 1)).toFixed(1)}%`;
  const over = Math.max(measured ?? 0, committed) > limit * 1.001;
  const digits = unit === "kW" && limit < 100 ? 1 : 0;
  return h("div", { class: `gauge ${over ? "bad" : measured < 0 ? "give" : "good"}` },
    h("span", { class: "muted" }, f.words(phase)),
    svg("svg", { role: "img", "aria-label": `${f.number(committed, digits)} ${unit} allowed` },
      svg("title", null, `${f.number(committed, digits)} ${unit} allowed`),
      limit < rating && svg("rect", { class: "taken", x: width(limit), width: width(rating - limit), height: "100%" }),
      svg("rect", { class: "allowed", width: width(committed), height: "100%" }),
      svg("rect", { class: "drawn", width: width(measured), y: "25%", height: "50%" })),
    h("span", { class: "number" }, over && h("strong", null, "Over: "),
      h("b", null, f.number(measured, digits)), ` of ${f.number(limit, digits)} ${unit}`,
      (other != null || limit < rating) && h("small", { class: "muted" },
        `rated ${f.number(rating, digits)}`, other != null && `, other load ${f.number(other, digits)}`)));
}

export const circuits = (all) => all.map(({ id, parent, loads }) =>
  h("div", { class: "circuit", "data-key": id },
    h("h3", null, parent ? id : "Whole site", parent && parent !== "main" && h("span", { class: "muted" }, ` on ${parent}`)),
    loads.map(gauge)));
