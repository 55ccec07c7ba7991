// The dialogs that add a card or move it, shared by the pages Drivers and Cards.

import { all, at, get, send, upload } from "./lib/api.js";
import { ask } from "./lib/dialog.js";
import { h, show } from "./lib/dom.js";
import * as f from "./lib/format.js";
import { button, notice } from "./lib/parts.js";

const { zone } = document.querySelector("main").dataset;
const POLL_MS = 1000;
// An id holds no slash, so these name nobody.
const NEW = "/new";
const NOBODY = "/nobody";

const days = (locale, options) => {
  const format = new Intl.DateTimeFormat(locale, { timeZone: zone, ...options });
  return (moment) => format.format(new Date(moment));
};
export const day = days("en-GB", { day: "numeric", month: "short", year: "numeric" });
const isoDay = days("sv-SE", { dateStyle: "short" });
/** A card that ends at midnight last works on the day before. */
export const lastMoment = (tag) => new Date(tag.ends) - 1;

export const usually = (tag) => [
  { name: "departure", label: "Usually leaves at", type: "time", value: tag.departure, advanced: true },
  { name: "stay", label: "Or usually stays for", value: tag.stay, hint: "Such as 8h or 90m.", advanced: true },
  { name: "energy_kwh", label: "Usually needs (kWh)", type: "number", step: "any", min: 0, value: tag.energy_kwh, advanced: true },
];

export const lastDay = (tag) => ({
  name: "ends", label: "Last day", type: "date", value: tag.ends ? isoDay(lastMoment(tag)) : undefined,
  hint: "It stops working at the end of that day. Leave empty for no end.",
});

/** A card's number, typed in or picked from what chargers show while the dialog is open. */
function tapped(value) {
  const input = h("input", { type: "text", "aria-label": "Card number", required: true, autocomplete: "off", value });
  const seen = h("div", { class: "taps", role: "status" });
  const node = h("div", { class: "field" }, input, seen);
  const line = (tap) => h("div", { class: "tap", "data-key": tap.id },
    h("span", null, h("strong", null, tap.id), tap.kind === "car" && " (a car)",
      h("small", null, `at ${tap.charger}, ${f.seconds(tap.at)}`, tap.known && `. Added already${tap.name && `, for ${tap.name}`}`)),
    button("Use this", () => (input.value = tap.id), { label: `Use ${tap.id}` }));
  let after;
  async function poll() {
    try {
      const { items } = await get("/taps", { after });
      const fresh = after === undefined ? [] : items;
      after ??= items[0]?.number ?? 0;
      show(seen, fresh.length ? fresh.slice(0, 5).map(line) : h("p", { class: "muted small" }, "Waiting for a tap…"));
    } catch (error) {
      show(seen, notice("bad", `Taps cannot be shown: ${error.message}`));
    }
    setTimeout(() => node.isConnected && poll(), POLL_MS);
  }
  if (!value) poll();
  return { node, read: () => input.value.trim() };
}

const cardField = (label, value) => ({
  name: "id", label, value, editor: tapped,
  hint: value ? undefined : "Hold the card to any charger now, or plug in a car that has Autocharge. Or type its number.",
});

export const groupField = (groups, value, more) => groups.length > 0 && {
  name: "group", label: "Group", value: value ?? "", ...more,
  options: [["", "None: the usual price"], ...groups.map((group) => [group.id, group.name])],
};

const named = (drivers) => drivers.map(({ id, name, email }) => [id, email ? `${name} (${email})` : name]);
const isNew = ({ driver }) => driver === NEW;
const newDriverFields = (groups) => [
  { name: "email", label: "E-mail", type: "email", when: isNew },
  groupField(groups, null, { when: isNew }),
];

/** A new driver is made once, however often the rest of the form is refused. */
function driverChooser() {
  let made;
  return async ({ driver, name, email, group }) => {
    if (driver !== NEW) return driver === NOBODY ? null : driver;
    made = await send(made ? "PUT" : "POST", made ? at`/drivers/${made.id}` : "/drivers", { name, email, group });
    return made.id;
  };
}

const known = async (id) => (await get("/tags", { id })).items[0];

/** For `owner` if one is given. Otherwise it asks whose the card is. */
export async function addCard({ tag = {}, owner, done }) {
  const [drivers, groups] = owner ? [[], []] : await Promise.all([all("/drivers"), all("/groups")]);
  const choose = driverChooser();
  ask({
    title: owner ? `Add a card for ${owner.name}` : "Add a card",
    fields: [
      cardField("Card", tag.id),
      !owner && { name: "driver", label: "Give to", options: [[NEW, "A new driver"], [NOBODY, "Nobody: it gets no invoices"], ...named(drivers)] },
      !owner && { name: "name", label: "Driver", value: tag.name, required: true, hint: "Their name.", when: isNew },
      ...newDriverFields(groups).filter(() => !owner),
      !owner && { name: "label", label: "Name on statements", value: tag.name, when: ({ driver }) => driver === NOBODY },
      lastDay({}),
      ...usually(tag),
    ],
    confirm: "Add",
    async review({ id, driver = owner.id }) {
      if (!id) throw new Error("Hold a card to a charger, or type its number.");
      const card = await known(id);
      if (!card || card.source === "guest") return [];
      if (driver === NOBODY || card.driver === driver) throw new Error(`${card.id} has been added already.`);
      return [
        card.name && `${card.id} is the card of ${card.name}, and would change hands. Its old charges stay theirs.`,
        card.blocked && `${card.id} is blocked, and stays so until you unblock it under Cards.`,
      ].filter(Boolean);
    },
    async submit(values) {
      const { id, label, ends, departure, stay, energy_kwh } = values;
      const details = { ends, departure, stay, energy_kwh };
      const [card, driver] = [await known(id), owner?.id ?? await choose(values)];
      if (!card || card.source === "guest") return send("POST", "/tags", { id, name: label, driver, ...details });
      await send("PUT", at`/tags/${id}/driver`, { driver });
      return send("PATCH", at`/tags/${id}`, details);
    },
    done: (card) => done(card.blocked || card.ended ? `${card.id} is added, but cannot charge.` : `${card.id} can charge now.`),
  });
}

export async function passOn(tag, done) {
  const [drivers, groups] = await Promise.all([all("/drivers"), all("/groups")]);
  const choose = driverChooser();
  ask({
    title: `Pass on ${tag.id}`,
    text: `Charges so far stay with ${tag.name || "whoever had it"}. The card loses its PIN, its saved preferences and its last day.`,
    fields: [
      { name: "driver", label: "Give to",
        options: [[NEW, "A new driver"], [NOBODY, "Nobody for now: it stops working"], ...named(drivers.filter(({ id }) => id !== tag.driver))] },
      { name: "name", label: "Driver", required: true, hint: "Their name.", when: isNew },
      ...newDriverFields(groups),
    ],
    confirm: "Pass on",
    submit: async (values) => send("PUT", at`/tags/${tag.id}/driver`, { driver: await choose(values), same_person: false }),
    done: ({ id, name, blocked }) => done(name ? `${id} belongs to ${name} now.${blocked ? " It is still blocked." : ""}` : `${id} is taken back.`),
  });
}

export async function makeDriver(tag, done) {
  const [drivers, groups] = await Promise.all([all("/drivers"), all("/groups")]);
  const choose = driverChooser();
  ask({
    title: `Make a driver of ${tag.name || tag.id}`,
    text: "A driver can have several cards, a group and invoices. The card keeps its PIN and its preferences.",
    fields: [
      drivers.length > 0 && { name: "driver", label: "Who is it?", options: [[NEW, "A new driver"], ...named(drivers)],
        value: drivers.find(({ name }) => name === tag.name)?.id },
      ...[{ name: "name", label: "Driver", value: tag.name, required: true, hint: "Their name." }, ...newDriverFields(groups)]
        .map((field) => field && { ...field, when: ({ driver = NEW }) => driver === NEW }),
    ],
    confirm: "Save",
    submit: async (values) => send("PUT", at`/tags/${tag.id}/driver`, { driver: await choose({ driver: NEW, ...values }), same_person: true }),
    done: ({ name }) => done(`${name} is under Drivers now.`),
  });
}

export const replaceCard = (tag, done) => ask({
  title: `Replace ${tag.id}`,
  text: "For a card that is lost or broken. It is blocked, and the new one gets its driver, PIN, preferences and last day.",
  fields: [cardField("New card")],
  confirm: "Replace",
  submit: ({ id }) => send("POST", at`/tags/${tag.id}/replace`, { by: id }),
  done: ({ id }) => done(`${id} takes the place of ${tag.id}, which is blocked.`),
});

const contentOf = (file) => file.arrayBuffer().catch(() => {
  throw new Error("The file has changed since you chose it. Choose it again.");
});

export const importFile = (done) => ask({
  title: "Import cards and drivers",
  text: "A CSV file with a heading row and a line for each card, such as: id, name, email, group, ends. Only id is required. A file with any fault changes nothing.",
  fields: [{ name: "file", label: "CSV file", type: "file", accept: ".csv,text/csv", required: true }],
  confirm: "Import",
  async review({ file }) {
    const { passed_on, ignored_columns } = await upload("/tags.csv?dry_run=true", await contentOf(file));
    return [
      passed_on > 0 && `${f.count(passed_on, "card")} would pass to somebody else. Old charges stay where they are.`,
      ignored_columns.length > 0 && `These columns would be ignored: ${ignored_columns.join(", ")}.`,
      ignored_columns.some((title) => /^group/i.test(title)) && "To use groups, first add them under Drivers.",
    ].filter(Boolean);
  },
  submit: async ({ file }) => upload("/tags.csv", await contentOf(file)),
  done: ({ created, changed, unchanged, drivers_created: added, drivers_changed: altered }) => done(
    `Imported: ${created} new, ${changed} changed, ${unchanged} unchanged.${added + altered ? ` Drivers: ${added} new, ${altered} changed.` : ""}`),
});
