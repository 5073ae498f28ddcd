// A ROPE client with no dependencies, for browsers and Node (20 needs --experimental-websocket).

export class RopeError extends Error {
  constructor({ code, detail }) {
    super(detail);
    this.code = code;
  }
}

/** Start a session. A key belongs on a backend: give a browser a token's `url` instead. */
export async function createSession(url, settings, key) {
  const response = await fetch(`${url.replace(/\/$/, "")}/v1/sessions`, {
    method: "POST",
    headers: { "Content-Type": "application/json", ...(key && { Authorization: `Bearer ${key}` }) },
    body: JSON.stringify(settings),
  });
  const body = await response.json().catch(() => ({ detail: `HTTP ${response.status}` }));
  if (!response.ok) throw new RopeError(body);
  return body;
}

/** Feeds one session. After a break it reconnects, and sends again what the service lacks. */
export class Stream {
  #url;
  #options;
  #socket;
  #isReady = false;
  #kept = new Map(); // seq → message, until it is both answered and durable
  #seq; // of the newest message; undefined before the first connection
  #answered = 0;
  #repeating = false; // whether the latest reply had come before
  #lastError;
  #brokenSince;
  #timer;
  #waiter; // settles open() or close()
  #closing;
  #ended;

  /** `url` is a session's `stream_url` or a token's `url`. Times are in seconds. */
  static open(url, { token, onEvent, maxKept = 2000, retryFor = 60, timeout = 45 } = {}) {
    if (typeof WebSocket === "undefined") {
      throw new Error("There is no WebSocket here. Run Node 20 with --experimental-websocket.");
    }
    const stream = new Stream();
    stream.#url = new URL(url);
    if (token) stream.#url.searchParams.set("token", token);
    stream.#options = { onEvent, maxKept, retryFor, timeout };
    return new Promise((resolve, reject) => {
      stream.#waiter = { resolve: () => resolve(stream), reject };
      stream.#connect();
    });
  }

  /** Send one sample or a batch. Resolves to its reply; there is no need to wait for that. */
  send(t, x) {
    return new Promise((resolve, reject) => {
      if (this.#ended || this.#closing) throw this.#ended ?? closedError();
      if (this.#kept.size >= this.#options.maxKept) {
        throw new RopeError({ code: "buffer_full", detail: "Too many messages are waiting." });
      }
      const seq = this.#seq + 1;
      const text = JSON.stringify({ seq, ack: this.#answered, t, x }, plain);
      this.#kept.set((this.#seq = seq), { text, resolve, reject });
      if (!this.#isReady) return;
      this.#socket.send(text);
      if (this.#kept.size > this.#options.maxKept / 2) this.#flush();
    });
  }

  /** Wait until everything sent is answered and durable, then close the socket. */
  close() {
    return (this.#closing ??= new Promise((resolve, reject) => {
      this.#waiter = { resolve, reject };
      if (this.#kept.size) this.#flush();
      else this.#end();
    }));
  }

  #connect() {
    this.#lastError = undefined;
    this.#socket = new WebSocket(this.#url);
    this.#socket.onmessage = ({ data }) => this.#receive(JSON.parse(data));
    this.#socket.onclose = ({ code }) => this.#broken(code);
    this.#socket.onerror = () => this.#broken(); // Node sends no close event after a failed dial
    this.#expectNews();
  }

  // The service sends heartbeats, so a long silence is a dead connection.
  #expectNews() {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#broken(), this.#options.timeout * 1000);
  }

  #receive(message) {
    this.#expectNews();
    const { type, seq } = message;
    if (type === "ready") {
      this.#resume(message);
    } else if (type === "error" && seq == null) {
      this.#lastError = message;
    } else if (type === "phase" || type === "error") {
      this.#repeating = seq <= this.#answered;
      this.#answered = Math.max(this.#answered, seq);
      const sent = this.#kept.get(seq);
      if (type === "phase") sent?.resolve(message);
      else if (this.#kept.delete(seq)) sent.reject(new RopeError(message));
      this.#forget(message.durable_seq ?? 0);
    } else if (type === "durable") {
      this.#forget(message.durable_seq);
      if (this.#closing && !this.#ended) this.#awaitStore();
    } else if ((type === "status" || type === "cycle") && !this.#repeating) {
      this.#options.onEvent?.(message);
    }
  }

  #resume({ last_seq: last }) {
    if (this.#seq === undefined) {
      this.#seq = this.#answered = last;
      this.#waiter.resolve();
    } else if (last > this.#seq) {
      const detail = "Another sender has fed this session.";
      return this.#end(new RopeError({ code: "taken_over", detail }));
    }
    this.#isReady = true;
    this.#brokenSince = undefined;
    // An unanswered message goes again even if it was applied: that fetches its reply.
    for (const [seq, { text }] of this.#kept) {
      if (seq > Math.min(last, this.#answered)) this.#socket.send(text);
    }
    if (this.#kept.size) this.#flush();
  }

  #flush() {
    if (this.#isReady) this.#socket.send('{"type":"flush"}');
  }

  #awaitStore() {
    if (this.#isOverdue()) return this.#end(unreachableError());
    setTimeout(() => this.#flush(), 250);
  }

  #forget(durable) {
    for (const seq of this.#kept.keys()) {
      if (seq > Math.min(durable, this.#answered)) break;
      this.#kept.delete(seq);
    }
    if (this.#closing && !this.#kept.size) this.#end();
  }

  #broken(code) {
    this.#hangUp();
    const hopeless = code === 1000 || code === 1009 || (code >= 4400 && code < 4500);
    if (code === 1009) this.#lastError = { code: "too_large", detail: "Send less at a time." };
    if (hopeless || (this.#seq === undefined && !this.#lastError) || this.#isOverdue()) {
      return this.#end(this.#lastError ? new RopeError(this.#lastError) : unreachableError());
    }
    // Pauses grow with the outage, and vary so that senders do not all return at once.
    const pause = Math.min(50 + Date.now() - this.#brokenSince, 2000) * (0.5 + Math.random() / 2);
    this.#timer = setTimeout(() => this.#connect(), pause);
  }

  #isOverdue() {
    return Date.now() - (this.#brokenSince ??= Date.now()) > this.#options.retryFor * 1000;
  }

  #hangUp() {
    clearTimeout(this.#timer);
    this.#isReady = false;
    this.#socket.onmessage = this.#socket.onclose = this.#socket.onerror = null;
    this.#socket.close();
  }

  #end(error) {
    this.#hangUp();
    this.#ended = error ?? closedError();
    for (const { reject } of this.#kept.values()) reject(this.#ended);
    this.#kept.clear();
    if (error) this.#waiter.reject(error);
    else this.#waiter.resolve();
  }
}

const plain = (_, value) => (ArrayBuffer.isView(value) ? Array.from(value) : value);
const closedError = () => new RopeError({ code: "closed", detail: "The stream is closed." });
const unreachableError = () =>
  new RopeError({ code: "unreachable", detail: "The service or its store cannot be reached." });
