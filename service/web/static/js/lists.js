// The lists of groups and sessions, refreshed while the page is in sight.
import { CHANGED, list } from "./api.js";
import { keyedList, refsIn, say, setText } from "./dom.js";
import { counted, fixed, nameOf, stateLabel, stateTone } from "./format.js";
import { createSession, editGroup } from "./forms.js";

const REFRESH_MS = 2500;
const PAGE = 50;

const samplesSeen = new WeakMap();

function describeSession(row, session) {
  // A sender over HTTP holds no socket, but its count of samples rises.
  const active = session.connected || session.samples > (samplesSeen.get(row) ?? Infinity);
  samplesSeen.set(row, session.samples);
  const state = active && !session.idle ? session.status : "idle";
  row.dot.dataset.tone = stateTone(state);
  return state === "tracking" ? `${fixed(60 / session.period, 0)}/min` : stateLabel(state);
}

function section(kind, describe, create) {
  const ui = refsIn(document.getElementById(kind));
  let count = PAGE;
  const show = keyedList(ui.list, "list-item", (row, item) => {
    row.link.href = `#/${kind}/${item.id}`;
    row.link.title = nameOf(item);
    setText(row.name, nameOf(item));
    setText(row.note, describe(row, item));
  });
  ui.add.addEventListener("click", () => create());
  ui.more.addEventListener("click", () => {
    count += PAGE;
    dispatchEvent(new Event(CHANGED));
  });
  return async () => {
    const { items, more } = await list(kind, count);
    show(items);
    ui.empty.hidden = items.length > 0;
    ui.more.hidden = !more;
  };
}

function markCurrent() {
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === location.hash ? "page" : null;
  }
}

export function startLists() {
  const sections = [
    section("groups", (_, group) => counted(group.members.length, "member"), editGroup),
    section("sessions", describeSession, createSession),
  ];
  const trouble = document.getElementById("trouble");
  let timer = 0;
  let busy = false;
  let again = false;

  async function refresh() {
    clearTimeout(timer);
    again = busy;
    if (busy || document.hidden) return;
    busy = true;
    try {
      await Promise.all(sections.map((update) => update()));
      markCurrent();
      say(trouble, null);
    } catch (error) {
      say(trouble, `${error.message} Trying again…`);
    }
    busy = false;
    timer = setTimeout(refresh, again ? 0 : REFRESH_MS);
  }

  addEventListener(CHANGED, refresh);
  addEventListener("hashchange", markCurrent);
  document.addEventListener("visibilitychange", refresh);
  refresh();
}
