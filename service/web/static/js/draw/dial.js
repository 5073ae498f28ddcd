import { colour, Sheet, TAU } from "./canvas.js";

export function drawDial(canvas, phase) {
  const sheet = new Sheet(canvas);
  const radius = Math.min(sheet.width, sheet.height) / 2 - 13;
  sheet.arc(radius, TAU, colour("line"), 9);
  sheet.text("0", sheet.polar(0, radius - 18));
  sheet.text("π", sheet.polar(TAU / 2, radius - 18));
  if (phase === null) return;
  sheet.arc(radius, phase, colour("accent"), 9);
  sheet.marker(sheet.polar(phase, radius), 9);
}
