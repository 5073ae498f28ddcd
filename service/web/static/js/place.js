// The address's fragment: #/groups/ID, with ?token=… on a watch link. It never goes to a server.

export function currentPlace() {
  const [path, query] = location.hash.slice(1).split("?");
  return { path, token: new URLSearchParams(query).get("token") || null };
}

/** Set when the page was opened by a watch link, which makes it read-only. */
export const guestToken = currentPlace().token;

export const linkTo = (path) =>
  guestToken ? `#${path}?${new URLSearchParams({ token: guestToken })}` : `#${path}`;
