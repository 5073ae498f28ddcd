// The History card: a session's sets and cycles, or a group's synchrony and lags, with a download.
import { download, request } from "../api.js";
import { keyedList, say, setText, showError, stamp } from "../dom.js";
import { seriesVariable } from "../draw/canvas.js";
import { drawLags, drawOrder, drawRates, MAX_LINES, pastTimeline } from "../draw/chart.js";
import {
  counted,
  duration,
  fixed,
  lagScale,
  memberLabels,
  moment,
  nameOf,
  percent,
} from "../format.js";
import { TICKS } from "../phase.js";

const REFRESH_MS = 4000;
const PAUSE_PER_LOAD = 10; // a history that is slow to load is asked for this much less often
const MAX_CYCLES = 2000;
const MAX_SETS = 12;
const GROUP_ROWS = 600;
const UNIX_TIME = 1e9; // a sender's clock may start anywhere; past 2001, it is taken for the date
const LATE_SECONDS = 2; // by which a network's delay may make one set seem to overlap the last
const ROW_GAP = 1.5; // steps between two rows that mean a pause

/**
 * Returns the card's body. `load(query)` fetches the data, again whenever `version()` has changed.
 * `show(data)` fills the body, and returns a function that draws its charts, or null if it is empty.
 * `off()` says whether nothing new is being stored.
 */
function card(parent, left, { table, fileName, version, load, show, off }) {
  const ui = stamp("past", parent);
  const query = () => {
    const seconds = Number(ui.range.value);
    return new URLSearchParams(seconds ? { since: Math.round(Date.now() / 1000) - seconds } : {});
  };
  let draw = null;
  let loaded = [];
  let timer = 0;
  let turn = 0;

  async function refresh() {
    clearTimeout(timer);
    const [began, mine] = [performance.now(), ++turn];
    ui.off.hidden = !off?.();
    const wanted = `${ui.range.value} ${version()}`;
    // Events are saved a moment after they happen, so each version is loaded twice.
    if (!document.hidden && (loaded[0] !== wanted || loaded[1] !== wanted)) {
      try {
        const data = await load(query());
        if (mine !== turn) return;
        draw = show(data);
        loaded = [wanted, loaded[0]];
        ui.body.hidden = ui.download.disabled = !draw;
        say(ui.note, draw ? null : "Nothing was recorded in this period.");
        draw?.();
      } catch (error) {
        loaded = [];
        say(ui.note, error.message);
      }
    }
    const pause = Math.max(REFRESH_MS, PAUSE_PER_LOAD * (performance.now() - began));
    if (!left.aborted && mine === turn) timer = setTimeout(refresh, Math.min(pause, 60_000));
  }

  ui.range.addEventListener("change", refresh);
  ui.download.addEventListener("click", () => {
    say(ui.failure, null);
    download(`${table}?${query()}`, fileName()).catch((error) => showError(error, ui.failure));
  });
  addEventListener("resize", () => draw?.(), { signal: left });
  left.addEventListener("abort", () => clearTimeout(timer));
  timer = setTimeout(refresh);
  return ui.body;
}

const onSendersClock = (seconds) =>
  seconds > UNIX_TIME ? moment(seconds) : `${fixed(seconds, 0)} s`;

/** Whether the sets arrived as they happened. An upload's arrival says nothing of their times. */
function arrivedLive(sets) {
  const seconds = (date) => new Date(date) / 1000;
  return sets.every(({ start, end, started_at, ended_at }, i) => {
    const [began, lasted] = [seconds(started_at), seconds(ended_at) - seconds(started_at)];
    const inOrder = i === 0 || began > seconds(sets[i - 1].ended_at) - LATE_SECONDS;
    return inOrder && lasted > (end - start) / 2;
  });
}

function fillSet(row, set) {
  setText(row.start, set.when);
  setText(row.count, set.count.toLocaleString("en"));
  setText(row.rate, fixed(set.rate, 1));
  setText(row.duration, duration(set.end - set.start));
  setText(row.variability, percent(set.variability));
  setText(row.fit, fixed(set.fit, 2));
}

/** `current()` returns the session's latest view. */
export function showSessionPast(parent, left, id, current) {
  const body = card(parent, left, {
    table: `sessions/${id}/cycles.csv`,
    fileName: () => `${nameOf(current())} cycles.csv`,
    version: () => current().cycle,
    off: () => !current().history,
    show,
    load: (query) =>
      Promise.all([
        request("GET", `sessions/${id}/sets?${query}`),
        request("GET", `sessions/${id}/events?type=cycle&order=desc&limit=${MAX_CYCLES}&${query}`),
      ]),
  });
  const ui = stamp("session-past", body);
  const showSets = keyedList(ui.sets, "set", fillSet);

  function show([{ items: sets }, { items: newest, next: cut }]) {
    const cycles = newest.toReversed();
    if (!cycles.length) return null;
    const total = sets.reduce((sum, set) => sum + set.count, 0);
    const listed = sets.length > MAX_SETS ? `; the latest ${MAX_SETS} are listed` : "";
    setText(ui.total, `${counted(total, "cycle")} in ${counted(sets.length, "set")}${listed}`);
    setText(
      ui.shown,
      cut ? `per minute; the latest ${counted(MAX_CYCLES, "cycle")}` : "per minute",
    );
    const live = sets.at(-1)?.start < UNIX_TIME && arrivedLive(sets);
    const startOf = (set) => (live ? moment(set.started_at) : onSendersClock(set.start));
    showSets(
      sets
        .map((set, id) => ({ ...set, id, when: startOf(set) }))
        .slice(-MAX_SETS)
        .reverse(),
    );
    const firsts = new Set(sets.map((set) => set.first_cycle));
    const timeline = pastTimeline(
      cycles.map((cycle) => ({ ...cycle, rate: cycle.duration ? 60 / cycle.duration : null })),
      (_, row) => firsts.has(row.cycle),
      (row) => (live ? moment(row.at) : onSendersClock(row.t / TICKS[current().time_unit])),
    );
    return () => drawRates(ui.rates, timeline);
  }
}

/** `current()` returns the group, and `version()` something that changes while it is active. */
export function showGroupPast(parent, left, id, current, version) {
  const body = card(parent, left, {
    table: `groups/${id}/history.csv`,
    fileName: () => `${nameOf(current())} history.csv`,
    version,
    show,
    load: (query) => request("GET", `groups/${id}/history?pairs=false&rows=${GROUP_ROWS}&${query}`),
  });
  const ui = stamp("group-past", body);
  const showLegend = keyedList(ui.legend, "legend-item", (row, member) => {
    row.dot.style.color = `var(${seriesVariable(member.number)})`;
    setText(row.name, member.label);
  });

  function show({ t, step, order, members, lags_meaningful }) {
    // A row with one member in it has nothing to compare.
    const rows = t.flatMap((time, i) =>
      order[i] === null
        ? []
        : {
            t: time,
            order: order[i],
            sound: lags_meaningful[i],
            lags: Object.fromEntries(members.map(({ id, lag }) => [id, lag[i]])),
          },
    );
    if (!rows.length) return null;
    const labels = memberLabels(members);
    showLegend(
      members.slice(0, MAX_LINES).map((each) => ({ ...each, label: labels.get(each.id) })),
    );
    const points = members[0].lag.map((lag, i) => ({ lag, lag_ms: members[0].lag_ms[i] }));
    setText(ui.scale, lagScale(points));
    const arbitrary = rows.filter((row) => !row.sound).length;
    const share = percent(arbitrary / rows.length);
    say(
      ui.caveat,
      arbitrary
        ? `For ${share} of this time the members were not all aligned to a baseline, so lags and synchrony there are arbitrary.`
        : null,
    );
    const name = (row) => onSendersClock(row.t);
    const timeline = pastTimeline(rows, (before, row) => row.t - before.t > ROW_GAP * step, name);
    return () => {
      drawOrder(ui.orders, timeline);
      drawLags(ui.lags, timeline, members);
    };
  }
}
