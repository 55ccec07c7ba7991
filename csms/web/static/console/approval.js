// The button that admits a pending charger.

import { approveCharger } from "./charger_forms.js";
import { isAdmin } from "./lib/api.js";
import { button } from "./lib/parts.js";

export const approval = (id, then) =>
  isAdmin && button("Approve", () => approveCharger(id, then), { kind: "small primary", label: `Approve ${id}` });
