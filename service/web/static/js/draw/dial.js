import { colour, Sheet, TAU } from "./canvas.js";

/** `uncertainty` is drawn as a band on each side of the phase. */
export function drawDial(canvas, phase, uncertainty = null) {
  const sheet = new Sheet(canvas);
  const radius = Math.min(sheet.width, sheet.height) / 2 - 13;
  sheet.arc(radius, TAU, colour("line"), 9);
  sheet.text("0", sheet.polar(0, radius - 18));
  sheet.text("π", sheet.polar(TAU / 2, radius - 18));
  if (phase === null) return;
  if (uncertainty) {
    const band = Array.from({ length: 41 }, (_, k) =>
      sheet.polar(phase + uncertainty * (k / 20 - 1), radius),
    );
    sheet.line(band, colour("now"), 22, 0.22);
  }
  sheet.arc(radius, phase, colour("accent"), 9);
  sheet.marker(sheet.polar(phase, radius), 9);
}
