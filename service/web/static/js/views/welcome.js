import { stamp } from "../dom.js";
import { editGroup } from "../group-fields.js";
import { createSession } from "../session-fields.js";

export function showWelcome(main) {
  const ui = stamp("welcome", main);
  ui.find.addEventListener("click", () => document.getElementById("search").focus());
  ui.create.addEventListener("click", createSession);
  ui.group.addEventListener("click", () => editGroup());
}
