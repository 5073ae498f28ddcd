// The live page's calls to the service, with its key or its watch link's token.
import { explainToGuest, explainToOwner } from "./errors.js";
import { call, send } from "./http.js";
import { askForKey, currentKey } from "./key.js";
import { guestToken } from "./place.js";
import { LiveSocket } from "./socket.js";

const LARGEST_PAGE = 500;
const DOWNLOAD_TIMEOUT_MS = 300_000;

const explain = guestToken ? explainToGuest : explainToOwner;

/** Sent, on the window, after this page has created, changed or deleted something. */
export const CHANGED = "rope:changed";

async function checkKey(key) {
  try {
    await send("GET", "groups?limit=1", key);
  } catch (error) {
    throw error.status === 401 ? new Error("That key was not accepted.") : error;
  }
}

/** Run `action` with the page's credential. Asks for a key if the service wants one. */
async function authorized(action) {
  for (;;) {
    const key = currentKey();
    try {
      return await action(guestToken ?? key);
    } catch (error) {
      error.message = explain(error);
      if (guestToken || error.status !== 401) throw error;
      if (key === currentKey()) await askForKey(checkKey);
    }
  }
}

/** Returns the answer's body, or throws an ApiError. */
export async function request(method, path, body) {
  const answer = await authorized((credential) => send(method, path, credential, body));
  if (method !== "GET" && path !== "tokens") dispatchEvent(new Event(CHANGED));
  return answer;
}

/** Save a route's answer as a file. A plain link would need the key in its address. */
export async function download(path, name) {
  const response = await authorized((credential) =>
    call("GET", path, credential, undefined, DOWNLOAD_TIMEOUT_MS),
  );
  const href = URL.createObjectURL(await response.blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_TIMEOUT_MS);
}

/** The newest `count` of a list that match `query`, and whether there are more. */
export async function list(path, query = {}, count = LARGEST_PAGE) {
  const items = [];
  let cursor = null;
  do {
    const limit = Math.min(count - items.length, LARGEST_PAGE);
    const page = await request(
      "GET",
      `${path}?${new URLSearchParams({ ...query, limit, ...(cursor && { cursor }) })}`,
    );
    items.push(...page.items);
    cursor = page.next;
  } while (cursor && items.length < count);
  return { items, more: Boolean(cursor) };
}

/** `kind` is "session" or "group", and `scope` "watch" or "stream". The rest is LiveSocket's. */
export function openSocket({ kind, id, scope = "watch", ...options }) {
  // Proxies log addresses, so a socket carries an expiring token and never the key.
  const renew = async () =>
    currentKey() && (await request("POST", "tokens", { [`${kind}_id`]: id, scope })).token;
  return new LiveSocket({
    path: `${kind}s/${id}/${scope}`,
    token: guestToken ?? renew,
    explain,
    ...options,
  });
}
