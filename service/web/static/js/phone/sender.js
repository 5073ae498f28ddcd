// Sends an outbox to its session. Messages are numbered, so none is lost or counted twice.
import { explainToPhone } from "../errors.js";
import { send } from "../http.js";
import { TICKS } from "../phase.js";
import { pageTime } from "./clock.js";
import { HttpLink, SocketLink } from "./links.js";

const TICK_MS = 100;
const RETRY_MS = 1000;
const HELD_SECONDS = 1; // of samples go in one message while nothing can be sent
const STALL_SECONDS = 2; // without an answer, before the network gets the blame
const GIVE_UP_SECONDS = 10; // and before a new connection is tried
const BEHIND_SECONDS = 2;
const LONGEST_STEP = 0.5; // seconds between two samples; a longer one is a pause, not movement
const SOCKET_ATTEMPTS = 2;
const UNKEPT = 20; // messages that may have gone out before a closing page could keep them

const secondsIn = (messages) => messages.reduce((sum, { seconds }) => sum + seconds, 0);

export class Sender {
  /** Seconds of movement that the service has taken, and that it will never get. */
  delivered = 0;
  lost = 0;
  /** Resolves when it is over: to the final { cycle }, or to the { reason } why it was cut off. */
  done = new Promise((resolve) => (this.resolve = resolve));
  #held = { t: [], x: [], seconds: 0 };
  #newest = -Infinity;
  #link = null;
  #state = "connecting";
  #sent = 0; // a number in the outbox
  #waitingSince = 0;
  #failures = 0; // of sockets, while none has opened
  #finishing = false;
  #over = new AbortController();

  constructor(outbox, onMessage, Link = SocketLink) {
    Object.assign(this, { outbox, onMessage, ticks: TICKS[outbox.session.time_unit] });
    this.#use(Link);
    const timer = setInterval(() => this.#tick(), TICK_MS);
    const { signal } = this.#over;
    signal.addEventListener("abort", () => clearInterval(timer));
    addEventListener("pagehide", () => this.#seal(), { signal });
  }

  /** "connecting", "reconnecting", "stalled", "catching_up" or "live". */
  get state() {
    if (this.#state !== "live") return this.#state;
    if (this.#waited > STALL_SECONDS) return "stalled";
    return this.waiting > STALL_SECONDS + BEHIND_SECONDS ? "catching_up" : "live";
  }

  /** Seconds of movement that have not reached the service. */
  get waiting() {
    return secondsIn(this.#unanswered) + this.#held.seconds;
  }

  /** `t` is in seconds. */
  add(t, x) {
    if (t <= this.#newest || this.#finishing) return;
    if (t - this.#newest < LONGEST_STEP) this.#held.seconds += t - this.#newest;
    this.#newest = t;
    this.#held.t.push(t * this.ticks);
    this.#held.x.push(x.slice(0, this.outbox.session.channels ?? x.length));
    if (this.#held.seconds >= HELD_SECONDS) this.#seal();
  }

  /** Send the rest, however long that takes, and end the recording. */
  finish() {
    this.#seal();
    this.#finishing = true;
  }

  get #unanswered() {
    return this.outbox.messages.filter(({ number }) => number > this.outbox.answered);
  }

  get #waited() {
    return this.#sent > this.outbox.answered ? pageTime() - this.#waitingSince : 0;
  }

  #use(Link) {
    this.#link?.close();
    this.#link = new Link(this.outbox, {
      onMessage: (message) => this.#take(message),
      onState: (state, reason) => {
        this.#state = state;
        if (state === "ended") this.#end({ reason });
        else if (state === "live") this.#failures = -Infinity;
        else if (++this.#failures === SOCKET_ATTEMPTS) this.#use(HttpLink);
      },
    });
  }

  #seal() {
    if (!this.#held.t.length || this.#over.signal.aborted) return;
    const dropped = this.outbox.add(this.#held);
    this.#held = { t: [], x: [], seconds: 0 };
    this.lost += secondsIn(dropped.filter(({ number }) => number > this.outbox.answered));
  }

  #tick() {
    if (this.#state !== "live") return;
    if (this.#waited > GIVE_UP_SECONDS) return this.#link.reconnect();
    if (this.outbox.count - this.outbox.answered < this.#link.window) this.#seal();
    this.#pump();
    if (!this.#finishing || this.#unanswered.length) return;
    if (this.outbox.messages.length) this.#link.send({ type: "flush" });
    else this.#endRecording();
  }

  #pump() {
    const { base } = this.outbox;
    for (const { number, t, x } of this.#unanswered.slice(0, this.#link.window)) {
      if (number <= this.#sent) continue;
      if (this.#sent <= this.outbox.answered) this.#waitingSince = pageTime();
      this.#sent = number;
      this.#link.send({ seq: base + number, ack: base + this.outbox.answered, t, x });
    }
  }

  #take(message) {
    const { outbox } = this;
    if (message.type === "ready") {
      if (outbox.base === null) outbox.base = message.last_seq;
      const applied = message.last_seq - outbox.base;
      if (applied > outbox.count + (this.#finishing ? UNKEPT : 0))
        return this.#end({ reason: explainToPhone({ code: "taken_over" }) });
      this.#sent = this.outbox.answered = applied;
    } else if (message.seq) {
      const number = message.seq - outbox.base;
      const seconds = secondsIn(this.#unanswered.filter((each) => each.number === number));
      const refused = message.type === "error" && message.code !== "duplicate";
      this[refused ? "lost" : "delivered"] += seconds;
      [this.outbox.answered, this.#waitingSince] = [
        Math.max(this.outbox.answered, number),
        pageTime(),
      ];
      if (refused) outbox.forget(number); // it will never be saved
    }
    if (message.durable_seq) outbox.forget(message.durable_seq - outbox.base);
    this.onMessage(message);
    this.#pump();
  }

  async #endRecording() {
    const { session, token } = this.outbox;
    this.#link.close();
    this.#state = "sending";
    try {
      this.#end({ cycle: (await send("POST", `sessions/${session.id}/end`, token)).cycle });
    } catch (error) {
      if (error.final) this.#end({ reason: explainToPhone(error) });
      else setTimeout(() => this.#endRecording(), RETRY_MS);
    }
  }

  async #end(outcome) {
    this.lost += this.waiting;
    this.#over.abort();
    this.#link.close();
    await this.outbox.discard();
    this.resolve(outcome);
  }
}
