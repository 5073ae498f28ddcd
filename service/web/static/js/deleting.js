// Asking before a deletion, with everything that goes with it.
import { list, request } from "./api.js";
import { ask } from "./dialog.js";
import { counted, nameOf } from "./format.js";

const NAMED = 5;

function confirm(kind, thing, text) {
  // The view may have been left while `text` was being looked up.
  if (location.hash !== `#/${kind}/${thing.id}`) return;
  ask({
    title: `Delete ${nameOf(thing)}?`,
    text,
    submit: "Delete",
    async action() {
      await request("DELETE", `${kind}/${thing.id}`);
      location.hash = "#/";
    },
  });
}

/** Such as "2 groups (Monday, Tuesday)". It is null for none, and `unknown` if the call fails. */
async function named(path, query, noun, unknown) {
  const page = await list(path, query).catch(() => null);
  if (!page?.items.length) return page ? null : unknown;
  const { items, more } = page;
  const names = items.slice(0, NAMED).map(nameOf).join(", ") + (items.length > NAMED ? ", …" : "");
  return `${more ? "over " : ""}${counted(items.length, noun)} (${names})`;
}

export async function deleteSession(session) {
  const groups = await named("groups", { member: session.id }, "group", "any group it has been in");
  const text = "Its sender is disconnected, and its learned loop and history are deleted.";
  const past =
    ` It also drops out of the history of ${groups}, whose past synchrony and lags then change.` +
    " To keep them, download the group's CSV first.";
  confirm("sessions", session, groups ? text + past : text);
}

export function deleteGroup(group) {
  const text =
    "The group's history is deleted with it. To keep that, download its CSV first. Its links stop " +
    "working, and phones that joined stop sending. Its sessions stay, with their own history.";
  confirm("groups", group, text);
}

export async function deleteBaseline(baseline) {
  const users = await named(`baselines/${baseline.id}/sessions`, {}, "session", "some sessions");
  const text = users
    ? `It is used by ${users}. Each keeps its own copy, but no other can be tethered to it.`
    : "No session uses it.";
  confirm("baselines", baseline, text);
}
