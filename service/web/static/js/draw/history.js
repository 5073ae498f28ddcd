// A group's synchrony and lags over time. `history` holds { t, order, lags }, oldest first.
import { colour, scale, seriesColour, Sheet } from "./canvas.js";

export const HISTORY_SECONDS = 60;
const SHORTEST_SPAN = 20; // seconds; the chart widens as its history grows
const GAP_SECONDS = 2;
const MAX_LINES = 32;
const LEFT = 30;

function chart(canvas, history, ticks) {
  const sheet = new Sheet(canvas);
  const now = history.at(-1).t;
  const span = Math.max(SHORTEST_SPAN, now - history[0].t);
  const right = sheet.width - 2;
  const xOf = scale([now - span, now], [LEFT, right]);
  const yOf = scale([ticks[0][0], ticks.at(-1)[0]], [sheet.height - 24, 7]);
  for (const [value, label] of ticks) {
    sheet.line(
      [
        [LEFT, yOf(value)],
        [right, yOf(value)],
      ],
      colour("line"),
    );
    sheet.text(label, [LEFT - 8, yOf(value)], "right");
  }
  sheet.timeAxis(span, LEFT, right);

  /** The unbroken runs of one figure. A lag that passes ±π begins a new one. */
  function runs(figureOf) {
    const found = [];
    let before = null;
    for (const entry of history) {
      const value = figureOf(entry) ?? null;
      const joined =
        before && entry.t - before.t < GAP_SECONDS && Math.abs(value - before.value) < Math.PI;
      if (value !== null && !joined) found.push([]);
      if (value !== null) found.at(-1).push([xOf(entry.t), yOf(value)]);
      before = value === null ? null : { t: entry.t, value };
    }
    return found;
  }
  return { sheet, runs, floor: yOf(ticks[0][0]) };
}

export function drawOrder(canvas, history) {
  const { sheet, runs, floor } = chart(canvas, history, [
    [0, "0"],
    [0.5, "0.5"],
    [1, "1"],
  ]);
  for (const run of runs((entry) => entry.order)) {
    sheet.area([[run[0][0], floor], ...run, [run.at(-1)[0], floor]], colour("accent"), 0.12);
    sheet.line(run, colour("accent"), 2.2);
  }
}

export function drawLags(canvas, history) {
  const { sheet, runs } = chart(canvas, history, [
    [-Math.PI, "−π"],
    [0, "0"],
    [Math.PI, "π"],
  ]);
  history
    .at(-1)
    .lags.slice(0, MAX_LINES)
    .forEach((_, index) => {
      for (const run of runs((entry) => entry.lags[index]))
        sheet.line(run, seriesColour(index), 1.7);
    });
}
