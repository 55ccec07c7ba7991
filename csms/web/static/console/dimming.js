// What the live page and the settings say of a running dimming.

import { h } from "./lib/dom.js";
import * as f from "./lib/format.js";

const HEADLINES = {
  contact: "The grid operator has dimmed the site.",
  failsafe: "The grid operator's contact is not being heard, so the site is dimmed to be safe.",
  test: "A test of dimming is running.",
};

export const dimmedWords = ({ cause, since, ends, limit_kw: limit }) => [
  h("strong", null, HEADLINES[cause]),
  ` The chargers share ${f.number(limit, 2)} kW, since ${f.weekday(since)}.`,
  ends ? ` It ends at ${f.time(ends)}.` : "",
];
