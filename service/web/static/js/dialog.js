import { say, stamp } from "./dom.js";
import { onSubmit } from "./form.js";

/**
 * Show a form over the page. `build` adds its fields, and `action` runs when it is sent; an error
 * keeps it open. Resolves to whether it was sent. With `required` there is no cancelling.
 */
export function ask({ title, text, submit, build, action, required = false }) {
  const ui = stamp("dialog", document.body);
  ui.dialog.setAttribute("aria-label", title);
  ui.title.textContent = title;
  ui.submit.textContent = submit;
  ui.cancel.hidden = required;
  ui.dialog.toggleAttribute("data-required", required);
  say(ui.text, text);
  build?.(ui.fields, ui.form);
  ui.cancel.addEventListener("click", () => ui.dialog.close());
  onSubmit(ui.form, async (fields) => {
    await action(fields);
    ui.dialog.close("sent");
  });
  ui.dialog.showModal();
  if (!build) ui.cancel.focus(); // Enter alone must not confirm a deletion
  return new Promise((resolve) => {
    ui.dialog.addEventListener("close", () => {
      const sent = ui.dialog.returnValue === "sent";
      if (required && !sent) return ui.dialog.showModal();
      ui.dialog.remove();
      resolve(sent);
    });
  });
}

/** A dialog is about the view that opened it, so it goes when that does. */
export function closeDialogs() {
  for (const dialog of document.querySelectorAll("dialog:not([data-required])")) dialog.close();
}
