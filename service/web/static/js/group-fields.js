// The dialog that creates a group, or changes its settings and members.
import { list, request } from "./api.js";
import { ask } from "./dialog.js";
import { keyedList, say, setText, showError, stamp } from "./dom.js";
import { dateAndTime, memberLabels, nameOf } from "./format.js";
import { metadataIn, metadataText } from "./metadata.js";

const LISTED = 100; // sessions besides the members; the search finds the others

/** Offer sessions to tick, each with its date and groups. `chosen` is the set of ticked ids. */
function offerSessions(ui, members, chosen) {
  const known = new Map(members.map((member) => [member.id, member]));
  const labels = memberLabels(members);
  const groupsListed = list("groups").then(
    (page) => page.items,
    () => [],
  );
  let groups = [];
  let turn = 0;
  const show = keyedList(ui.choices, "choice", (row, session) => {
    const names = groups.filter((group) => group.members.includes(session.id)).map(nameOf);
    const date = session.created_at && dateAndTime(session.created_at);
    setText(row.name, labels.get(session.id) ?? nameOf(session));
    setText(row.note, [date, ...names].filter(Boolean).join(" · "));
    Object.assign(row.box, { value: session.id, checked: chosen.has(session.id) });
    row.box.ariaLabel = row.name.textContent;
    row.box.setAttribute("aria-describedby", (row.note.id = `about-${session.id}`));
  });

  async function load() {
    const [mine, search] = [++turn, ui.search.value.trim()];
    try {
      const { items, more } = await list("sessions", { search }, LISTED);
      groups = await groupsListed;
      if (mine !== turn) return;
      for (const session of items) known.set(session.id, session);
      const ids = new Set([...(search ? [] : chosen), ...items.map(({ id }) => id)]);
      show([...ids].map((id) => known.get(id) ?? { id }));
      const none = search
        ? "No session has that in its name."
        : "There are no sessions yet. You can invite phones or add sessions later.";
      say(ui.note, more ? "Search to find older sessions." : ids.size ? null : none);
    } catch (error) {
      showError(error, ui.note);
    }
  }

  ui.search.addEventListener("input", load);
  // Enter in the search box must not send the form.
  ui.search.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
  ui.choices.addEventListener("change", ({ target }) =>
    target.checked ? chosen.add(target.value) : chosen.delete(target.value),
  );
  load();
}

/** `group` has its `report`. Only what was edited is sent, so that others' changes stand. */
export function editGroup(group = null) {
  const before = group?.members ?? [];
  const chosen = new Set(before);
  const shown = {};
  return ask({
    title: group ? "Edit the group" : "New group",
    submit: group ? "Save" : "Create",
    build(parent, form) {
      offerSessions(stamp("group-fields", parent), group?.report?.members ?? [], chosen);
      const { name, clock, metadata } = form.elements;
      name.value = group?.name ?? "";
      clock.value = group?.clock ?? "separate";
      metadata.value = metadataText(group?.metadata);
      for (const field of [name, clock, metadata]) shown[field.name] = field.value;
    },
    async action({ name, clock, metadata }) {
      const settings = {
        ...(name.value !== shown.name && { name: name.value || null }),
        ...(clock.value !== shown.clock && { clock: clock.value }),
        ...(metadata.value !== shown.metadata && { metadata: metadataIn(metadata.value) }),
      };
      const add = [...chosen].filter((id) => !before.includes(id));
      if (group) {
        const remove = before.filter((id) => !chosen.has(id));
        await request("PATCH", `groups/${group.id}`, { ...settings, add, remove });
      } else {
        const { id } = await request("POST", "groups", { ...settings, members: add });
        location.hash = `#/groups/${id}`;
      }
    },
  });
}
