// The API key, kept for this tab only.
import { ask } from "./dialog.js";
import { stamp, storage } from "./dom.js";

const ITEM = "rope-key";
const forget = document.getElementById("forget-key");
let key = null;
let asking = null;

function setKey(value) {
  key = value;
  forget.hidden = !key;
  storage("session", (items) => (key ? items.setItem(ITEM, key) : items.removeItem(ITEM)));
}

/** Sent, on the window, while the key that is about to be forgotten still works. */
export const FORGETTING = "rope:forgetting";

export const currentKey = () => key;

/** Resolves once there is a key that `check` doesn't throw at. Callers share one dialog. */
export function askForKey(check) {
  asking ??= ask({
    title: "This service needs a key",
    text: "Enter one of its ROPE_API_KEYS, or the key it printed when it first started.",
    submit: "Continue",
    required: true,
    build: (fields) => stamp("key-fields", fields),
    async action(fields) {
      const given = fields.key.value.trim();
      await check(given);
      const replaces = key !== null;
      setKey(given);
      if (replaces) location.reload(); // nothing that the other key showed may stay
    },
  }).finally(() => (asking = null));
  return asking;
}

setKey(storage("session", (items) => items.getItem(ITEM)));
forget.addEventListener("click", () => {
  dispatchEvent(new Event(FORGETTING));
  setKey(null);
  history.replaceState(null, "", "#/"); // the next key need not own what was shown
  location.reload();
});
