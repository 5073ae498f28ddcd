// A websocket that connects again by itself, until the service says that it is no use.
import { request } from "./api.js";
import { currentKey } from "./key.js";

const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 4000;
const SILENCE_MS = 65_000; // three missed heartbeats
const MAX_UNSENT_BYTES = 1 << 20;
const UNAUTHORIZED = 4401;

const isFinal = (code) => code >= 4400 && code < 4500 && code !== UNAUTHORIZED;

export class LiveSocket {
  #socket = null;
  #timer = 0;
  #pause = FIRST_PAUSE_MS;
  #closed = false;

  /**
   * `kind` is "session" or "group", and `scope` "watch" or "stream". `onState` gets "live",
   * "reconnecting", or "ended" with the reason.
   */
  constructor({ kind, id, scope = "watch", query = {}, onMessage = () => {}, onState }) {
    Object.assign(this, { kind, id, scope, query, onMessage, onState });
    this.#connect();
  }

  /** Drops the message while the socket is down or behind: late samples are of no use to a demo. */
  send(message) {
    if (
      this.#socket?.readyState === WebSocket.OPEN &&
      this.#socket.bufferedAmount < MAX_UNSENT_BYTES
    ) {
      this.#socket.send(JSON.stringify(message));
    }
  }

  close() {
    this.#closed = true;
    this.#drop();
  }

  async #address() {
    const { kind, id, scope, query } = this;
    const url = new URL(`v1/${kind}s/${id}/${scope}?${new URLSearchParams(query)}`, location.href);
    url.protocol = url.protocol.replace("http", "ws");
    // Proxies log addresses, so a socket carries an expiring token and never the key.
    if (currentKey()) {
      const { token } = await request("POST", "tokens", { [`${kind}_id`]: id, scope });
      url.searchParams.set("token", token);
    }
    return url;
  }

  async #connect() {
    let url;
    try {
      url = await this.#address();
    } catch (error) {
      const final = error.status >= 400 && error.status < 500 && error.status !== 429;
      return final ? this.#end(error.message) : this.#retry();
    }
    if (this.#closed) return;
    let refusal = "The service closed the connection.";
    this.#socket = new WebSocket(url);
    this.#expectWord();
    this.#socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      this.#expectWord();
      if (message.type === "error") refusal = message.detail;
      if (message.type === "ready") {
        this.#pause = FIRST_PAUSE_MS;
        this.onState("live");
      }
      this.onMessage(message);
    };
    this.#socket.onclose = ({ code }) => (isFinal(code) ? this.#end(refusal) : this.#retry());
  }

  #expectWord() {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#retry(), SILENCE_MS);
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
