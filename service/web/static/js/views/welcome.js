import { stamp } from "../dom.js";
import { createSession, editGroup } from "../forms.js";

export function showWelcome(main) {
  const ui = stamp("welcome", main);
  ui.create.addEventListener("click", createSession);
  ui.group.addEventListener("click", () => editGroup());
}
