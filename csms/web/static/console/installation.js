// A charger's electrical facts, in words. What is not stated is assumed as the server does.

import { badge, facts } from "./lib/parts.js";

const assumed = (value, otherwise) => (value == null ? `${otherwise} (assumed)` : String(value));

export const ratingOf = ({ dc_kw: kw, max_amps: amps }) => (kw ? `${kw} kW, DC` : assumed(amps && `${amps} A`, "32 A"));
export const circuitOf = ({ circuit = "main" }) => (circuit === "main" ? "Main supply" : circuit);

function wiringOf({ wiring, connector_wiring: each }) {
  if (each) return each.map((lines, index) => `connector ${index + 1}: ${lines.join(", ")}`).join("; ");
  return wiring?.join(", ") ?? "Not known, so a car counts on all three phases";
}

export const installation = ({ settings, has_password: hasPassword, password_awaited: awaited }) => facts([
  ["Phases", assumed(settings.phases, 3)],
  ["Rating", ratingOf(settings)],
  settings.station_amps && ["Its connectors share", `${settings.station_amps} A`],
  ["Circuit", circuitOf(settings)],
  ["Wiring", wiringOf(settings)],
  settings.free_vend && ["Starts", "Without a card"],
  awaited
    ? ["Password", [badge("warn", "Not used yet"), " Restart the charger. If this stays, enter the password in the charger's own settings."]]
    : ["Password", hasPassword ? badge("good", "Set") : badge("warn", "None")],
]);
