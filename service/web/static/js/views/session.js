// One session: its instruments, its settings, and capturing its loop as a baseline.
import { request } from "../api.js";
import { onSubmit, setText, stamp } from "../dom.js";
import { counted, fixed, nameOf } from "../format.js";
import { confirmDelete, SessionFields } from "../forms.js";
import { LiveSocket } from "../socket.js";
import { Heading } from "./heading.js";
import { Monitor, WATCH_RATE } from "./monitor.js";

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
  const changes = (values) =>
    Object.entries(values).filter(([name, value]) => value !== shown[name]);
  const show = (session) => {
    fields.values = session;
    shown = fields.values;
  };
  onSubmit(ui.settings, async () => {
    // Only what was edited is sent, so that another client's changes stand.
    const session = await request(
      "PATCH",
      `sessions/${id}`,
      Object.fromEntries(changes(fields.values)),
    );
    show(session);
    return session.listening_again ? "Applied. It is listening again." : "Applied.";
  });
  return (session) => {
    const outdated = Object.keys(fields.values).some((name) => session[name] !== shown[name]);
    const editing = "mode" in shown && changes(fields.values).length > 0;
    if (outdated && !editing) show(session);
  };
}

export function showSession(main, left, id) {
  const heading = new Heading(main, "Session");
  const ui = stamp("session", main);
  const monitor = new Monitor(ui.monitor, heading, left);
  const fields = new SessionFields(ui.fields, ui.settings);
  const showSettings = settingsForm(ui, id, fields);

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
      "Its sender is disconnected, and what it has learned is lost.",
    ),
  );

  const socket = new LiveSocket({
    kind: "session",
    id,
    query: { rate: WATCH_RATE },
    onState(link, reason) {
      heading.showLink(link, reason);
      if (link === "ended") ui.body.hidden = true;
    },
    onMessage(message) {
      monitor.take(message);
      const { session } = monitor;
      if (!session || message.type === "signal") return;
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
