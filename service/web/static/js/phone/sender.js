// Sends a phone's samples to its session. Messages are numbered, so a dropped link loses none.
import { explainToGuest, send } from "../http.js";
import { LiveSocket } from "../socket.js";

const SEND_MS = 100;
const MAX_UNSENT = 6000; // samples, a minute or more; then the oldest go
const MAX_UNCONFIRMED = 600; // messages
const SOCKET_ATTEMPTS = 2;
const DRAIN_MS = 3000;
const TICKS = { s: 1, ms: 1e3, us: 1e6, ns: 1e9 };

export class Sender {
  #unsent = [];
  #unconfirmed = [];
  #newest = -Infinity;
  #seq = null;
  #answered = 0;
  #socket;
  #timer;
  #link = "connecting";
  #heard = false;
  #failures = 0;
  #posting = false;

  /** `session` is what GET /v1/invites/self says of `token`. `onState` is as LiveSocket's. */
  constructor({ session, token, onMessage, onState }) {
    Object.assign(this, { session, token, onMessage, onState });
    this.ticks = TICKS[session.time_unit];
    this.#socket = new LiveSocket({
      path: `sessions/${session.id}/stream`,
      token,
      onMessage: (message) => this.#take(message),
      onState: (link, reason) => {
        this.#show(link, reason);
        const neverOpened = link === "reconnecting" && !this.#heard;
        if (neverOpened && ++this.#failures >= SOCKET_ATTEMPTS) this.#switchToHttp();
      },
    });
    this.#timer = setInterval(() => this.#send(), SEND_MS);
  }

  /** `t` is in seconds. */
  add(t, x) {
    if (t <= this.#newest) return;
    this.#newest = t;
    this.#unsent.push([t * this.ticks, x.slice(0, this.session.channels ?? x.length)]);
    if (this.#unsent.length > MAX_UNSENT) this.#unsent.shift();
  }

  /** Wait a little for the last samples to be answered. */
  async drain() {
    const until = performance.now() + DRAIN_MS;
    while ((this.#unsent.length || this.#answered < this.#seq) && performance.now() < until)
      await new Promise((resolve) => setTimeout(resolve, SEND_MS));
  }

  close() {
    clearInterval(this.#timer);
    this.#socket?.close();
    this.#link = "ended";
  }

  #show(link, reason) {
    if (this.#link === "ended") return;
    this.#link = link;
    this.onState(link, reason);
  }

  #send() {
    if (!this.#socket) return this.#post();
    if (this.#link === "live" && this.#unsent.length) this.#socket.send(this.#nextMessage());
  }

  #nextMessage() {
    const samples = this.#unsent.splice(0);
    const [t, x] = [0, 1].map((part) => samples.map((sample) => sample[part]));
    const message = { seq: ++this.#seq, ack: this.#answered, t, x };
    this.#unconfirmed = [...this.#unconfirmed.slice(1 - MAX_UNCONFIRMED), message];
    return message;
  }

  #take(message) {
    this.#heard = true;
    if (message.durable_seq)
      this.#unconfirmed = this.#unconfirmed.filter(({ seq }) => seq > message.durable_seq);
    if (message.type === "ready") {
      this.#seq = Math.max(this.#seq, message.last_seq);
      this.#answered = message.last_seq;
      for (const kept of this.#unconfirmed)
        if (kept.seq > message.last_seq) this.#socket.send(kept);
    }
    this.#answered = Math.max(this.#answered, message.seq ?? 0);
    this.onMessage(message);
  }

  /** Some browsers open no websocket on a self-signed certificate, even once it is accepted. */
  async #switchToHttp() {
    const session = await send("GET", "invites/self", this.token).catch(() => null);
    if (!session || this.#heard || !this.#socket) return;
    this.#socket.close();
    this.#socket = null;
    this.#seq = this.#answered = session.last_seq;
  }

  async #post() {
    if (this.#posting || !(this.#unconfirmed.length || this.#unsent.length)) return;
    this.#posting = true;
    const message = this.#unconfirmed[0] ?? this.#nextMessage();
    try {
      const reply = await send("POST", `sessions/${this.session.id}/samples`, this.token, message);
      this.#show("live");
      for (const each of [reply, ...(reply.events ?? [])]) this.#take(each);
    } catch (error) {
      this.#show(error.final ? "ended" : "reconnecting", error.final && explainToGuest(error));
    }
    this.#posting = false;
  }
}
