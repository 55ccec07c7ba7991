// Admit a pending charger with one click.

import { at, isAdmin, send } from "./lib/api.js";
import { button, toast } from "./lib/parts.js";

export const approval = (id, then) =>
  isAdmin && button("Approve", async () => {
    await send("POST", at`/chargers/${id}/approve`);
    toast(`${id} is approved. It can charge once it next calls in.`);
    await then?.();
  }, { kind: "small primary", label: `Approve ${id}` });
