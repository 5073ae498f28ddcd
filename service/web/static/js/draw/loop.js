// The learned loop, seen from the side on which it is widest. One channel is drawn against phase.
import { colour, extent, scale, Sheet, TAU } from "./canvas.js";

const MARGIN = 16;
const LABEL_GAP = 13;
const ROUNDS = 20; // of power iteration; each loop starts from the axes of the one before

const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0);

/** The direction in which centred `rows` spread most, at right angles to `other`. */
function widestAxis(rows, guess, other) {
  let axis = guess;
  for (let round = 0; round < ROUNDS; round++) {
    const along = rows.map((row) => dot(row, axis));
    let next = axis.map((_, i) => rows.reduce((sum, row, k) => sum + row[i] * along[k], 0));
    const overlap = other ? dot(next, other) : 0;
    next = next.map((value, i) => value - (other ? overlap * other[i] : 0));
    const length = Math.hypot(...next);
    if (!length) break;
    axis = next.map((value) => value / length);
  }
  return axis;
}

/** The place of `phase` on a closed path whose points are evenly spaced in phase. */
export function pointAt(path, phase) {
  const place = (phase / TAU) * (path.length - 1);
  const index = Math.min(Math.floor(place), path.length - 2);
  return path[index].map((value, i) => value + (place - index) * (path[index + 1][i] - value));
}

export class LoopPlot {
  #rows = null;
  #axes = [[]];

  set loop(loop) {
    this.#rows = loop && [...loop, loop[0]].map((row) => row.map((value) => value ?? 0));
    const channels = loop?.[0].length;
    if (!(channels > 2)) return;
    const mean = loop[0].map((_, i) => loop.reduce((sum, row) => sum + row[i], 0) / loop.length);
    const rows = this.#rows.map((row) => row.map((value, i) => value - mean[i]));
    const fresh = [mean.map((_, i) => 1 / (i + 1)), mean.map((_, i) => Math.sin(2 * i))];
    const guesses = this.#axes[0].length === channels ? this.#axes : fresh;
    const first = widestAxis(rows, guesses[0]);
    this.#axes = [first, widestAxis(rows, guesses[1], first)];
  }

  /** `recent` are the signal's latest points, drawn as a trail. */
  draw(canvas, phase, recent) {
    const sheet = new Sheet(canvas);
    const rows = this.#rows;
    if (!rows) return sheet.text("Nothing learned yet", [sheet.width / 2, sheet.height / 2]);
    const single = rows[0].length === 1;
    const flatten = (x, at) =>
      single ? [at, x[0]] : x.length === 2 ? x : this.#axes.map((axis) => dot(x, axis));
    const flat = rows.map((row, i) => flatten(row, (TAU * i) / (rows.length - 1)));
    const place = fitted(sheet, flat, !single);
    const path = flat.map(place);

    if (!single) {
      const trail = recent.map(({ x }) => (x.includes(null) ? null : place(flatten(x))));
      sheet.line(trail, colour("now"), 6, 0.25);
    }
    sheet.line(path, colour(phase === null ? "line" : "accent"), 2.5);
    sheet.dot(path[0], 4, colour("muted"));
    sheet.text("0", beside(path, sheet));
    if (phase !== null) sheet.marker(pointAt(path, phase));
  }
}

/** A spot next to the path's first point, off the line and towards the middle. */
function beside([[x, y], [nextX, nextY]], sheet) {
  const heading = Math.atan2(nextY - y, nextX - x);
  const normal = [-Math.sin(heading), Math.cos(heading)];
  const reach =
    dot(normal, [sheet.width / 2 - x, sheet.height / 2 - y]) < 0 ? -LABEL_GAP : LABEL_GAP;
  return [x + reach * normal[0], y + reach * normal[1]];
}

/** A function that places points so that `points` fill the sheet. */
function fitted(sheet, points, keepShape) {
  const [xs, ys] = [0, 1].map((axis) => extent(points.map((point) => point[axis])));
  let [across, up] = [sheet.width / 2 - MARGIN, sheet.height / 2 - MARGIN];
  if (keepShape) {
    const [width, height] = [xs[1] - xs[0], ys[1] - ys[0]];
    const zoom = Math.min(across / width, up / height);
    [across, up] = [zoom * width, zoom * height];
  }
  const xOf = scale(xs, [sheet.width / 2 - across, sheet.width / 2 + across]);
  const yOf = scale(ys, [sheet.height / 2 + up, sheet.height / 2 - up]);
  return ([x, y]) => [xOf(x), yOf(y)];
}
