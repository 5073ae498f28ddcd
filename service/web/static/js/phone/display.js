// What the phone's page shows while a sender is at work, and after it.
import { refsIn, say, setText } from "../dom.js";
import { everyFrame } from "../draw/canvas.js";
import { drawDial } from "../draw/dial.js";
import { duration, fixed, stateLabel, stateTone } from "../format.js";
import { carried, lastOf } from "../phase.js";

const WORTH_TELLING = 0.5; // seconds; less is always on its way
const ADVICE = {
  connecting: "Start moving.",
  reconnecting: "There is no connection. Keep moving.",
  stalled: "The network has stalled. Keep moving.",
  catching_up: "The connection is back. Keep moving.",
  sending: "Keep this page open, or open this link again later.",
  idle: "The sensors have paused. Keep this page open, with the screen on.",
  listening: "Repeat your movement. It takes about two cycles to learn.",
  tracking: "Keep this page open while you move.",
  lost: "The movement stopped or changed. Repeat it to carry on.",
};
const WAITING = ["reconnecting", "stalled", "catching_up", "sending"];

export const ui = refsIn(document.body);

export const lostIn = ({ lost }) =>
  lost >= WORTH_TELLING && `${duration(lost)} of movement could not be sent, and was not counted.`;

function showState(state) {
  say(ui.badge, stateLabel(state));
  ui.badge.dataset.tone = stateTone(state);
}

function advice(state, { waiting, outbox }) {
  if (!WAITING.includes(state) || waiting < WORTH_TELLING) return ADVICE[state];
  const kept = `${duration(waiting)} of movement is kept on this phone until it can be sent.`;
  return outbox.persistent
    ? `${ADVICE[state]} ${kept}`
    : `${kept} Don't close or reload this page: the browser won't store it.`;
}

export class Display {
  /** Set while samples are taken: { paused(), now() }, the latter on the service's clock. */
  sensors = null;
  #latest = null;
  #problem = null;

  take = (message) => {
    if (message.type === "error") this.#problem = message.seq && message.detail;
    if (message.type === "phase") [this.#latest, this.#problem] = [lastOf(message), null];
  };

  /** Show `sender` until it is done. Resolves to its outcome. */
  async follow(sender) {
    const following = new AbortController();
    ui.form.hidden = true;
    ui.live.hidden = ui.running.hidden = false;
    this.#draw(sender);
    ui.stop.focus({ preventScroll: true });
    everyFrame(following.signal, () => this.#draw(sender));
    const outcome = await sender.done;
    following.abort();
    showState("stopped");
    setText(ui.cycles, (outcome.cycle ?? this.#latest?.cycle)?.toLocaleString("en") ?? "–");
    setText(ui.rate, "–");
    say(ui.notice, [outcome.reason, lostIn(sender)].filter(Boolean).join(" "));
    ui.running.hidden = ui.stage.hidden = ui.intro.hidden = true;
    return outcome;
  }

  /** Put the page back as it was before `follow`. */
  clear() {
    ui.live.hidden = ui.badge.hidden = ui.notice.hidden = true;
    ui.intro.hidden = false;
    setText(ui.who, "");
  }

  #stateOf(sender) {
    if (!this.sensors) return "sending";
    if (sender.state !== "live") return sender.state;
    return this.sensors.paused() ? "idle" : (this.#latest?.status ?? "connecting");
  }

  #draw(sender) {
    const [latest, state] = [this.#latest, this.#stateOf(sender)];
    const tracking = state === "tracking";
    const phase = tracking ? carried(latest, this.sensors.now() - latest.t / sender.ticks) : null;
    ui.stage.hidden = ui.stop.hidden = !this.sensors;
    showState(state);
    say(ui.notice, [this.#problem, lostIn(sender)].filter(Boolean).join(" "));
    setText(ui.advice, advice(state, sender));
    setText(ui.cycles, latest?.cycle.toLocaleString("en") ?? "–");
    setText(ui.rate, fixed(tracking ? 60 / latest.period : null, 0));
    setText(ui.phase, fixed(phase, 1));
    drawDial(ui.dial, phase);
  }
}
