// Figures over time, or over a cycle. A timeline has `entries`, oldest first, each with a place `x`;
// the `range` of x to show; the `gap` in x that breaks a line; and `label`, which writes along the
// bottom edge.
import { figures } from "../format.js";
import { colour, extent, scale, seriesColour, Sheet } from "./canvas.js";

export const MAX_LINES = 32;
const SHORTEST_SPAN = 20; // seconds; a live chart widens as its entries grow
const GAP_SECONDS = 2;
const LEFT = 34;
const LEFT_OF_VALUES = 52;
const LABEL_WIDTH = 150;
const BREAK_SHARE = 0.015; // of a past chart's width stands for a pause, however long it was

/** `x` is in seconds, and the last entry is now. */
export function liveTimeline(entries) {
  const now = entries.at(-1).x;
  const span = Math.max(SHORTEST_SPAN, now - entries[0].x);
  const label = (sheet, left, right) => sheet.timeAxis(span, left, right);
  return { entries, range: [now - span, now], gap: GAP_SECONDS, label };
}

/** Rows side by side. `paused(before, row)` finds the breaks, and `name(row)` gives the labels. */
export function pastTimeline(rows, paused, name) {
  const pause = Math.max(2, BREAK_SHARE * rows.length);
  let x = 0;
  const entries = rows.map((row, i) => {
    if (i) x += paused(rows[i - 1], row) ? pause : 1;
    return { ...row, x };
  });
  function label(sheet, left, right) {
    const count = Math.min(entries.length - 1, Math.floor((right - left) / LABEL_WIDTH));
    for (let k = 0; k <= count; k++) {
      const entry = entries[Math.round(((entries.length - 1) * k) / (count || 1))];
      const align = k === 0 ? "left" : k === count ? "right" : "center";
      sheet.text(name(entry), [scale([0, x], [left, right])(entry.x), sheet.height - 7], align);
    }
  }
  return { entries, range: [0, x], gap: pause, label };
}

function chart(canvas, { entries, range, gap, label }, ticks, left = LEFT) {
  const sheet = new Sheet(canvas);
  const right = sheet.width - 3;
  const xOf = scale(range, [left, right]);
  const yOf = scale([ticks[0][0], ticks.at(-1)[0]], [sheet.height - 24, 7]);
  for (const [value, text] of ticks) {
    const ends = [left, right].map((x) => [x, yOf(value)]);
    sheet.line(ends, colour("line"));
    sheet.text(text, [left - 8, yOf(value)], "right");
  }
  label(sheet, left, right);

  /** The unbroken runs of one figure. A step of `jump` or more also begins a new one. */
  function runs(figureOf, jump = Infinity) {
    const found = [];
    let before = null;
    for (const entry of entries) {
      const value = figureOf(entry) ?? null;
      const joined = before && entry.x - before.x < gap && Math.abs(value - before.value) < jump;
      if (value !== null && !joined) found.push([]);
      if (value !== null) found.at(-1).push([xOf(entry.x), yOf(value)]);
      before = value === null ? null : { x: entry.x, value };
    }
    return found;
  }
  return { sheet, runs, floor: yOf(ticks[0][0]) };
}

const plainTicks = (values) => values.map((value) => [value, figures(value)]);

/** Entries have `order`. */
export function drawOrder(canvas, timeline) {
  const { sheet, runs, floor } = chart(canvas, timeline, plainTicks([0, 0.5, 1]));
  for (const run of runs((entry) => entry.order)) {
    sheet.area([[run[0][0], floor], ...run, [run.at(-1)[0], floor]], colour("accent"), 0.12);
    sheet.line(run, colour("accent"), 2.2);
  }
}

/** Entries have `lags`, by the ids of `members`. */
export function drawLags(canvas, timeline, members) {
  const { sheet, runs } = chart(canvas, timeline, [
    [-Math.PI, "−π"],
    [0, "0"],
    [Math.PI, "π"],
  ]);
  for (const { id, number } of members.slice(0, MAX_LINES)) {
    for (const run of runs((entry) => entry.lags[id], Math.PI))
      sheet.line(run, seriesColour(number), 1.7);
  }
}

/** The mean of the curves' channel at `place`, in a band of one standard deviation. */
export function drawCurve(canvas, { percent, mean, sd }, place) {
  const entries = percent
    .map((x, i) => ({ x, mean: mean[i][place], sd: sd[i][place] ?? 0 }))
    .filter((entry) => entry.mean !== null);
  const [lower, upper] = [-1, 1].map((side) => (entry) => entry.mean + side * entry.sd);
  const [low, high] = extent([...entries.map(lower), ...entries.map(upper)]);
  function label(sheet, left, right) {
    for (const x of [0, 25, 50, 75, 100]) {
      const at = [scale([0, 100], [left, right])(x), sheet.height - 7];
      sheet.text(`${x}%`, at, x === 100 ? "right" : "center");
    }
  }
  const timeline = { entries, range: [0, 100], gap: 1.5 * percent[1], label };
  const roomForZero = Math.min(-low, high) > (high - low) / 10;
  const ticks = plainTicks(roomForZero ? [low, 0, high] : [low, high]);
  const { sheet, runs } = chart(canvas, timeline, ticks, LEFT_OF_VALUES);
  const below = runs(lower);
  runs(upper).forEach((run, i) =>
    sheet.area([...run, ...below[i].toReversed()], colour("accent"), 0.22),
  );
  for (const run of runs((entry) => entry.mean)) sheet.line(run, colour("accent"), 2);
}

/** Entries have `rate`. The scale starts at zero, so that small changes look small. */
export function drawRates(canvas, timeline) {
  const highest = Math.max(1e-3, extent(timeline.entries.map((entry) => entry.rate))[1]);
  const unit = 10 ** Math.floor(Math.log10(highest / 2));
  const half = unit * Math.ceil((1.05 * highest) / 2 / unit);
  const { sheet, runs } = chart(canvas, timeline, plainTicks([0, half, 2 * half]));
  const dotted = timeline.entries.length < sheet.width / 6;
  for (const run of runs((entry) => entry.rate)) {
    sheet.line(run, colour("accent"), 1.7);
    if (dotted || run.length === 1)
      for (const point of run) sheet.dot(point, 2.8, colour("accent"));
  }
}
