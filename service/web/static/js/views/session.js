// One session: its instruments, its settings, and capturing its loop as a baseline.
import { openSocket, request } from "../api.js";
import { ask } from "../dialog.js";
import { onSubmit, setText, stamp } from "../dom.js";
import { counted, fixed, nameOf } from "../format.js";
import { confirmDelete, same, SessionFields } from "../forms.js";
import { showInvite } from "../invite.js";
import { guestToken } from "../place.js";
import { SessionDetails } from "./details.js";
import { Heading } from "./heading.js";
import { Monitor, WATCH_RATE } from "./monitor.js";
import { showSessionPast } from "./past.js";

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
    stale && `${counted(stale, "late sample")} left out`,
  ]
    .filter(Boolean)
    .join(" · ");
}

/** Returns a function that shows the session's settings, unless someone is editing them. */
function settingsForm(ui, id, fields) {
  let shown = {};
  let untouched = null;
  const show = (session) => {
    fields.values = session;
    shown = fields.values;
    untouched = fields.text;
  };
  onSubmit(ui.settings, async () => {
    // Only what was edited is sent, so that another client's changes stand.
    const changes = Object.entries(fields.values).filter(([name, v]) => !same(v, shown[name]));
    const session = await request("PATCH", `sessions/${id}`, Object.fromEntries(changes));
    show(session);
    return session.listening_again ? "Applied. It has to learn the loop again." : "Applied.";
  });
  return (session) => {
    const outdated = Object.keys(shown).some((name) => !same(session[name], shown[name]));
    if (untouched === null || (outdated && fields.text === untouched)) show(session);
  };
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
    const body = { session_id: id, zero: zero.value, name: name.value || monitor.session.name };
    const baseline = await request("POST", "baselines", body);
    await fields.loadBaselines();
    return `Captured ${nameOf(baseline)}. Choose it under Settings, in tethered mode.`;
  });
  ui.remove.addEventListener("click", () =>
    confirmDelete(
      "sessions",
      monitor.session,
      "Its sender is disconnected, and its learned loop and history are deleted.",
    ),
  );
  return settingsForm(ui, id, fields);
}

export function showSession(main, left, id) {
  const heading = new Heading(main, "Session");
  const ui = stamp("session", main);
  const monitor = new Monitor(ui.monitor, heading, left);
  const details = new SessionDetails(ui.details, monitor, left);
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
      const { session } = monitor;
      if (!session || message.type === "signal") return;
      if (!ui.past.firstChild) showSessionPast(ui.past, left, id, () => monitor.session);
      ui.past.hidden = !session.history;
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
