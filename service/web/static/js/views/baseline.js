// One baseline: its loop, its name, and the sessions that are tethered to it.
import { list, request } from "../api.js";
import { deleteBaseline } from "../deleting.js";
import { keyedList, say, stamp } from "../dom.js";
import { everyFrame, TAU } from "../draw/canvas.js";
import { LoopPlot } from "../draw/loop.js";
import { onSubmit } from "../form.js";
import { counted, dateAndTime, fixed, nameOf } from "../format.js";
import { fillLink } from "../lists.js";
import { Heading } from "./heading.js";

const REFRESH_MS = 5000;
const DRAWN_POINTS = 256;
const USUAL_PERIOD = 2; // seconds in which the point goes round a loop that has no period
const MAX_USERS = 100;

function about({ channels, period, frame, created_at }) {
  const made = `made ${dateAndTime(created_at)}`;
  const parts = [period && `${fixed(period, 2)} s a cycle`, frame && "has a frame", made];
  return ["Baseline", counted(channels, "channel"), ...parts.filter(Boolean)].join(" · ");
}

function thinned(positions) {
  const length = Math.min(positions.length, DRAWN_POINTS);
  return Array.from({ length }, (_, i) => positions[Math.floor((i * positions.length) / length)]);
}

export function showBaseline(main, left, id) {
  const heading = new Heading(main, "Baseline");
  heading.state = null;
  const ui = stamp("baseline", main);
  const showUsers = keyedList(ui.users, "list-item", (row, user) =>
    fillLink(row, "sessions", user),
  );
  const plot = new LoopPlot();
  let baseline = null;
  let phase = 0;

  function show(latest) {
    baseline = latest;
    if (left.aborted) return;
    heading.name = nameOf(baseline);
    heading.about = about(baseline);
    ui.rename.elements.name.defaultValue = baseline.name ?? "";
    plot.loop = thinned(baseline.positions);
  }

  async function refresh() {
    if (left.aborted) return;
    try {
      if (!baseline) show(await request("GET", `baselines/${id}`));
      const { items, more } = await list(`baselines/${id}/sessions`, {}, MAX_USERS);
      showUsers(items);
      say(ui.note, items.length ? more && `The newest ${MAX_USERS}.` : "No session uses it.");
      heading.showLink("live");
      ui.body.hidden = false;
    } catch (error) {
      if (left.aborted) return;
      heading.showLink(error.final ? "ended" : "reconnecting", error.final ? error.message : null);
      if (error.final) return void (ui.body.hidden = true);
    }
    setTimeout(refresh, REFRESH_MS);
  }

  onSubmit(ui.rename, async ({ name }) => {
    show(await request("PATCH", `baselines/${id}`, { name: name.value || null }));
    return "Renamed.";
  });
  ui.remove.addEventListener("click", () => deleteBaseline(baseline));
  everyFrame(left, (seconds) => {
    phase = (phase + (TAU * seconds) / (baseline?.period ?? USUAL_PERIOD)) % TAU;
    plot.draw(ui.loop, phase, []);
  });
  refresh();
}
