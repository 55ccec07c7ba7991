// The settings page. Each tab is a module that draws its cards from the settings in force.

import { $ } from "./lib/dom.js";
import { section } from "./lib/parts.js";
import { readSettings } from "./lib/settings.js";
import { accessTab } from "./settings/access.js";
import { changesTab } from "./settings/changes.js";
import { gridTab } from "./settings/grid.js";
import { metersTab } from "./settings/meters.js";
import { powerTab } from "./settings/power.js";
import { pricesTab } from "./settings/prices.js";
import { sharingTab } from "./settings/sharing.js";
import { usersTab } from "./settings/users.js";

const drawn = (cards) => () => {
  const load = section($("cards"), async () => cards(await readSettings(), load));
  load();
};

const TABS = {
  "": drawn(powerTab),
  meters: drawn(metersTab),
  grid: drawn(gridTab),
  prices: drawn(pricesTab),
  sharing: drawn(sharingTab),
  access: drawn(accessTab),
  users: usersTab,
  changes: changesTab,
};
TABS[$("tabs").dataset.tab]();
