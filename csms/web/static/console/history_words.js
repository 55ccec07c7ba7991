// Periods and lengths of time, in words.

import * as f from "./lib/format.js";

/** A period is a date in the site's calendar already, so no zone may shift it. */
export const periodName = (period) => new Date(period).toLocaleDateString("en-GB",
  { timeZone: "UTC", month: "long", year: "numeric", ...(period.length > 7 && { weekday: "short", day: "numeric" }) });

export function duration(seconds) {
  const minutes = Math.round(seconds / 60);
  if (minutes < 1) return seconds ? "under 1 min" : f.NONE;
  if (minutes < 60) return `${minutes} min`;
  if (minutes >= 48 * 60) return `${f.number(minutes / 1440, 1)} days`;
  return `${Math.floor(minutes / 60)} h${minutes % 60 ? ` ${minutes % 60} min` : ""}`;
}
