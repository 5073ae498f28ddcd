// Shows the view that the address's fragment names.
import { closeDialogs } from "./dialog.js";
import { FORGETTING } from "./key.js";
import { startLists } from "./lists.js";
import { currentPlace, guestToken } from "./place.js";
import { showBaseline } from "./views/baseline.js";
import { showGroup } from "./views/group.js";
import { showSession } from "./views/session.js";
import { showTry } from "./views/try.js";
import { showWelcome } from "./views/welcome.js";

const ROUTES = [
  ["session", /^\/sessions\/([\w-]+)$/, showSession],
  ["group", /^\/groups\/([\w-]+)$/, showGroup],
  ["baseline", /^\/baselines\/([\w-]+)$/, showBaseline],
  ["try", /^\/try$/, showTry],
  ["welcome", /(?:)/, showWelcome],
];

const main = document.querySelector("main");
let leaving = new AbortController();

/** A view gets the element to fill, a signal that fires when it is left, and its id. */
function route() {
  const { path, token } = currentPlace();
  if (token !== guestToken) return location.reload();
  leaving.abort();
  leaving = new AbortController();
  closeDialogs();
  main.replaceChildren();
  const [name, pattern, show] = ROUTES.find(([, pattern]) => pattern.test(path));
  document.body.dataset.view = name;
  document.title = "ROPE";
  show(main, leaving.signal, path.match(pattern)[1]);
}

addEventListener("hashchange", () => {
  route();
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
});
for (const type of ["pagehide", FORGETTING]) addEventListener(type, () => leaving.abort());
addEventListener("pageshow", (event) => event.persisted && route());
document.getElementById("skip").addEventListener("click", () => main.focus());

document.body.toggleAttribute("data-guest", Boolean(guestToken));
if (guestToken) document.getElementById("brand").hash = location.hash;
else startLists();
route();
