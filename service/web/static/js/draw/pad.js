// The pad of "Try it": the pen's trail over the loop that was learned from it.
import { colour, Sheet } from "./canvas.js";
import { pointAt } from "./loop.js";

export function drawPad(canvas, trail, loop, phase) {
  const sheet = new Sheet(canvas);
  const unit = Math.min(sheet.width, sheet.height);
  const place = ([x, y]) => [sheet.width / 2 + unit * x, sheet.height / 2 - unit * y];
  const learned = loop && [...loop, loop[0]].map(place);
  if (learned) sheet.line(learned, colour("accent"), 14, 0.2);

  const path = trail.map((point) => place(point.x));
  for (let i = 1; i < path.length; i++) {
    const freshness = i / path.length;
    sheet.line([path[i - 1], path[i]], colour("ink"), 0.3 + 2.7 * freshness);
  }
  if (learned) sheet.marker(pointAt(learned, phase), 9);
}
