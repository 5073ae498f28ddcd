import { stamp } from "../dom.js";
import { createSession } from "../forms.js";

export function showWelcome(main) {
  stamp("welcome", main).create.addEventListener("click", createSession);
}
