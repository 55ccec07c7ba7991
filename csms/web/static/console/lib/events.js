// The state of the site, kept current by the server's events, and the notice when they stop.

import { get, url } from "./api.js";
import { $, h, show } from "./dom.js";
import * as f from "./format.js";
import { badge, notice } from "./parts.js";

const RETRY_MS = 3000;
// The server speaks at least every 15 s. A cable that is pulled raises no error, only silence.
const SILENCE_MS = 45000;

export const bayKey = (bay) => `${bay.connector} ${bay.charger}`;

function merged(site, change) {
  const bays = new Map([...site.bays, ...(change.bays ?? [])].map((bay) => [bayKey(bay), bay]));
  return { ...site, ...change, bays: [...bays.values()] };
}

function report(connected, now) {
  document.body.classList.toggle("stale", !connected);
  show($("pulse"), h("span", { class: "muted" }, now && f.weekday(now)),
    connected ? badge("good", "● Live") : badge("bad", "○ Disconnected"));
  $("lost").hidden = connected;
  show($("lost"), !connected && notice("bad", h("strong", null, "The connection to the server is lost. "),
    now && `This is how things stood at ${f.time(now)}. `, "Trying again…"));
}

/** Call `draw(site, change)` at each change. A hidden tab lets go, as a browser has few connections. */
export function follow(draw) {
  let site, source, timer;
  const take = (next, change) => {
    site = next;
    awaitWord();
    report(true, site.now);
    draw(site, change);
  };
  const close = () => {
    source?.close();
    clearTimeout(timer);
  };
  const lost = () => {
    close();
    report(false, site?.now);
    timer = setTimeout(connect, RETRY_MS);
  };
  const awaitWord = () => {
    clearTimeout(timer);
    timer = setTimeout(lost, SILENCE_MS);
  };
  const connect = () => {
    close();
    awaitWord();
    source = new EventSource(url("/events"));
    source.addEventListener("snapshot", ({ data }) => {
      const snapshot = JSON.parse(data);
      take(snapshot, snapshot);
    });
    source.addEventListener("change", ({ data }) => {
      const change = JSON.parse(data);
      take(merged(site, change), change);
    });
    source.onerror = () => {
      // A stream does not say why it was refused. A request does, and leads to the login if need be.
      if (source.readyState === EventSource.CLOSED) get("/me").catch(() => {});
      lost();
    };
  };
  document.addEventListener("visibilitychange", () => (document.hidden ? close() : connect()));
  connect();
}
