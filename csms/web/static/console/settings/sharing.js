// The tab for how scarce power is shared, and what is assumed of drivers.

import { facts } from "../lib/parts.js";
import { editSettings } from "../lib/settings.js";
import { mechanisms } from "../mechanism.js";
import { card, control } from "./card.js";

const editDrivers = (done) => editSettings({
  title: "A driver who only taps a card",
  section: "drivers",
  fields: [
    { name: "stay", label: "Stays for", type: "duration" },
    { name: "energy_kwh", label: "Wants, kWh", type: "number", min: 0.1 },
    { name: "battery_kwh", label: "Size of the battery, kWh", type: "number", min: 0.1, advanced: true },
    { name: "delay_cost", label: "What an hour of waiting is worth", type: "number", min: 0, advanced: true, hint: "Only mva uses it." },
  ],
  done,
});

export const sharingTab = async ({ drivers }, done) => [
  card("When there is not enough power for all",
    "The mechanism decides who gets it, and at what price. None can set a charger above what the fuses allow. After a change, running sessions keep their terms.",
    null, await mechanisms(done)),
  card("A driver who only taps a card", "What is assumed until the driver says otherwise, or the card's habits are known.",
    control("Edit", "Edit what is assumed of a driver", () => editDrivers(done)),
    facts([["Stays for", drivers.stay], ["Wants", `${drivers.energy_kwh} kWh`], ["Size of the battery", `${drivers.battery_kwh} kWh`]])),
];
