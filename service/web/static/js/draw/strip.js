// The signal's channels and the phase, scrolling.
import { colour, extent, scale, seriesColour, Sheet, TAU } from "./canvas.js";

export const MAX_LANES = 6;
const LEFT = 26;
const AXIS = 22;
const PHASE_SHARE = 0.3;
const GAP_IN_SPANS = 0.1; // no line is drawn across a longer silence

export function drawStrip(canvas, trace, span) {
  const sheet = new Sheet(canvas);
  const right = sheet.width - 8;
  const bottom = sheet.height - AXIS;
  const split = bottom * (1 - PHASE_SHARE);
  const points = trace.recent(span).filter((point) => point.t >= trace.now - span);
  const xOf = scale([trace.now - span, trace.now], [LEFT, right]);

  /** `breaks` says, of two neighbouring values, whether to lift the pen between them. */
  const path = (values, yOf, breaks = () => false) =>
    values.flatMap((value, i) => {
      if (value === null) return [null];
      const point = [xOf(points[i].t), yOf(value)];
      const apart =
        i && (points[i].t - points[i - 1].t > GAP_IN_SPANS * span || breaks(values[i - 1], value));
      return apart ? [null, point] : [point];
    });

  const lanes = Math.min(points.at(-1)?.x.length ?? 0, MAX_LANES);
  const height = (split - 8) / lanes;
  for (let lane = 0; lane < lanes; lane++) {
    const values = points.map((point) => point.x[lane]);
    const yOf = scale(extent(values), [(lane + 1) * height - 5, lane * height + 3]);
    sheet.line(path(values, yOf), seriesColour(lane + 1), 1.6);
    sheet.text(`${lane}`, [LEFT - 10, (lane + 0.5) * height], "right");
  }
  if (!lanes) sheet.text("No samples are coming in", [sheet.width / 2, split / 2]);

  const yOf = scale([0, TAU], [bottom, split + 4]);
  for (const [phase, label] of [
    [0, "0"],
    [TAU, "2π"],
  ]) {
    sheet.line(
      [
        [LEFT, yOf(phase)],
        [right, yOf(phase)],
      ],
      colour("line"),
    );
    sheet.text(label, [LEFT - 8, yOf(phase)], "right");
  }
  const phases = points.map((point) => point.phase);
  sheet.line(
    path(phases, yOf, (a, b) => Math.abs(a - b) > TAU / 2),
    colour("accent"),
    2.2,
  );
  if (Number.isFinite(phases.at(-1))) sheet.marker([xOf(points.at(-1).t), yOf(phases.at(-1))], 4.5);
  sheet.timeAxis(span, LEFT, right);
}
