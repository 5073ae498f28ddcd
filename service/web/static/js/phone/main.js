// The page that an invite opens on a phone: /phone#TOKEN.
import { onSubmit, refsIn, say, setText, storage } from "../dom.js";
import { everyFrame } from "../draw/canvas.js";
import { drawDial } from "../draw/dial.js";
import { fixed, stateLabel, stateTone } from "../format.js";
import { explainToGuest, send } from "../http.js";
import { carried, lastOf } from "../phase.js";
import { pageTime, ServiceClock } from "./clock.js";
import { keepAwake, motionProblem, startMotion } from "./motion.js";
import { Sender } from "./sender.js";

const IDLE_SECONDS = 3;
const ADVICE = {
  connecting: "Start moving.",
  reconnecting: "Keep moving. The last minute is sent when the connection is back.",
  idle: "The sensors have paused. Keep this page open, with the screen on.",
  listening: "Repeat your movement. It takes about two cycles to learn.",
  tracking: "Keep this page open while you move.",
  lost: "The movement stopped or changed. Repeat it to carry on.",
};

const ui = refsIn(document.body);
const inviteToken = location.hash.slice(1);

/** Join the group, as the same member if this phone has joined before. Returns a token. */
async function join(group, name) {
  const item = `rope-member-${group.id}`;
  const previous_token = storage("local", (items) => items.getItem(item));
  const body = { name, previous_token };
  const { token } = await send("POST", `groups/${group.id}/join`, inviteToken, body);
  storage("local", (items) => {
    items.setItem(item, token);
    items.setItem("rope-name", name);
  });
  return token;
}

function showState(state) {
  setText(ui.badge, stateLabel(state));
  ui.badge.dataset.tone = stateTone(state);
}

/** From one tap on Start until Stop. */
class Run {
  #stop = new AbortController();
  #sender = null;
  #link = "connecting";
  #latest = null;
  #sensing = true;

  async start(invite, name) {
    const stopped = this.#stop.signal;
    const take = (t, x) => this.#sensing && this.#sender?.add(t + this.clock.offset, x);
    try {
      const moving = startMotion(take, stopped);
      keepAwake((awake) => (ui.sleeps.hidden = awake), stopped);
      await moving;
      this.token = invite.scope === "join" ? await join(invite, name) : inviteToken;
      this.session = await send("GET", "invites/self", this.token);
      if (![null, 3, 6].includes(this.session.channels))
        throw new Error(
          `This session has ${this.session.channels} channels; a phone sends 3 or 6.`,
        );
      this.clock = new ServiceClock(this.token);
      await this.clock.follow(stopped);
    } catch (error) {
      this.#stop.abort();
      throw new Error(explainToGuest(error));
    }
    this.#sender = new Sender({
      session: this.session,
      token: this.token,
      onMessage: (message) => this.#take(message),
      onState: (link, reason) => (link === "ended" ? this.#end(reason) : (this.#link = link)),
    });
    setText(ui.who, invite.scope === "join" ? name : "");
    say(ui.notice, null);
    ui.form.hidden = true;
    ui.live.hidden = ui.running.hidden = ui.badge.hidden = ui.stage.hidden = false;
    ui.stop.addEventListener("click", () => this.#finish(), { once: true, signal: stopped });
    everyFrame(stopped, () => this.#draw());
  }

  #take(message) {
    if (message.type === "error") say(ui.notice, message.detail);
    if (message.type !== "phase") return;
    say(ui.notice, null);
    this.#latest = lastOf(message);
    setText(ui.cycles, this.#latest.cycle.toLocaleString("en"));
    setText(ui.rate, fixed(this.#latest.period && 60 / this.#latest.period, 0));
  }

  #draw() {
    const latest = this.#latest;
    const age = latest && pageTime() + this.clock.offset - latest.t / this.#sender.ticks;
    let state = this.#link;
    if (state === "live")
      state = !latest ? "connecting" : age > IDLE_SECONDS ? "idle" : latest.status;
    const phase = state === "tracking" ? carried(latest, age) : null;
    showState(state);
    setText(ui.advice, ADVICE[state]);
    setText(ui.phase, fixed(phase, 1));
    drawDial(ui.dial, phase);
  }

  async #finish() {
    this.#sensing = false;
    await this.#sender.drain();
    this.#sender.close();
    try {
      const { cycle } = await send("POST", `sessions/${this.session.id}/end`, this.token);
      setText(ui.cycles, cycle.toLocaleString("en"));
      this.#end(null);
    } catch (error) {
      this.#end(`The last samples may not have been counted. ${explainToGuest(error)}`);
    }
  }

  #end(reason) {
    this.#sender.close();
    this.#stop.abort();
    say(ui.notice, reason);
    showState("stopped");
    setText(ui.rate, "–");
    setText(ui.start, "Start again");
    ui.running.hidden = ui.stage.hidden = ui.intro.hidden = true;
    ui.form.hidden = false;
  }
}

async function open() {
  if (!inviteToken) throw new Error("This link is incomplete. Scan the invite's QR code again.");
  const invite = await send("GET", "invites/self", inviteToken);
  const joining = invite.scope === "join";
  if (invite.scope === "watch" || (invite.kind === "group" && !joining))
    throw new Error("This link is not an invite to send motion.");
  setText(ui.name, invite.name?.trim() || (joining ? "Join the group" : "Send your motion"));
  const problem = motionProblem();
  if (problem) throw new Error(problem);
  const { member } = ui.form.elements;
  member.value = storage("local", (items) => items.getItem("rope-name")) ?? "";
  member.disabled = member.parentElement.hidden = !joining;
  setText(ui.start, joining ? "Join" : "Start");
  onSubmit(ui.form, () => new Run().start(invite, member.value.trim()));
  ui.form.hidden = false;
}

addEventListener("hashchange", () => location.reload());
open().catch((error) => say(ui.notice, explainToGuest(error)));
