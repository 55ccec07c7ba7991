// The states of a bay. Each has a word and a sign as well as a colour.

import { badge } from "./lib/parts.js";

export const STATES = {
  charging: { tone: "good", sign: "▲", name: "Charging" },
  discharging: { tone: "give", sign: "▼", name: "Giving back" },
  waiting: { tone: "warn", sign: "‖", name: "Waiting" },
  done: { tone: "info", sign: "✓", name: "Done" },
  occupied: { tone: "info", sign: "●", name: "Plugged in" },
  reserved: { tone: "info", sign: "◆", name: "Reserved" },
  free: { tone: "plain", sign: "○", name: "Free" },
  unavailable: { tone: "plain", sign: "–", name: "Out of service" },
  unauthorised: { tone: "bad", sign: "?", name: "Card refused" },
  faulted: { tone: "bad", sign: "!", name: "Faulted" },
  offline: { tone: "bad", sign: "×", name: "Offline" },
};

export const stateBadge = (state) => badge(STATES[state].tone, `${STATES[state].sign} ${STATES[state].name}`);

export function standing(charger) {
  if (charger.standing === "pending") return badge("warn", "Awaits approval");
  if (!charger.protocol) return badge("plain", "Not yet connected");
  if (!charger.online) return stateBadge("offline");
  if ([charger, ...charger.connectors].some(({ status }) => status === "faulted")) return stateBadge("faulted");
  return charger.distrusted ? badge("bad", "! Ignores limits") : badge("good", "✓ Online");
}
