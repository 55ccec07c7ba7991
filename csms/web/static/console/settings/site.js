// The fields of the site itself, which the set-up page and the settings page share.

// What a site has until its limit is given. See csms/config/model.py.
const NO_LIMIT_AMPS = 0.001;

/** The site's settings as its manager sees them. */
export const stated = (site) => (site.limit_amps === NO_LIMIT_AMPS ? { ...site, limit_amps: null } : site);

export const limitText = ({ limit_amps: amps, limit_kw: kw }) =>
  [amps != null && `${amps} A on each phase`, kw != null && `${kw} kW in all`].filter(Boolean).join(" and ");

export const circuitChoices = (circuits) => [["main", "Main supply"], ...circuits.map(({ id }) => [id, id])];

export const NAME = { name: "name", label: "Name of the car park", required: true, maxlength: 128 };
export const TIMEZONE = {
  name: "timezone", label: "Time zone", required: true, suggestions: Intl.supportedValuesOf("timeZone"), hint: "Such as Europe/Amsterdam.",
};
export const CURRENCY = {
  name: "currency",
  label: "Currency",
  required: true,
  maxlength: 3,
  suggestions: ["EUR", "GBP", "USD", "CHF", "SEK", "NOK", "DKK", "PLN", "AUD", "CAD"],
  hint: "Three letters. It cannot be changed after the first charge.",
};
export const language = (names) => ({
  name: "language",
  label: "Language",
  options: Object.entries(names),
  hint: "Of the signs, and of invoices and mail to drivers who have not chosen one. A phone shows its own language if it can.",
});
export const CONTACT = {
  name: "contact", label: "Whom drivers call", maxlength: 200, hint: "On each bay's page and sign, where anyone can read it. Such as: Caretaker, 020 123 4567.",
};
export const LIMIT_AMPS = {
  name: "limit_amps", label: "Limit, A", type: "number", min: 1, hint: "The most that all chargers together may draw on each phase. Ask your electrician.",
};
export const LIMIT_KW = {
  name: "limit_kw", label: "Limit, kW", type: "number", min: 0.1, hint: "If your contract limits the total power. With both limits, both hold.",
};
export const VOLTAGE = { name: "voltage", label: "Voltage, V", type: "number", step: 1, advanced: true, hint: "From phase to neutral." };

export function needsALimit({ limit_amps: amps, limit_kw: kw }) {
  if (amps === undefined && kw === undefined) throw new Error("Give a limit in A, in kW, or both.");
}
