// The fields of a session's settings, and the dialog that creates a session.
import { list, request } from "./api.js";
import { ask } from "./dialog.js";
import { stamp } from "./dom.js";
import { hintAtSeconds } from "./form.js";
import { baselineLabels } from "./format.js";
import { metadataIn, metadataText } from "./metadata.js";

/** How each setting is read from its field. */
const READ = {
  name: (field) => field.value || null,
  tau_max: (field) => field.valueAsNumber,
  tau_min: (field) => field.valueAsNumber || null,
  reference: (field) => field.value.match(/\d+/g)?.map(Number) ?? null,
  repair: (field) => field.checked,
  history: (field) => field.checked,
  metadata: (field) => metadataIn(field.value),
  mode: (field) => field.value,
  baseline_id: (field) => field.value || null,
};
export const SETTINGS = Object.keys(READ);

export class SessionFields {
  #baselines = [];
  #deleted = null;
  #hint;

  constructor(parent, form) {
    stamp("session-fields", parent);
    this.fields = form.elements;
    this.#hint = hintAtSeconds(this.fields.tau_max);
    this.fields.mode.addEventListener("change", () => this.loadBaselines());
    this.#showBaselines();
  }

  /** If it fails, the page's banner says why. */
  async loadBaselines() {
    this.#showBaselines();
    this.#baselines = (await list("baselines").catch(() => null))?.items ?? this.#baselines;
    const chosen = this.fields.baseline_id.value;
    if (chosen && !this.#baselines.some(({ id }) => id === chosen)) {
      await request("GET", `baselines/${chosen}`).then(
        (baseline) => this.#baselines.push(baseline),
        (error) => error.status === 404 && (this.#deleted = chosen),
      );
    }
    this.#showBaselines();
  }

  /** What each field holds, which need not be valid yet. */
  get typed() {
    const held = (field) => (field.type === "checkbox" ? field.checked : field.value);
    return Object.fromEntries(SETTINGS.map((name) => [name, held(this.fields[name])]));
  }

  /** The names of the fields that differ from an earlier `typed`. */
  editedSince(earlier) {
    const { typed } = this;
    return SETTINGS.filter((name) => typed[name] !== earlier[name]);
  }

  read(names = SETTINGS) {
    return Object.fromEntries(names.map((name) => [name, READ[name](this.fields[name])]));
  }

  show(session) {
    const { name, tau_max, tau_min, reference, repair, history, metadata, mode } = this.fields;
    name.value = session.name ?? "";
    tau_max.value = session.tau_max;
    tau_min.value = session.tau_min ?? "";
    reference.value = session.reference?.join(", ") ?? "";
    repair.checked = session.repair;
    history.checked = session.history;
    metadata.value = metadataText(session.metadata);
    mode.value = session.mode;
    this.#hint();
    this.#showBaselines(session.baseline_id ?? "");
    this.loadBaselines();
  }

  #showBaselines(chosen = this.fields.baseline_id.value) {
    const select = this.fields.baseline_id;
    select.disabled = this.fields.mode.value !== "tethered";
    const labels = baselineLabels(this.#baselines);
    const prompt = select.disabled ? "None" : labels.size ? "Choose one" : "Capture one first";
    if (chosen && !labels.has(chosen))
      labels.set(chosen, chosen === this.#deleted ? "Its copy of a deleted baseline" : "Loading…");
    const options = [...labels].map(([id, label]) => new Option(label, id));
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
      const session = await request("POST", "sessions", fields.read());
      location.hash = `#/sessions/${session.id}`;
    },
  });
}
