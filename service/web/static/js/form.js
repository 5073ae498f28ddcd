// Sending a form, and keeping the message beside its button true.
import { showError } from "./dom.js";

const LIKELY_MILLISECONDS = 100; // few bodies take this many seconds over a cycle

/** A label's own words, without those of its options and hints. */
const labelOf = (field) =>
  field.ariaLabel ??
  [...field.labels[0].childNodes].find((node) => node.nodeType === Node.TEXT_NODE).data.trim();

/** Run `action` when a form is sent, and show what it returns or throws in the form's output. */
export function onSubmit(form, action) {
  const output = form.querySelector("output");
  const show = (text, className = "") => Object.assign(output, { value: text, className });
  let edits = 0;
  let running = null; // `edits` when the action under way began
  let again = false;

  form.addEventListener("input", () => {
    edits++;
    show("");
  });
  // The browser's own message cannot point at a field in a closed section.
  form.addEventListener(
    "invalid",
    ({ target }) => {
      target.closest("details")?.setAttribute("open", "");
      const field = form.querySelector(":is(input, select, textarea):invalid");
      const why = (field.validity.patternMismatch && field.title) || field.validationMessage;
      show(`${labelOf(field).split(":")[0]}: ${why}`, "bad");
    },
    { capture: true },
  );
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    // A second press repeats nothing, but one that follows an edit must not be lost.
    if (running !== null) return void (again = edits !== running);
    [running, again] = [edits, false];
    show("");
    try {
      const message = await action(form.elements);
      if (edits === running) show(message ?? "");
    } catch (error) {
      showError(error, output, (text) => show(text, "bad"));
    }
    running = null;
    if (again && form.isConnected) form.requestSubmit();
  });
}

/** Keep the hint under a tau_max field up to date. Returns the function that does it. */
export function hintAtSeconds(field) {
  const hint = field.nextElementSibling;
  const update = () => {
    const seconds = field.valueAsNumber;
    hint.hidden = !(seconds >= LIKELY_MILLISECONDS);
    hint.textContent = hint.hidden
      ? ""
      : `That is ${seconds} seconds. For ${seconds} milliseconds, enter ${seconds / 1000}.`;
  };
  field.addEventListener("input", update);
  return update;
}
