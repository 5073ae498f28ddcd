// The History card: a session's sets and cycles, or a group's synchrony and lags, with a download.
import { download, request } from "../api.js";
import { keyedList, say, setText, showError, stamp } from "../dom.js";
import { seriesVariable } from "../draw/canvas.js";
import { drawLags, drawOrder, drawRates, MAX_LINES, pastTimeline } from "../draw/chart.js";
import {
  counted,
  duration,
  figures,
  fixed,
  lagScale,
  memberLabels,
  moment,
  nameOf,
  percent,
  signed,
} from "../format.js";
import { TICKS } from "../phase.js";
import { detailList } from "./details.js";

const REFRESH_MS = 4000;
const PAUSE_PER_LOAD = 10; // a history that is slow to load is asked for this much less often
const MAX_CYCLES = 2000;
const MAX_SETS = 12;
const GROUP_ROWS = 600;
const UNIX_TIME = 1e9; // a sender's clock may start anywhere; past 2001, it is taken for the date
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

/** Whether the cycles arrived as they happened. An upload's arrival says nothing of their times. */
function arrivedLive(cycles, firsts) {
  let [lasted, took] = [0, 0];
  cycles.forEach(({ cycle, at, duration }, i) => {
    if (!i || firsts.has(cycle)) return;
    lasted += duration;
    took += (new Date(at) - new Date(cycles[i - 1].at)) / 1000;
  });
  return took >= lasted / 2;
}

function fillSet(row, set) {
  setText(row.start, set.when);
  setText(row.count, set.count.toLocaleString("en"));
  setText(row.rate, fixed(set.rate, 1));
  setText(row.duration, duration(set.end - set.start));
  setText(row.variability, percent(set.variability));
  setText(row.fit, fixed(set.fit, 2));
}

function summaryRows(set) {
  const unit = (value, digits, name) =>
    value === null ? "–" : `${fixed(name === "ms" ? 1000 * value : value, digits)} ${name}`;
  const change = (share) => (share === null ? "–" : `${signed(100 * share, 0)}%`);
  const rows = [
    set.movement && ["Movement", set.movement],
    ["Time out", unit(set.time_out, 2, "s")],
    ["Hold", unit(set.hold, 2, "s")],
    ["Time back", unit(set.time_back, 2, "s")],
    ["Size, first to last", change(set.size_change)],
    ["Tempo, first to last", change(set.tempo_change)],
    ["SDNN", unit(set.sdnn, 1, "ms")],
    ["RMSSD", unit(set.rmssd, 1, "ms")],
    ["Left out of those", counted(set.left_out, "cycle")],
    ...set.channels.map((channel, i) => [
      `Range, channel ${channel}`,
      `${figures(set.range[i])} (${change(set.range_change[i] ?? null)})`,
    ]),
  ];
  return rows.filter(Boolean).map(([term, value]) => [term, term, value]);
}

/** Returns a function that takes the sets, newest first, of which `select` picks one to show. */
function setSummary(select, list) {
  const showRows = detailList(list);
  let sets = [];
  const show = () => showRows(sets.length ? summaryRows(sets[select.selectedIndex]) : []);
  select.addEventListener("change", show);
  return (latest) => {
    const name = (set, i) => (i ? `the set at ${set.when}` : "the latest set");
    const options = latest.map((set, i) => new Option(name(set, i), set.first_cycle));
    // Replacing the options would close the list under the user's hand.
    if (select.length !== options.length || options.some((o, i) => !o.isEqualNode(select[i]))) {
      const chosen = select.selectedIndex > 0 && select.value;
      select.replaceChildren(...options);
      if (options.some((option) => option.value === chosen)) select.value = chosen;
    }
    sets = latest;
    show();
  };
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
  const showSummary = setSummary(ui.chosen, ui.summary);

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
    const firsts = new Set(sets.map((set) => set.first_cycle));
    const live = sets.at(-1)?.start < UNIX_TIME && arrivedLive(cycles, firsts);
    const startOf = (set) => (live ? moment(set.started_at) : onSendersClock(set.start));
    const shown = sets
      .map((set, id) => ({ ...set, id, when: startOf(set) }))
      .slice(-MAX_SETS)
      .reverse();
    showSets(shown);
    showSummary(shown);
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
        ? `For ${share} of this time some members had no marks and fitted no baseline, so lags and synchrony there are arbitrary.`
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
