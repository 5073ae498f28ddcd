// The members that this phone has been: one for each name in each group, since phones are shared.
import { storage } from "../dom.js";
import { send } from "../http.js";

const itemOf = (group, name) => `rope-member-${group}-${name.normalize("NFKC").toLowerCase()}`;

export const lastName = () => storage("local", (items) => items.getItem("rope-name")) ?? "";

/** Join the group, as the same member if this name has joined from here before. Returns a token. */
export async function join(group, name, inviteToken) {
  const previous_token = storage("local", (items) => {
    // Earlier releases kept one member for the group, whatever the name.
    const only = items.getItem(`rope-member-${group}`);
    if (only) items.setItem(itemOf(group, lastName()), only);
    items.removeItem(`rope-member-${group}`);
    return items.getItem(itemOf(group, name));
  });
  const { token } = await send("POST", `groups/${group}/join`, inviteToken, {
    name,
    previous_token,
  });
  storage("local", (items) => {
    items.setItem(itemOf(group, name), token);
    items.setItem("rope-name", name);
  });
  return token;
}
