// The fields of a session's settings, and the dialog that creates a session.
import { list, request } from "./api.js";
import { ask } from "./dialog.js";
import { stamp } from "./dom.js";
import { hintAtSeconds } from "./form.js";
import { baselineLabels } from "./format.js";
import { metadataIn, metadataText } from "./metadata.js";

const numbers = (field) => field.value.match(/[\d.]+/g)?.map(Number) ?? null;
const selected = (field) => [...field.selectedOptions].map((option) => option.value);

/** How each setting is read from its field. */
const READ = {
  name: (field) => field.value || null,
  tau_max: (field) => field.valueAsNumber,
  tau_min: (field) => field.valueAsNumber || null,
  reference: numbers,
  zero: (field) => field.value,
  measure: numbers,
  cues: (field) => numbers(field) ?? [],
  cue_ahead: (field) => field.valueAsNumber,
  baseline_ids: selected,
  repair: (field) => field.checked,
  history: (field) => field.checked,
  metadata: (field) => metadataIn(field.value),
  mode: (field) => field.value,
  baseline_id: (field) => field.value || null,
};
export const SETTINGS = Object.keys(READ);

export class SessionFields {
  #baselines = [];
  #deleted = new Set();
  #hint;

  constructor(parent, form) {
    stamp("session-fields", parent);
    this.fields = form.elements;
    this.#hint = hintAtSeconds(this.fields.tau_max);
    this.fields.mode.addEventListener("change", () => this.loadBaselines());
    parent.querySelector("details").addEventListener("toggle", () => this.loadBaselines());
    this.#showBaselines();
  }

  /** If it fails, the page's banner says why. */
  async loadBaselines() {
    this.#showBaselines();
    this.#baselines = (await list("baselines").catch(() => null))?.items ?? this.#baselines;
    for (const chosen of [this.fields.baseline_id.value, ...selected(this.fields.baseline_ids)]) {
      if (!chosen || this.#baselines.some(({ id }) => id === chosen)) continue;
      await request("GET", `baselines/${chosen}`).then(
        (baseline) => this.#baselines.push(baseline),
        (error) => error.status === 404 && this.#deleted.add(chosen),
      );
    }
    this.#showBaselines();
  }

  /** What each field holds, which need not be valid yet. */
  get typed() {
    const held = (field) => {
      if (field.type === "select-multiple") return selected(field).sort().join();
      return field.type === "checkbox" ? field.checked : field.value;
    };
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
    const { fields } = this;
    for (const name of ["name", "tau_max", "tau_min", "zero", "cue_ahead", "mode"])
      fields[name].value = session[name] ?? "";
    for (const name of ["reference", "measure", "cues"])
      fields[name].value = session[name]?.join(", ") ?? "";
    for (const name of ["repair", "history"]) fields[name].checked = session[name];
    fields.metadata.value = metadataText(session.metadata);
    this.#hint();
    this.#showBaselines(session.baseline_id ?? "", session.baseline_ids);
    this.loadBaselines();
  }

  #showBaselines(
    tether = this.fields.baseline_id.value,
    movements = selected(this.fields.baseline_ids),
  ) {
    const select = this.fields.baseline_id;
    select.disabled = this.fields.mode.value !== "tethered";
    const some = this.#baselines.length > 0;
    const prompt = select.disabled ? "None" : some ? "Choose one" : "Capture one first";
    select.replaceChildren(new Option(prompt, ""), ...this.#options(tether ? [tether] : []));
    select.value = select.disabled ? "" : tether;
    this.fields.baseline_ids.replaceChildren(...this.#options(movements));
  }

  #options(chosen) {
    const labels = baselineLabels(this.#baselines);
    for (const id of chosen.filter((id) => !labels.has(id)))
      labels.set(id, this.#deleted.has(id) ? "Its copy of a deleted baseline" : "Loading…");
    return [...labels].map(([id, label]) => new Option(label, id, false, chosen.includes(id)));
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
