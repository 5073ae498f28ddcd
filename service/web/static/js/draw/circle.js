// Every member of a group on one circle. The hand's length is their synchrony.
import { nameOf } from "../format.js";
import { colour, seriesColour, Sheet, TAU } from "./canvas.js";

const NAMED = 16; // members; in a larger group the dots are small and bare
const LANES = 6; // so that members in step don't hide each other

/** `age` is the seconds since the report. With `turning`, the group's mean stays at the top. */
export function drawCircle(canvas, report, age, turning) {
  const sheet = new Sheet(canvas);
  const named = report.members.length <= NAMED;
  const size = named ? 11 : 4;
  const outer = Math.min(sheet.width, sheet.height) / 2 - size - 2;
  const lanes = Math.min(report.members.length, LANES);
  const spacing = Math.min(2 * size, outer / (LANES + 1));
  const radiusOf = (index) => outer - (index % lanes) * spacing;
  for (let lane = 0; lane < Math.max(lanes, 1); lane++)
    sheet.arc(outer - lane * spacing, TAU, colour("line"), lane ? 1 : 2);

  const centre = sheet.polar(0, 0);
  const tracked = report.members.filter((member) => member.phase !== null);
  if (!tracked.length) return sheet.text("Nobody is tracked", centre);
  const carried = (frequency) => TAU * (frequency ?? 0) * age;
  const meanFrequency = tracked.reduce((sum, member) => sum + member.frequency, 0) / tracked.length;
  const mean = (report.mean_phase ?? 0) + carried(meanFrequency);
  const turn = turning ? mean : 0;

  if (report.order !== null) {
    sheet.line([centre, sheet.polar(mean - turn, report.order * outer)], colour("ink"), 3);
    sheet.dot(centre, 5, colour("ink"));
  }
  report.members.forEach((member, index) => {
    if (member.phase === null) return;
    const phase = member.phase + carried(member.frequency) - turn;
    const point = sheet.polar(phase, radiusOf(index));
    if (named && !turning) {
      const tail = Array.from({ length: 12 }, (_, k) =>
        sheet.polar(phase - 0.045 * k, radiusOf(index)),
      );
      sheet.line(tail, seriesColour(member.number), 6, 0.25);
    }
    sheet.dot(point, size + 1.5, colour("card"));
    sheet.dot(point, size, seriesColour(member.number));
    if (named)
      sheet.text(
        initials(nameOf(member)),
        [point[0], point[1] + 0.5],
        "center",
        colour("card"),
        650,
      );
  });
}

/** "Rower 3" is 3, and "Left foot" is LF. */
function initials(name) {
  const words = name.match(/[\p{L}\p{N}]+/gu) ?? [];
  if (/^\d\d?$/.test(words.at(-1))) return words.at(-1);
  return words
    .slice(0, 2)
    .map((word) => [...word][0].toUpperCase())
    .join("");
}
