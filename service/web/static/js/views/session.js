// One session: its instruments, its settings, and capturing its loop as a baseline.
import { list, openSocket, request } from "../api.js";
import { deleteSession } from "../deleting.js";
import { noteDemo } from "../demo.js";
import { ask } from "../dialog.js";
import { setText, stamp } from "../dom.js";
import { onSubmit } from "../form.js";
import { counted, fixed, nameOf, same } from "../format.js";
import { showInvite } from "../invite.js";
import { guestToken } from "../place.js";
import { SessionFields, SETTINGS } from "../session-fields.js";
import { SessionDetails } from "./details.js";
import { Heading } from "./heading.js";
import { Monitor, WATCH_RATE } from "./monitor.js";
import { showSessionPast } from "./past.js";
import { SessionRecords } from "./records.js";

const LONGEST_STEM = 190; // characters of a name, which leaves room for a number
const FITS = {
  aligned: "aligned to its baseline",
  ambiguous: "fits its baseline in more than one way",
  mismatch: "its baseline shows another movement",
};

function about(session) {
  if (session.samples && session.detail) return session.detail;
  const { channels, sample_rate, alignment, stale } = session;
  return [
    channels && counted(channels, "channel"),
    sample_rate && `${Number(sample_rate.toPrecision(3))} Hz`,
    alignment ? `${FITS[alignment.verdict]} (fit ${fixed(alignment.fit, 2)})` : session.mode,
    alignment?.hint,
    session.marked && "phase zero is at its marks",
    stale && `${counted(stale, "late sample")} left out`,
  ]
    .filter(Boolean)
    .join(" · ");
}

/** Returns a function that shows the session's settings, unless someone is editing them. */
function settingsForm(form, id, fields) {
  let saved = null; // the session whose settings the fields began from
  let untouched = null;
  const show = (session) => {
    fields.show(session);
    [saved, untouched] = [session, fields.typed];
  };
  onSubmit(form, async () => {
    // Only what was edited is sent, so that another client's changes stand.
    const sent = fields.typed;
    const session = await request(
      "PATCH",
      `sessions/${id}`,
      fields.read(fields.editedSince(untouched)),
    );
    if (fields.editedSince(sent).length) [saved, untouched] = [session, sent];
    else show(session);
    return session.listening_again ? "Applied. It has to learn the loop again." : "Applied.";
  });
  return (session) => {
    if (!saved) return show(session);
    const outdated = SETTINGS.some((name) => !same(session[name], saved[name]));
    const newer = new Date(session.active_at) >= new Date(saved.active_at);
    if (!outdated || !newer || fields.editedSince(untouched).length) return;
    show(session);
    form.querySelector("output").value = "";
  };
}

/** `name`, with a number after it if a baseline has it already. */
async function unusedName(name) {
  const stem = [...name].slice(0, LONGEST_STEM).join("");
  const taken = new Set((await list("baselines", { search: stem })).items.map(nameOf));
  for (let number = 2; taken.has(name); number++) name = `${stem} ${number}`;
  return name;
}

function endRecording(id) {
  return ask({
    title: "End the recording?",
    text: "The last repetition is counted, if it was completed. More samples may follow later.",
    submit: "End recording",
    action: () => request("POST", `sessions/${id}/end`),
  });
}

/** What only the owner of a key can do. Returns a function that shows the session's settings. */
function controls(ui, heading, monitor, id) {
  const fields = new SessionFields(ui.fields, ui.settings);
  heading.action("End recording", "", () => endRecording(id));
  heading.action("Invite", "primary", () => showInvite("session", monitor.session ?? { id }));
  onSubmit(ui.capture, async ({ name, zero }) => {
    const wanted = name.value.trim() || monitor.session.name?.trim() || "Baseline";
    const body = { session_id: id, zero: zero.value, name: await unusedName(wanted) };
    const baseline = await request("POST", "baselines", body);
    await fields.loadBaselines();
    return `Captured ${nameOf(baseline)}. Choose it under Settings, in tethered mode.`;
  });
  ui.remove.addEventListener("click", () => deleteSession(monitor.session));
  return settingsForm(ui.settings, id, fields);
}

export function showSession(main, left, id) {
  const heading = new Heading(main, "Session");
  const ui = stamp("session", main);
  const monitor = new Monitor(ui.monitor, heading, left);
  const details = new SessionDetails(ui.details, monitor, left);
  const records = new SessionRecords(ui.records, left, id);
  const showSettings = guestToken ? () => {} : controls(ui, heading, monitor, id);

  const socket = openSocket({
    kind: "session",
    id,
    query: { rate: WATCH_RATE },
    onState(link, reason) {
      heading.showLink(link, reason);
      if (link === "ended") ui.body.hidden = true;
    },
    onMessage(message) {
      monitor.take(message);
      details.take(message);
      records.take(message);
      const { session } = monitor;
      if (!session || message.type === "signal") return;
      if (!ui.past.firstChild) showSessionPast(ui.past, left, id, () => monitor.session);
      noteDemo(session);
      ui.body.hidden = false;
      ui.waiting.hidden = session.samples > 0;
      setText(ui.url, session.stream_url);
      heading.name = nameOf(session);
      heading.about = about(session);
      if (message.type === "session") showSettings(session);
    },
  });
  left.addEventListener("abort", () => socket.close());
}
