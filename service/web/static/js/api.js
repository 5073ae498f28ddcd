// REST. Addresses are relative, so the page also works under a proxy's path prefix.
import { askForKey, currentKey } from "./key.js";

const TIMEOUT_MS = 15_000;
const LARGEST_PAGE = 500;

/** Sent, on the window, after this page has created, changed or deleted something. */
export const CHANGED = "rope:changed";

export class ApiError extends Error {
  /** `status` is 0 when the service didn't answer. */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

async function send(method, path, body, key) {
  let response;
  try {
    response = await fetch(`v1/${path}`, {
      method,
      headers: {
        "Content-Type": "application/json",
        ...(key && { Authorization: `Bearer ${key}` }),
      },
      body: body && JSON.stringify(body),
      cache: "no-store",
      keepalive: method === "DELETE", // so that it outlives a closing tab
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
  } catch {
    throw new ApiError(0, "The service can't be reached.");
  }
  const answer = await response.json().catch(() => null);
  if (response.ok) return answer;
  throw new ApiError(response.status, answer?.detail ?? `The service answered ${response.status}.`);
}

async function checkKey(key) {
  try {
    await send("GET", "groups?limit=1", undefined, key);
  } catch (error) {
    throw error.status === 401 ? new Error("That key was not accepted.") : error;
  }
}

/** Returns the answer's body, or throws an ApiError. Asks for a key if the service wants one. */
export async function request(method, path, body) {
  for (;;) {
    const key = currentKey();
    try {
      const answer = await send(method, path, body, key);
      if (method !== "GET" && path !== "tokens") dispatchEvent(new Event(CHANGED));
      return answer;
    } catch (error) {
      if (error.status !== 401) throw error;
      if (key === currentKey()) await askForKey(checkKey);
    }
  }
}

/** The newest `count` of a kind, and whether there are more. */
export async function list(kind, count = LARGEST_PAGE) {
  const items = [];
  let cursor = null;
  do {
    const limit = Math.min(count - items.length, LARGEST_PAGE);
    const page = await request(
      "GET",
      `${kind}?${new URLSearchParams({ limit, ...(cursor && { cursor }) })}`,
    );
    items.push(...page.items);
    cursor = page.next;
  } while (cursor && items.length < count);
  return { items, more: Boolean(cursor) };
}
