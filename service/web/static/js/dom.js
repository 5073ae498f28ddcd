// Pages are cloned from templates and filled with text. No string is ever parsed as markup.
import { REACHED } from "./http.js";

/** The elements under `root` that have a data-ref, by that name. */
export function refsIn(root) {
  return Object.fromEntries(
    [...root.querySelectorAll("[data-ref]")].map((e) => [e.dataset.ref, e]),
  );
}

/** Append a copy of a template to `parent`, and return its refs and its first element. */
export function stamp(template, parent) {
  const copy = document.getElementById(template).content.cloneNode(true);
  const refs = { ...refsIn(copy), root: copy.firstElementChild };
  parent.append(copy);
  return refs;
}

/** Use "local" or "session" storage. Returns null if the browser has blocked it. */
export function storage(kind, use) {
  try {
    return use(window[`${kind}Storage`]);
  } catch {
    return null;
  }
}

/** Leaves unchanged text alone, so that a selection holds and a screen reader doesn't repeat it. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Show `text` in an element, or hide the element when there is none. */
export function say(element, text) {
  setText(element, text || "");
  element.hidden = !text;
}

/** Returns a function that shows items by id. Rows are reused, so the keyboard's focus stays. */
export function keyedList(parent, template, fill) {
  const rows = new Map();
  return (items) => {
    const wanted = new Set(items.map((item) => item.id));
    for (const [id, row] of rows) {
      if (!wanted.has(id)) {
        row.root.remove();
        rows.delete(id);
      }
    }
    items.forEach((item, index) => {
      if (!rows.has(item.id)) rows.set(item.id, stamp(template, parent));
      const row = rows.get(item.id);
      if (parent.children[index] !== row.root)
        parent.insertBefore(row.root, parent.children[index]);
      fill(row, item, index);
    });
  };
}

/** Show an error in an element. "Can't be reached" is taken back once the service answers. */
export function showError(error, element, show = (text) => say(element, text)) {
  show(error.message);
  if (error.status !== 0) return;
  const retract = () =>
    element.textContent === error.message && show("The service is back. Try again.");
  addEventListener(REACHED, retract, { once: true });
}
