// Creating, changing and deleting sessions and groups.
import { list, request } from "./api.js";
import { ask } from "./dialog.js";
import { stamp } from "./dom.js";
import { counted, nameOf } from "./format.js";

export const same = (a, b) => JSON.stringify(a ?? null) === JSON.stringify(b ?? null);

const metadataText = (metadata) =>
  Object.entries(metadata ?? {})
    .map(([key, value]) => `${key}=${value}`)
    .join("\n");

function metadataIn(text) {
  const entries = text.split("\n").flatMap((line) => {
    if (!line.trim()) return [];
    const at = line.indexOf("=");
    if (at < 1) throw new Error(`Metadata is key=value on each line, but one line is "${line}".`);
    return [[line.slice(0, at).trim(), line.slice(at + 1).trim()]];
  });
  return Object.fromEntries(entries);
}

/** The fields of a session's settings, in `form`. */
export class SessionFields {
  #baselines = [];

  constructor(parent, form) {
    stamp("session-fields", parent);
    this.fields = form.elements;
    this.fields.mode.addEventListener("change", () => this.loadBaselines());
    this.loadBaselines();
  }

  async loadBaselines() {
    this.#showBaselines();
    try {
      this.#baselines = (await list("baselines")).items;
    } catch {
      return; // the page's banner says why
    }
    this.#showBaselines();
  }

  /** What has been typed, which need not be valid yet. */
  get text() {
    return JSON.stringify([...new FormData(this.fields.name.form)]);
  }

  get values() {
    const { name, tau_max, tau_min, reference, repair, mode, baseline_id, history, metadata } =
      this.fields;
    return {
      name: name.value || null,
      tau_max: tau_max.valueAsNumber,
      tau_min: tau_min.valueAsNumber || null,
      reference: reference.value.match(/\d+/g)?.map(Number) ?? null,
      repair: repair.checked,
      history: history.checked,
      metadata: metadataIn(metadata.value),
      mode: mode.value,
      baseline_id: mode.value === "tethered" ? baseline_id.value : null,
    };
  }

  set values(session) {
    this.fields.name.value = session.name ?? "";
    this.fields.tau_max.value = session.tau_max;
    this.fields.tau_min.value = session.tau_min ?? "";
    this.fields.reference.value = session.reference?.join(", ") ?? "";
    this.fields.repair.checked = session.repair;
    this.fields.history.checked = session.history;
    this.fields.metadata.value = metadataText(session.metadata);
    this.fields.mode.value = session.mode;
    this.#showBaselines(session.baseline_id ?? "");
  }

  #showBaselines(chosen = this.fields.baseline_id.value) {
    const select = this.fields.baseline_id;
    select.disabled = this.fields.mode.value !== "tethered";
    const prompt = select.disabled
      ? "None"
      : this.#baselines.length
        ? "Choose one"
        : "Capture one first";
    const options = this.#baselines.map(
      (baseline) =>
        new Option(`${nameOf(baseline)} (${counted(baseline.channels, "channel")})`, baseline.id),
    );
    if (chosen && !options.some((option) => option.value === chosen))
      options.push(new Option(chosen, chosen));
    select.replaceChildren(new Option(prompt, ""), ...options);
    select.value = select.disabled ? "" : chosen;
  }
}

export function createSession() {
  let fields;
  return ask({
    title: "New session",
    text: "For walking or a heartbeat, a tau_max of 2 s is plenty; for breathing, 8 s.",
    submit: "Create",
    build: (parent, form) => (fields = new SessionFields(parent, form)),
    async action() {
      const session = await request("POST", "sessions", fields.values);
      location.hash = `#/sessions/${session.id}`;
    },
  });
}

/** Change a group's settings and members, or create one. */
export async function editGroup(group = null) {
  const sessions = await list("sessions").then(
    (page) => page.items,
    () => [],
  );
  const before = group?.members ?? [];
  const unlisted = before.filter((id) => !sessions.some((session) => session.id === id));
  const choices = [...sessions, ...unlisted.map((id) => ({ id }))];
  return ask({
    title: group ? "Edit the group" : "New group",
    text: choices.length
      ? null
      : "There are no sessions yet. You can invite phones or add sessions later.",
    submit: group ? "Save" : "Create",
    build(parent, form) {
      const ui = stamp("group-fields", parent);
      form.elements.name.value = group?.name ?? "";
      form.elements.clock.value = group?.clock ?? "separate";
      form.elements.metadata.value = metadataText(group?.metadata);
      form.elements.metadata.dataset.shown = form.elements.metadata.value;
      ui.choices.hidden = !choices.length;
      for (const session of choices) {
        const choice = stamp("choice", ui.choices);
        choice.name.textContent = nameOf(session);
        Object.assign(choice.box, { value: session.id, checked: before.includes(session.id) });
      }
    },
    async action(fields) {
      const settings = { name: fields.name.value || null, clock: fields.clock.value };
      if (fields.metadata.value !== fields.metadata.dataset.shown)
        settings.metadata = metadataIn(fields.metadata.value);
      const members = new FormData(fields.name.form).getAll("member");
      if (group) {
        const add = members.filter((id) => !before.includes(id));
        const remove = before.filter((id) => !members.includes(id));
        await request("PATCH", `groups/${group.id}`, { ...settings, add, remove });
      } else {
        const { id } = await request("POST", "groups", { ...settings, members });
        location.hash = `#/groups/${id}`;
      }
    },
  });
}

export function confirmDelete(kind, thing, text) {
  return ask({
    title: `Delete ${nameOf(thing)}?`,
    text,
    submit: "Delete",
    async action() {
      await request("DELETE", `${kind}/${thing.id}`);
      location.hash = "#/";
    },
  });
}
