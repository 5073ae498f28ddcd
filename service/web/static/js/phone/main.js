// The page that an invite opens on a phone: /phone#TOKEN.
import { say, setText } from "../dom.js";
import { explainToPhone } from "../errors.js";
import { onSubmit } from "../form.js";
import { duration } from "../format.js";
import { send } from "../http.js";
import { pageTime, ServiceClock } from "./clock.js";
import { Display, lostIn, ui } from "./display.js";
import { HttpLink } from "./links.js";
import { join, lastName } from "./members.js";
import { keepAwake, motionProblem, startMotion } from "./motion.js";
import { Outbox } from "./outbox.js";
import { Sender } from "./sender.js";

const PAUSED_SECONDS = 2; // without a reading from the sensors
const REFRESH_MS = 10_000;
const RETRY_MS = 2000;

const inviteToken = location.hash.slice(1);

async function sessionFor(invite, name) {
  const token = invite.scope === "join" ? await join(invite.id, name, inviteToken) : inviteToken;
  const session = await send("GET", "invites/self", token);
  if (![null, 3, 6].includes(session.channels))
    throw new Error(`This session has ${session.channels} channels; a phone sends 3 or 6.`);
  return { session, token };
}

/** Send from this tap on Start until Stop. Resolves once it has begun. */
async function start(invite, name) {
  const [sensing, display] = [new AbortController(), new Display()];
  let [clock, sender, sensedAt] = [];
  const take = (t, x) => {
    sensedAt = pageTime();
    sender?.add(t + clock.offset, x);
  };
  say(ui.notice, null);
  try {
    const moving = startMotion(take, sensing.signal);
    keepAwake((awake) => (ui.sleeps.hidden = awake), sensing.signal);
    await moving;
    const { session, token } = await sessionFor(invite, name);
    clock = new ServiceClock(token);
    await clock.follow(sensing.signal);
    sender = new Sender(await Outbox.create(session, token), display.take);
  } catch (error) {
    sensing.abort();
    throw Object.assign(new Error(explainToPhone(error)), { status: error.status });
  }
  display.sensors = {
    paused: () => pageTime() - sensedAt > PAUSED_SECONDS,
    now: () => pageTime() + clock.offset,
  };
  ui.stop.onclick = () => {
    sensing.abort();
    display.sensors = null;
    sender.finish();
  };
  setText(ui.who, invite.scope === "join" ? name : "");
  display.follow(sender).then(() => {
    sensing.abort();
    setText(ui.start, "Start again");
    ui.form.hidden = false;
    ui.start.focus({ preventScroll: true });
  });
}

/** Finish the recordings that were under way when this page was last closed or reloaded. */
async function sendLeftBehind() {
  const notes = new Set();
  for await (const outbox of Outbox.leftBehind()) {
    const display = new Display();
    // A socket would displace anyone who has begun to send to the session since.
    const sender = new Sender(outbox, display.take, HttpLink);
    sender.finish();
    setText(ui.who, outbox.session.name ?? "");
    // The reason for a failure is about that recording's link, and would mislead about this one.
    const { reason } = await display.follow(sender);
    if (reason) display.clear();
    if (!reason || lostIn(sender))
      notes.add("Sending stopped when the page was closed or reloaded.");
    if (sender.delivered >= 1)
      notes.add(`The ${duration(sender.delivered)} of movement that waited has now been sent.`);
    notes.add(lostIn(sender));
  }
  return [...notes].filter(Boolean).join(" ");
}

/** Ask what the invite is for until the service answers, and show its name. */
async function loadInvite(onUnreachable) {
  for (;;) {
    try {
      const invite = await send("GET", "invites/self", inviteToken);
      const unnamed = invite.scope === "join" ? "Join the group" : "Send your motion";
      setText(ui.name, invite.name?.trim() || unnamed);
      return invite;
    } catch (error) {
      if (error.final) throw error;
      onUnreachable?.(error);
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
}

/** Keep the name up to date, and take the form away once the link is of no more use. */
async function followInvite() {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
    try {
      await loadInvite();
    } catch (error) {
      if (ui.form.hidden) continue; // a sender is at work, and is told itself
      ui.form.hidden = true;
      if (ui.notice.hidden) say(ui.notice, explainToPhone(error));
      return;
    }
  }
}

async function open(earlier) {
  if (!inviteToken) throw new Error("This link is incomplete. Scan the invite's QR code again.");
  const invite = await loadInvite((error) => say(ui.notice, `${error.message} Trying again…`));
  const joining = invite.scope === "join";
  if (invite.scope === "watch" || (invite.kind === "group" && !joining))
    throw new Error("This link is not an invite to send motion.");
  const problem = motionProblem();
  if (problem) throw new Error(problem);
  const { member } = ui.form.elements;
  member.value = lastName();
  member.disabled = member.parentElement.hidden = !joining;
  setText(ui.start, joining ? "Join" : "Start");
  onSubmit(ui.form, () => start(invite, member.value.trim()));
  say(ui.notice, earlier);
  ui.form.hidden = false;
  followInvite();
}

addEventListener("hashchange", () => location.reload());
const earlier = await sendLeftBehind();
open(earlier).catch((error) => say(ui.notice, `${earlier} ${explainToPhone(error)}`.trim()));
