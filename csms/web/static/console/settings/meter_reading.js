// A meter's reading by phase, and its fault in the words of the form.

import { h } from "../lib/dom.js";
import * as f from "../lib/format.js";
import { facts, notice } from "../lib/parts.js";

// The server speaks of site.toml's keys.
const WORDS = [
  [/^device (\d+) refuses to read address (\d+) .*\(exception [123]\).*/, "it answers, but has nothing at register $2. Check the make and model"],
  [/\bexports = false\b/g, "“Power is fed back” is set to “Never”"],
  [/set exports = "solar"\. For a battery or a generator, set exports = true/, "or a battery or generator, say so under “Power is fed back”"],
  [/\bset exports = true\b/g, "say so under “Power is fed back”"],
  [/\bset may_read_zero = true\b/g, "tick “It may read exactly 0” under More options"],
  [/\bset wiring\b/g, "set “The site's phases at the meter”"],
  [/\bmeasures = "building"/g, "“It measures” to the building"],
  [/\bchange sign\b/g, "change “Direction”"],
  [/\bdevice_id\b/g, "the device number"],
  [/\bframing\b/g, "the kind of gateway"],
  [/ \(first_word\)/g, ""],
  [/\bcurrent_path\b/g, "“Where the currents are in its message”"],
  [/(?<=Check |point )path\b/g, "“Where the reading is in its message”"],
  [/\bin wiring\b/g, "under “The site's phases at the meter”"],
];

export const faultText = (fault) => WORDS.reduce((text, [key, words]) => text.replace(key, words), fault)
  .replace(/^[a-z]+ /, (word) => f.words(word)).replace(/[^.?]$/, "$&.");

export function readingView({ phases, kw, by_phase: byPhase, warning }, measures, ...more) {
  const power = (value) => `${f.number(Math.abs(value), 2)} kW${value <= -0.005 ? (measures === "solar" ? " drawn" : " fed back") : ""}`;
  return [
    facts([
      [measures === "solar" ? "Produced now" : "Now", h("b", null, power(kw))],
      ...(byPhase
        ? phases.map(({ phase, watts, amps }) => [`Phase ${phase}`, `${f.number(Math.abs(amps), 1)} A · ${power(watts / 1000)}`])
        : [["Phases", "It gives one value for all"]]),
      ...more,
    ]),
    warning && notice("warn", faultText(warning)),
  ];
}
