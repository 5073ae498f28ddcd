// The lists of groups, sessions and baselines, refreshed while the page is in sight.
import { CHANGED, list } from "./api.js";
import { DEMO_ENDED, isDemo, noteDemo } from "./demo.js";
import { keyedList, refsIn, say, setText } from "./dom.js";
import { counted, dateAndTime, fixed, nameOf, stateLabel, stateTone } from "./format.js";
import { editGroup } from "./group-fields.js";
import { REACHED } from "./http.js";
import { createSession } from "./session-fields.js";

const REFRESH_MS = 2500;
const FIRST_PAGE = { groups: 10, sessions: 20, baselines: 10 };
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

/** Returns a function that shows the items that have a text in their name. */
function section(kind, describe, create) {
  const ui = refsIn(document.getElementById(kind));
  let count = FIRST_PAGE[kind];
  const show = keyedList(ui.list, "list-item", (row, item) => {
    noteDemo(item);
    fillLink(row, kind, item);
    setText(row.note, describe(row, item));
  });
  ui.add?.addEventListener("click", () => create());
  ui.more.addEventListener("click", () => {
    count += PAGE;
    dispatchEvent(new Event(CHANGED));
  });
  return async (search) => {
    const { items, more } = await list(kind, { search }, count);
    show(items);
    ui.empty.hidden = items.length > 0 || search !== "";
    ui.unmatched.hidden = items.length > 0 || search === "";
    ui.more.hidden = !more;
  };
}

/** Fill a "list-item" with a link to a group, a session or a baseline. */
export function fillLink(row, kind, item) {
  row.link.href = `#/${kind}/${item.id}`;
  row.link.title = nameOf(item);
  setText(row.name, nameOf(item));
  setText(row.date, dateAndTime(item.created_at));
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
    section("baselines", (_, baseline) => counted(baseline.channels, "channel")),
  ];
  const [trouble, search] = ["trouble", "search"].map((id) => document.getElementById(id));
  let timer = 0;
  let busy = false;
  let again = false;
  let unreachable = false;

  async function refresh() {
    clearTimeout(timer);
    again = busy;
    if (busy || document.hidden) return;
    busy = true;
    try {
      await Promise.all(sections.map((update) => update(search.value.trim())));
      markCurrent();
      say(trouble, null);
    } catch (error) {
      unreachable = error.status === 0;
      say(trouble, unreachable && isDemo() ? DEMO_ENDED : `${error.message} Trying again…`);
    }
    busy = false;
    timer = setTimeout(refresh, again ? 0 : REFRESH_MS);
  }

  addEventListener(REACHED, () => {
    if (unreachable) say(trouble, null);
    unreachable = false;
  });
  addEventListener(CHANGED, refresh);
  addEventListener("hashchange", markCurrent);
  search.addEventListener("input", refresh);
  document.addEventListener("visibilitychange", refresh);
  refresh();
}
