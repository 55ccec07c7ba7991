// Every driver who can have sessions, as [id, name] pairs for a list to choose from.

import { all } from "./lib/api.js";

export async function driverNames() {
  const [present, left] = await Promise.all([all("/drivers"), all("/drivers", { left: true })]);
  return [...present.map(({ id, name }) => [id, name]), ...left.map(({ id, name }) => [id, `${name} (has left)`])];
}
