// Two ways to a session, used alike. `send` takes a message, and `window` is how many may be
// unanswered. `onState` and `onMessage` are as LiveSocket's, `ready` included.
import { explainToPhone } from "../errors.js";
import { send } from "../http.js";
import { LiveSocket } from "../socket.js";

const RETRY_MS = 1000;

export class SocketLink extends LiveSocket {
  window = 20;

  constructor({ session, token }, handlers) {
    super({ path: `sessions/${session.id}/stream`, token, explain: explainToPhone, ...handlers });
  }
}

/** Some browsers open no websocket on a self-signed certificate, even once it is accepted. */
export class HttpLink {
  window = 1;
  #closed = false;

  constructor({ session, token }, handlers) {
    Object.assign(this, { session, token, ...handlers });
    this.#connect();
  }

  async send(message) {
    if (message.type === "flush") return; // whatever is answered over HTTP has been saved
    const reply = await this.#call("POST", `sessions/${this.session.id}/samples`, message);
    for (const each of reply ? [reply, ...(reply.events ?? [])] : []) this.onMessage(each);
  }

  /** A request that gets no answer fails by itself. */
  reconnect() {}

  close() {
    this.#closed = true;
  }

  async #connect() {
    const session = await this.#call("GET", "invites/self");
    if (!session) return;
    this.onState("live");
    // That route describes the session as it was last saved.
    this.onMessage({ type: "ready", last_seq: session.last_seq, durable_seq: session.last_seq });
  }

  /** Resolves to the answer, or to null after reporting why there is none. */
  async #call(method, path, body) {
    try {
      const answer = this.#closed ? null : await send(method, path, this.token, body);
      return this.#closed ? null : answer;
    } catch (error) {
      if (this.#closed) return null;
      const final = error.final && error.code !== "duplicate";
      this.onState(final ? "ended" : "reconnecting", explainToPhone(error));
      if (!final) setTimeout(() => this.#connect(), RETRY_MS);
      return null;
    }
  }
}
