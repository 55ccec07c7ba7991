// The tab for who may connect and charge, and where the server is reached.

import { addressesNow, openToNetwork } from "../connect.js";
import { h } from "../lib/dom.js";
import { facts, notice } from "../lib/parts.js";
import { changeSettings, editSettings, removeSettings } from "../lib/settings.js";
import { card, chosen, control } from "./card.js";

const CHARGERS = [["pending", "Waits for approval"], ["accept", "May charge at once"], ["reject", "Is turned away"]];
const CARDS = [["reject", "Is refused"], ["accept", "May charge"]];
export const PROOF = [
  [0, "Its password, if it has one"], [1, "A password"], [2, "A password, over an encrypted connection"], [3, "A certificate"],
];

const editAccess = (done) => editSettings({
  title: "Who may charge",
  section: "access",
  fields: [
    { name: "unknown_chargers", label: "An unknown charger", options: CHARGERS },
    { name: "unknown_tags", label: "An unknown card", options: CARDS },
    { name: "min_security_profile", label: "Every charger must show", options: PROOF, hint: "The last two need a certificate on the server." },
    { name: "nameless_charger", label: "Name for a charger that gives none", advanced: true },
  ],
  done,
});

const editAddress = (done) => editSettings({
  title: "Public address",
  section: "server",
  fields: [{ name: "public_url", label: "Public address", hint: "Where drivers' phones find this server, such as https://charge.example.com. Print the QR signs again after a change." }],
  done,
});

const closeToNetwork = (done) => changeSettings({
  title: "Close to the network",
  warning: "Chargers that connect over the network are cut off, and so is this page unless you opened it on the server itself. It can only be opened again from there.",
  confirm: "Close",
  patch: () => ({ access: { from_network: false } }),
  done,
});

const editBroker = (done) => editSettings({
  title: "MQTT broker",
  section: "mqtt",
  fields: [
    { name: "host", label: "Host", required: true, hint: "Such as broker.local." },
    { name: "port", label: "Port", type: "number", step: 1, min: 1, max: 65535, hint: "Leave empty for the usual one." },
    { name: "tls", label: "Encrypt the connection", type: "checkbox" },
    { name: "user", label: "User" },
    { name: "password", label: "Password", type: "secret" },
    { name: "commands", label: "Take commands from the broker", type: "checkbox", hint: "Whoever can publish there can then change limits and drivers' wishes." },
    { name: "prefix", label: "First part of each topic", advanced: true },
    { name: "discovery", label: "Topic for Home Assistant's discovery", advanced: true, hint: "Usually homeassistant." },
  ],
  done,
});

const removeBroker = (done) => removeSettings({
  title: "Remove the broker", section: "mqtt", warning: "Nothing is published or read over MQTT any more.", done,
});

export async function accessTab({ access, server, mqtt }, done) {
  const { network, can_open: canOpen, problem } = await addressesNow();
  return [
    card("Who may charge", null, control("Edit", "Edit who may charge", () => editAccess(done)), facts([
      ["An unknown charger", chosen(CHARGERS, access.unknown_chargers)],
      ["An unknown card", chosen(CARDS, access.unknown_tags)],
      ["Every charger must show", chosen(PROOF, access.min_security_profile)],
    ])),
    card("Network", null, canOpen && (access.from_network
      ? control("Close to the network", null, () => closeToNetwork(done))
      : control("Open to the local network", null, () => openToNetwork(done))),
    facts([["Chargers connect to", network.length ? network.map((base) => h("div", null, h("code", null, `${base}<name>`))) : "Only this machine can connect"]]),
    problem && notice("bad", problem)),
    card("Public address", "The QR signs lead there.", control("Edit", "Edit the public address", () => editAddress(done)),
      facts([["Address", server.public_url ?? "None is given"]])),
    card("MQTT", "For meters, prices and home automation.",
      [mqtt && control("Remove", "Remove the broker", () => removeBroker(done)), control(mqtt ? "Edit" : "Set a broker", mqtt && "Edit the broker", () => editBroker(done))],
      facts(mqtt ? [
        ["Broker", `${mqtt.host}${mqtt.port ? `, port ${mqtt.port}` : ""}${mqtt.tls ? ", encrypted" : ""}`],
        ["User", mqtt.user],
        ["Password", mqtt.password ? "Set" : "None"],
        ["Topics begin with", mqtt.prefix],
        ["Takes commands", mqtt.commands ? "Yes" : "No"],
      ] : [["Broker", "None"]])),
  ];
}
