// The REST API, as the signed-in user.

export const isAdmin = document.querySelector("main").dataset.role === "admin";

export function url(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  return `/api/v1${path}${given.length ? `?${new URLSearchParams(given)}` : ""}`;
}

/** A path with every interpolated value escaped: at`/chargers/${id}`. */
export const at = (parts, ...values) => String.raw({ raw: parts }, ...values.map(encodeURIComponent));

function explain(detail) {
  if (!Array.isArray(detail)) return typeof detail === "string" ? detail : detail?.message;
  const fault = ({ loc = [], msg }) => [loc.slice(1).join("."), msg].filter(Boolean).join(": ");
  return detail.map(fault).join("; ");
}

async function request(method, address, body, type = "application/json") {
  const headers = { "X-CSRF-Token": document.querySelector("main").dataset.csrf };
  if (body !== undefined) headers["Content-Type"] = type;
  let response;
  try {
    response = await fetch(address, { method, headers, body });
  } catch {
    throw new Error("The server cannot be reached.");
  }
  // Asked for again, the page leads to the login and then back here.
  if (response.status === 401) location.reload();
  const answer = await response.json().catch(() => null);
  if (response.ok) return answer;
  const message = explain(answer?.detail) || `The server answered ${response.status}.`;
  throw Object.assign(new Error(message), { status: response.status, answer });
}

export const get = (path, query) => request("GET", url(path, query));
export const send = (method, path, body) => request(method, url(path), JSON.stringify(body));
export const upload = (path, content, { method = "POST", type = "text/csv", query } = {}) =>
  request(method, url(path, query), content, type);
/** What only the console's own pages need, and the API does not offer. */
export const page = (path) => request("GET", path);

export async function all(path, query) {
  const items = [];
  let cursor;
  do {
    const page = await get(path, { ...query, limit: 1000, cursor });
    items.push(...page.items);
    cursor = page.next;
  } while (cursor);
  return items;
}
