// A websocket that connects again by itself, until the service says that it is no use.
import { REACHED } from "./http.js";

const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 4000;
const CONNECT_MS = 10_000;
const SILENCE_MS = 65_000; // three missed heartbeats
const MAX_UNSENT_BYTES = 1 << 20;
const UNAUTHORIZED = 4401;

export class LiveSocket {
  #socket = null;
  #timer = 0;
  #pause = FIRST_PAUSE_MS;
  #closed = false;

  /**
   * `token` is an invite's, or a function that gets a fresh one (or null) for each attempt.
   * `onState` gets "live", "reconnecting", or "ended" with the reason, in `explain`'s words.
   * After `silenceMs` without a message, the connection counts as broken.
   */
  constructor({
    path,
    token,
    query = {},
    silenceMs = SILENCE_MS,
    explain,
    onMessage = () => {},
    onState,
  }) {
    Object.assign(this, { path, token, query, silenceMs, explain, onMessage, onState });
    this.renews = typeof token === "function";
    this.#connect();
  }

  /** Drops the message while the socket is down or far behind. */
  send(message) {
    if (
      this.#socket?.readyState === WebSocket.OPEN &&
      this.#socket.bufferedAmount < MAX_UNSENT_BYTES
    ) {
      this.#socket.send(JSON.stringify(message));
    }
  }

  /** Give up on a connection that is open but carries nothing. */
  reconnect() {
    this.#retry();
  }

  close() {
    this.#closed = true;
    this.#drop();
  }

  async #address() {
    const url = new URL(`v1/${this.path}?${new URLSearchParams(this.query)}`, location.href);
    url.protocol = url.protocol.replace("http", "ws");
    const token = this.renews ? await this.token() : this.token;
    if (token) url.searchParams.set("token", token);
    return url;
  }

  async #connect() {
    let url;
    try {
      url = await this.#address();
    } catch (error) {
      return error.final ? this.#end(error.message) : this.#retry();
    }
    if (this.#closed) return;
    let refusal = "The service closed the connection.";
    this.#socket = new WebSocket(url);
    this.#awaitMessage(CONNECT_MS);
    this.#socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      this.#awaitMessage(this.silenceMs);
      if (message.type === "error")
        refusal = this.explain({ code: message.code, message: message.detail });
      if (message.type === "ready") {
        this.#pause = FIRST_PAUSE_MS;
        dispatchEvent(new Event(REACHED));
        this.onState("live");
      }
      this.onMessage(message);
    };
    this.#socket.onclose = ({ code }) => {
      const final = code >= 4400 && code < 4500 && !(code === UNAUTHORIZED && this.renews);
      return final ? this.#end(refusal) : this.#retry();
    };
  }

  #awaitMessage(ms) {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#retry(), ms);
  }

  #retry() {
    if (this.#closed) return;
    this.#drop();
    this.onState("reconnecting");
    this.#timer = setTimeout(() => this.#connect(), this.#pause * (0.5 + Math.random()));
    this.#pause = Math.min(2 * this.#pause, LONGEST_PAUSE_MS);
  }

  #end(reason) {
    if (!this.#closed) this.onState("ended", reason);
    this.close();
  }

  #drop() {
    clearTimeout(this.#timer);
    if (!this.#socket) return;
    this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close();
    this.#socket = null;
  }
}
