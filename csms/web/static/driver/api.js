// Talk to the server. The header is one that no other site's page can send.
import { t } from "./words.js";

export class Refusal extends Error {
  constructor(status, body) {
    super(typeof body.detail === "string" ? body.detail : t("Please check what you entered."));
    this.status = status;
  }
}

export async function call(method, path, body) {
  let response, answer;
  try {
    response = await fetch(path, {
      method,
      headers: { "Content-Type": "application/json", "X-Driver-Page": "1" },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(method === "GET" ? 8000 : 45000),
    });
    answer = await response.json();
  } catch {
    throw new Refusal(0, { detail: t("No connection. Please try again.") });
  }
  if (!response.ok) throw new Refusal(response.status, answer);
  return answer;
}
