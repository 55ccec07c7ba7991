// How to point a charger at this server.

import { isAdmin, page } from "./lib/api.js";
import { h, show } from "./lib/dom.js";
import { button, notice, section } from "./lib/parts.js";
import { changeSettings, copyable } from "./lib/settings.js";

const OPENING_TRIES = 10;

export const addressesNow = () => page("/console/addresses");

export const openToNetwork = (done) => changeSettings({
  title: "Open to the local network",
  text: "Chargers, phones and computers on the same network as the server can then reach it. The console still needs a login. "
    + "Unless the server has a certificate, the connection is not encrypted, so do this only on a network that you trust.",
  confirm: "Open",
  patch: () => ({ access: { from_network: true } }),
  async done() {
    // The server opens its ports just after it has answered.
    for (let tries = 0; tries < OPENING_TRIES; tries++) {
      const { network, problem } = await addressesNow();
      if (network.length || problem) break;
      await new Promise((resolve) => setTimeout(resolve, 300));
    }
    await done();
  },
});

/** The address of one charger, to copy. */
export function addressOf(id, { network, local }) {
  const [best = local, ...others] = network;
  const path = encodeURIComponent(id);
  return [
    copyable("Address for the charger", best + path),
    h("small", { class: "muted" }, "If the charger asks for its name or id in a field of its own, leave it off the address.",
      others.length > 0 && ` The server is also at ${others.map((base) => base + path).join(" and ")}.`),
  ];
}

function closed({ can_open: canOpen, problem }, load) {
  if (problem) return notice("bad", problem);
  return [
    notice("warn", "So far, only programs on the server's own machine can connect.",
      !canOpen && " Whoever installed it must start it with --host and the machine's address."),
    canOpen && isAdmin && h("div", null, button("Open to the local network", () => openToNetwork(load), { kind: "primary" })),
  ];
}

/** Fill `place` with the address for a charger that the user names. */
export function connectGuide(place) {
  const name = h("input", { id: "charger-name", value: "BAY-1", maxlength: 48, autocomplete: "off" });
  const [reach, address] = [h("div", { class: "fields" }), h("div", { class: "field" })];
  let addresses;
  const drawAddress = () => addresses && address.replaceChildren(...addressOf(name.value.trim(), addresses));
  const load = section(reach, async () => {
    addresses = await addressesNow();
    drawAddress();
    reach.hidden = addresses.network.length > 0;
    return !reach.hidden && closed(addresses, load);
  });
  name.oninput = drawAddress;
  show(place, h("div", { class: "fields" }, reach,
    h("div", { class: "field short" }, h("label", { for: name.id }, "A name for the charger"), name),
    h("p", null, "In the charger's own settings, choose OCPP 1.6J, 2.0.1 or 2.1, switch on smart charging, and give it this address."),
    address));
  return load();
}
