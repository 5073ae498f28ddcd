// The ROPE client for browsers and Node (20 needs --experimental-websocket).
// It is one file with no dependencies, so that it can also be copied into a page.

const MAX_PART = 10_000; // samples a message
const MAX_MAGNITUDE = 1e30; // the service refuses more
const ENVELOPE_BYTES = 64; // for a message's `seq` and `ack`
const REPLY_BYTES = 160; // for one sample, at most
const STORE_PAUSE_MS = 250; // between requests to a store that is away
const MAX_UNREAD = 1000; // messages that a watcher holds for a slow reader
const LATE_SECONDS = 0.1; // a cue that is later than this would mislead, so it is dropped
const MEMORY_SECONDS = 10; // over which packets' delays are compared
const MAX_DELAYS = 256;
const REPLIES = new Set(["phase", "ended", "marked", "error"]);
const EVENTS = new Set(["status", "cycle", "cue"]);
const UNAUTHORIZED = 4401;
const UNREADABLE = new Set(["invalid_json", "too_large"]); // refusals that cannot name their `seq`

export class RopeError extends Error {
  name = "RopeError";

  constructor({ code, detail, field, status }, options) {
    super(detail, options);
    Object.assign(this, { code, field, status });
  }
}

const failure = (code, detail, cause) => new RopeError({ code, detail }, cause && { cause });
const closedError = () => failure("closed", "The stream is closed.");
const unreachable = (cause) =>
  failure("unreachable", "The service or its store cannot be reached.", cause);
const toJson = (value) =>
  JSON.stringify(value, (_, each) => (ArrayBuffer.isView(each) ? Array.from(each) : each));
const now = () => performance.now() / 1000;
const isList = (value) => Array.isArray(value) || ArrayBuffer.isView(value);

function withQuery(address, query = {}) {
  const url = new URL(address);
  for (const [name, value] of Object.entries(query)) {
    for (const each of [value ?? []].flat()) {
      url.searchParams.append(name, each instanceof Date ? each.toISOString() : each);
    }
  }
  return url;
}

/** A websocket that connects again after a break, with a new token if the old one has expired. */
class Link {
  isReady = false;
  #url;
  #options;
  #owner; // { ready(message), message(message), failed(error) }
  #socket;
  #timer;
  #attempt = 0;
  #hasConnected = false;
  #needsToken;
  #lastError;
  #brokenSince;

  constructor(url, { token, retryFor = 60, timeout = 45, WebSocket = globalThis.WebSocket }, owner) {
    if (!WebSocket) {
      throw new Error("There is no WebSocket here. Run Node 20 with --experimental-websocket.");
    }
    this.#url = url;
    this.#owner = owner;
    const renew = typeof token === "function" ? token : undefined;
    if (token && !renew) this.set("token", token);
    this.#needsToken = renew && !url.searchParams.has("token");
    this.#options = { renew, retryFor, timeout, WebSocket };
  }

  /** Set a query parameter for the connections to come. */
  set(name, value) {
    this.#url.searchParams.set(name, value);
  }

  async connect() {
    const attempt = ++this.#attempt;
    const isFresh = this.#needsToken;
    this.#lastError = undefined;
    this.#expectMessage();
    try {
      const token = isFresh && (await this.#options.renew());
      if (attempt !== this.#attempt) return;
      if (isFresh) this.set("token", token);
      this.#needsToken = false;
      this.#socket = new this.#options.WebSocket(this.#url);
    } catch (cause) {
      if (attempt === this.#attempt) this.#broken({ cause });
      return;
    }
    this.#socket.onmessage = ({ data }) => this.#receive(JSON.parse(data));
    this.#socket.onclose = ({ code }) => this.#broken({ code, isFresh: isFresh && !this.isReady });
    this.#socket.onerror = () => this.#broken(); // Node sends no close event after a failed dial
  }

  send(text) {
    if (this.isReady) this.#socket.send(text);
  }

  /** Say that the service is doing its work, so that a later outage gets its full time. */
  recovered() {
    this.#brokenSince = undefined;
  }

  isOverdue() {
    return Date.now() - (this.#brokenSince ??= Date.now()) > this.#options.retryFor * 1000;
  }

  hangUp() {
    clearTimeout(this.#timer);
    this.#attempt++;
    this.isReady = false;
    if (!this.#socket) return;
    this.#socket.onmessage = this.#socket.onclose = this.#socket.onerror = () => {};
    this.#socket.close();
    this.#socket = undefined;
  }

  // The service sends heartbeats, so a long silence is a dead connection.
  #expectMessage() {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#broken(), this.#options.timeout * 1000);
  }

  #receive(message) {
    this.#expectMessage();
    if (message.type === "ready") {
      this.isReady = this.#hasConnected = true;
      this.#owner.ready(message);
    } else if (message.type === "error" && message.seq == null && !UNREADABLE.has(message.code)) {
      this.#lastError = message; // the socket is about to be closed, and this is why
    } else {
      this.#owner.message(message);
    }
  }

  #broken({ code, cause, isFresh } = {}) {
    this.hangUp();
    if (code === 1009) this.#lastError = { code: "too_large", detail: "Send less at a time." };
    const renews = code === UNAUTHORIZED && this.#options.renew && !isFresh;
    this.#needsToken ||= renews;
    const isFinal = code === 1000 || code === 1009 || (code >= 4400 && code < 4500 && !renews);
    // A service that never answered is more likely a wrong address than a restart.
    if (isFinal || !(this.#hasConnected || this.#lastError) || this.isOverdue()) {
      const refusal = this.#lastError && new RopeError(this.#lastError);
      const noToken = cause && this.#needsToken && failure("no_token", `No token: ${cause}`, cause);
      return this.#owner.failed(refusal || noToken || unreachable(cause));
    }
    // Pauses grow with the outage, and vary so that senders do not all return at once.
    const pause = Math.min(50 + Date.now() - this.#brokenSince, 2000) * (0.5 + Math.random() / 2);
    this.#timer = setTimeout(() => this.connect(), pause);
  }
}

/** Cut samples into messages within the service's limits. Each has its JSON fields and a count. */
function split(t, x, limits) {
  if (t === undefined || x === undefined) throw failure("invalid_message", "Give both t and x.");
  const most = Math.min(limits.max_batch, MAX_PART);
  const isBatch = isList(t) && isList(x) && t.length === x.length;
  const parts = [];
  const add = (t, x) => {
    const count = isList(t) ? t.length : isList(x?.[0]) ? x.length : 1;
    const json = isBatch && count > most ? null : `"t":${toJson(t)},"x":${toJson(x)}`;
    if (json && fits(json, limits.max_message_bytes - ENVELOPE_BYTES)) {
      return parts.push({ json, count });
    }
    if (!isBatch || count < 2) {
      const limit = `${limits.max_message_bytes} bytes`;
      throw failure("too_large", `This is over ${limit}. Only one stamp a sample can be split.`);
    }
    const size = json ? Math.ceil(count / 2) : most;
    for (let at = 0; at < count; at += size) add(t.slice(at, at + size), x.slice(at, at + size));
  };
  add(t, x);
  // If one part were refused, the others would still be applied.
  if (parts.length > 1 && !isValid(t, x)) {
    const detail = `t and x must be numbers within ±${MAX_MAGNITUDE}, in rows of equal length.`;
    throw failure("invalid_value", detail);
  }
  return parts;
}

const fits = (text, bytes) =>
  3 * text.length <= bytes || new TextEncoder().encode(text).length <= bytes;

function isValid(t, x) {
  const isNumber = (value) => typeof value === "number" && Math.abs(value) <= MAX_MAGNITUDE;
  const isValue = (value) => isNumber(value) || value == null || Number.isNaN(value);
  const width = isList(x[0]) ? x[0].length : undefined;
  const isRow = (row) => isList(row) && row.length === width && Array.from(row).every(isValue);
  return Array.from(t).every(isNumber) && Array.from(x).every(width ? isRow : isValue);
}

/** Make one reply of those to a batch's parts. */
function join(replies) {
  if (replies.length === 1) return replies[0];
  const joined = Object.assign({}, ...replies);
  for (const [name, value] of Object.entries(joined)) {
    if (Array.isArray(value) && name !== "seq_gap") joined[name] = replies.flatMap((r) => r[name]);
  }
  if (joined.stale) joined.stale = replies.reduce((sum, { stale = 0 }) => sum + stale, 0);
  return joined;
}

/** Calls `onCue` at the moment when each cue is due. */
class CueTimer {
  #onCue;
  #clock;
  #seen = [];
  #timers = new Set();

  constructor(onCue, clock) {
    this.#onCue = onCue;
    this.#clock = clock;
  }

  /** `sentAt` is when the samples that brought the cue were sent. */
  add(cue, sentAt) {
    const at = cue.due + (this.#clock ? now() - this.#clock() : this.#offset(cue, sentAt));
    const fire = () => {
      this.#timers.delete(timer);
      if (now() <= at + LATE_SECONDS) this.#onCue(cue);
    };
    const timer = setTimeout(fire, Math.max(0, at - now()) * 1000);
    this.#timers.add(timer);
  }

  stop() {
    for (const timer of this.#timers) clearTimeout(timer);
  }

  // The least delayed of the recent packets is taken to have been sent as its last sample came.
  #offset({ due, ahead }, sentAt) {
    const stamped = due - ahead;
    const isComparable = (each) =>
      each.sentAt >= sentAt - MEMORY_SECONDS && each.stamped <= stamped + LATE_SECONDS;
    this.#seen = [...this.#seen.filter(isComparable), { sentAt, stamped }].slice(-MAX_DELAYS);
    return Math.min(...this.#seen.map((each) => each.sentAt - each.stamped));
  }
}

/** Feeds one session. After a break it reconnects, and sends again what the service lacks. */
export class Stream {
  #link;
  #limits;
  #onEvent;
  #cues;
  #sentAt; // of the message that the latest reply answers
  #maxKept;
  #kept = new Map(); // seq → message, until it is both answered and durable
  #seq; // of the newest message; undefined before the first connection
  #sent = 0; // on this connection
  #unanswered = 0; // samples sent on this connection
  #answered = 0;
  #repeating = false; // whether the latest reply had come before
  #flushes = []; // callers that wait until a `seq` is durable
  #isFlushing = false;
  #storeTimer;
  #closing;
  #ended;
  #lost; // the error that ended it with samples still kept

  /** `url` is a session's `stream_url` or a token's `url`. Times are in seconds. */
  static open(url, { onEvent, onCue, clock, maxKept = 2000, fields, latest, ...options } = {}) {
    const stream = new Stream();
    const opening = {};
    stream.#onEvent = onEvent;
    stream.#cues = onCue && new CueTimer(onCue, clock);
    stream.#maxKept = maxKept;
    stream.#link = new Link(withQuery(url, { fields: fields?.join(), latest }), options, {
      ready: (message) => (stream.#resume(message), opening.resolve(stream)),
      message: (message) => stream.#receive(message),
      failed: (error) => (stream.#end(error), opening.reject(error)),
    });
    return new Promise((resolve, reject) => {
      Object.assign(opening, { resolve, reject });
      stream.#link.connect();
    });
  }

  /** Send one sample or a batch. Resolves to its reply; there is no need to wait for that. */
  async send(t, x) {
    this.#checkRoom();
    return join(await Promise.all(split(t, x, this.#limits).map((part) => this.#queue(part))));
  }

  /** Say that phase zero belongs at a recent stamp, up to which samples have been sent. */
  async mark(t) {
    this.#checkRoom();
    if (!Number.isFinite(t)) throw failure("invalid_value", "A mark is one stamp.");
    await this.#queue({ json: `"type":"mark","t":${t}`, count: 1 });
  }

  /** Say that the recording has ended. Resolves to its final count, once that is durable. */
  async finish() {
    this.#checkRoom();
    const ending = this.#queue({ json: '"type":"end"', count: 1 });
    return (await Promise.all([ending, this.flush()]))[0];
  }

  /** Wait until everything sent is answered and would survive a crash of the service. */
  flush() {
    return new Promise((resolve, reject) => {
      if (this.#lost) throw this.#lost;
      if (!this.#kept.size) return resolve();
      this.#flushes.push({ seq: this.#seq, resolve, reject });
      this.#pump();
    });
  }

  /** Flush, then close the socket. Rejects if any sample may not have been saved. */
  close() {
    return (this.#closing ??= this.flush().finally(() => this.#end(closedError())));
  }

  #checkRoom() {
    if (this.#ended || this.#closing) throw this.#ended ?? closedError();
    if (this.#kept.size >= this.#maxKept) throw failure("buffer_full", "Too many messages wait.");
  }

  #queue(part) {
    return new Promise((resolve, reject) => {
      this.#kept.set(++this.#seq, { ...part, sentAt: now(), resolve, reject });
      this.#pump();
    });
  }

  // Only as much is on its way as the service keeps replies for, in case the socket breaks.
  #pump() {
    if (!this.#link.isReady) return;
    while (this.#sent < this.#seq) {
      const message = this.#kept.get(this.#sent + 1);
      const samples = this.#unanswered + (message?.count ?? 0);
      if (this.#unanswered && samples * REPLY_BYTES > this.#limits.max_replay_bytes) break;
      this.#sent++;
      this.#unanswered = samples;
      if (message) this.#link.send(`{"seq":${this.#sent},"ack":${this.#answered},${message.json}}`);
    }
    const isWanted = this.#flushes.length || this.#kept.size > this.#maxKept / 2;
    if (isWanted && !this.#isFlushing) {
      this.#isFlushing = true;
      this.#link.send('{"type":"flush"}');
    }
  }

  #resume({ last_seq: last, limits }) {
    if (this.#seq === undefined) this.#seq = this.#answered = last;
    if (last > this.#seq) {
      return this.#end(failure("taken_over", "Another sender has fed this session."));
    }
    clearTimeout(this.#storeTimer);
    this.#limits = limits;
    // An unanswered message goes again even if it was applied: that fetches its reply.
    this.#sent = Math.min(last, this.#answered);
    this.#unanswered = 0;
    this.#isFlushing = false;
    if (!this.#kept.size || this.#answered === this.#seq) this.#link.recovered();
    this.#pump();
  }

  #receive(message) {
    const { type } = message;
    if (REPLIES.has(type)) this.#answer(message);
    else if (type === "durable") this.#checkpoint(message.durable_seq);
    else if (this.#repeating) return;
    else if (type === "cue" && this.#cues) this.#cues.add(message, this.#sentAt);
    else if (EVENTS.has(type)) this.#onEvent?.(message);
  }

  #answer(reply) {
    const seq = reply.seq ?? [...this.#kept.keys()].find((each) => each > this.#answered) ?? 0;
    const message = this.#kept.get(seq);
    this.#sentAt = message?.sentAt;
    this.#repeating = seq <= this.#answered;
    this.#answered = Math.max(this.#answered, seq);
    this.#unanswered = seq === this.#sent ? 0 : this.#unanswered - (message?.count ?? 0);
    if (!this.#repeating) this.#link.recovered();
    if (reply.type !== "error") message?.resolve(reply);
    else if (this.#kept.delete(seq)) message.reject(new RopeError(reply));
    this.#forget(reply.durable_seq ?? 0);
    this.#pump();
  }

  #checkpoint(durable) {
    const before = this.#kept.size;
    this.#forget(durable);
    const isStuck = before > 0 && this.#kept.size === before;
    if (!isStuck) this.#link.recovered();
    else if (this.#flushes.length && this.#link.isOverdue()) return this.#end(unreachable());
    const askAgain = () => ((this.#isFlushing = false), this.#pump());
    if (isStuck) this.#storeTimer = setTimeout(askAgain, STORE_PAUSE_MS);
    else askAgain();
  }

  #forget(durable) {
    for (const seq of this.#kept.keys()) {
      if (seq > Math.min(durable, this.#answered)) break;
      this.#kept.delete(seq);
    }
    const [oldest = Infinity] = this.#kept.keys();
    while (this.#flushes[0]?.seq < oldest) this.#flushes.shift().resolve();
  }

  #end(error) {
    this.#link.hangUp();
    clearTimeout(this.#storeTimer);
    this.#cues?.stop();
    this.#ended ??= error;
    if (this.#kept.size) this.#lost = error;
    for (const { reject } of [...this.#kept.values(), ...this.#flushes.splice(0)]) reject(error);
    this.#kept.clear();
  }
}

/** The messages of a read-only socket, as an async iterable. It reconnects by itself. */
export class Watcher {
  #link;
  #unread = [];
  #isPaused = false;
  #isClosed = false;
  #error;
  #readers = [];

  /** `url` is a `watch_url`, a watch token's `url`, or that of `/v1/events`. */
  static open(url, { query, ...options } = {}) {
    const watcher = new Watcher();
    const opening = {};
    watcher.#link = new Link(withQuery(url, query), options, {
      ready: (message) => (watcher.#remember(message), opening.resolve(watcher)),
      message: (message) => watcher.#receive(message),
      failed: (error) => ((watcher.#error = error), watcher.#wake(), opening.reject(error)),
    });
    return new Promise((resolve, reject) => {
      Object.assign(opening, { resolve, reject });
      watcher.#link.connect();
    });
  }

  close() {
    this.#isClosed = true;
    this.#link.hangUp();
    this.#wake();
  }

  async *[Symbol.asyncIterator]() {
    try {
      while (!this.#isClosed) {
        if (this.#unread.length) yield this.#unread.shift();
        else if (this.#error) throw this.#error;
        else await this.#more();
      }
    } finally {
      this.close();
    }
  }

  #more() {
    if (this.#isPaused) this.#link.connect();
    this.#isPaused = false;
    return new Promise((resolve) => this.#readers.push(resolve));
  }

  #wake() {
    for (const resolve of this.#readers.splice(0)) resolve();
  }

  #remember({ cursor }) {
    if (cursor) this.#link.set("cursor", cursor);
  }

  #receive(message) {
    this.#link.recovered();
    this.#remember(message);
    if (message.type === "heartbeat") return;
    // A websocket cannot be made to wait, so hang up until the reader has caught up.
    this.#isPaused = this.#unread.push(message) >= MAX_UNREAD;
    if (this.#isPaused) this.#link.hangUp();
    this.#wake();
  }
}

function pathOf(kind, id, ...rest) {
  if (typeof id !== "string" || /^\.*$/.test(id)) {
    throw failure("invalid_value", `Expected an id, such as ${kind}.id, not ${id}.`);
  }
  return [`${kind}s`, encodeURIComponent(id), ...rest].join("/");
}

/** The REST routes, and the way to the sockets. Bodies and results have the routes' own fields. */
export class Client {
  #url;
  #options;
  #token;

  /** `token` is an API key, a token, or a function that fetches one. Keep keys out of browsers. */
  constructor(url, options = {}) {
    this.#url = `${String(url).replace(/\/$/, "")}/v1/`;
    this.#options = options;
    if (typeof options.token !== "function") this.#token = options.token;
  }

  createSession = async (settings) => this.#json("POST", "sessions", settings);
  session = async (id) => this.#get(pathOf("session", id));
  sessions = (filter) => this.#list("sessions", filtering(filter));
  updateSession = async (id, changes) => this.#json("PATCH", pathOf("session", id), changes);
  deleteSession = async (id) => this.#json("DELETE", pathOf("session", id));
  postSamples = async (id, message) => this.#json("POST", pathOf("session", id, "samples"), message);
  finishSession = async (id) => this.#json("POST", pathOf("session", id, "end"), {});
  markSession = async (id, t) => this.#json("POST", pathOf("session", id, "marks"), { t });
  sessionCurves = async (id) => this.#get(pathOf("session", id, "curves"));

  createBaseline = async (body) => this.#json("POST", "baselines", body);
  baseline = async (id) => this.#get(pathOf("baseline", id));
  baselines = (filter) => this.#list("baselines", filter);
  updateBaseline = async (id, changes) => this.#json("PATCH", pathOf("baseline", id), changes);
  baselineSessions = (id) => this.#list(pathOf("baseline", id, "sessions"));
  deleteBaseline = async (id) => this.#json("DELETE", pathOf("baseline", id));

  createGroup = async (settings = {}) => this.#json("POST", "groups", settings);
  group = async (id) => this.#get(pathOf("group", id));
  groups = (filter) => this.#list("groups", filtering(filter));
  updateGroup = async (id, changes) => this.#json("PATCH", pathOf("group", id), changes);
  deleteGroup = async (id) => this.#json("DELETE", pathOf("group", id));

  createToken = async (body) => this.#json("POST", "tokens", body);
  withdrawToken = async (token) => this.#json("POST", "tokens/withdraw", { token });
  createInvite = async (body) => this.#json("POST", "invites", body);
  joinGroup = async (id, body) => this.#json("POST", pathOf("group", id, "join"), body);
  tetherGroup = async (id, body) => this.#json("POST", pathOf("group", id, "baseline"), body);

  sessionEvents = (id, query) => this.#list(pathOf("session", id, "events"), query);
  sessionSets = async (id, query) => (await this.#get(pathOf("session", id, "sets"), query)).items;
  cyclesCsv = async (id, query) => this.#csv(pathOf("session", id, "cycles.csv"), query);
  groupHistory = async (id, query) => this.#get(pathOf("group", id, "history"), query);
  groupHistoryCsv = async (id, query) => this.#csv(pathOf("group", id, "history.csv"), query);

  stream = async (id, options) =>
    Stream.open(this.#socketUrl(pathOf("session", id, "stream")), { ...this.#options, ...options });
  watchSession = async (id, query) => this.#watch(pathOf("session", id, "watch"), query);
  watchGroup = async (id, query) => this.#watch(pathOf("group", id, "watch"), query);
  watchEvents = async (query) => this.#watch("events", query);

  #socketUrl(path) {
    return this.#url.replace(/^http/, "ws") + path;
  }

  #watch(path, query) {
    return Watcher.open(this.#socketUrl(path), { ...this.#options, query });
  }

  async *#list(path, query) {
    let cursor;
    do {
      const page = await this.#get(path, { ...query, cursor });
      yield* page.items;
      cursor = page.next;
    } while (cursor);
  }

  #get(path, query) {
    return this.#json("GET", path, undefined, query);
  }

  #csv(path, query) {
    return this.#text("GET", path, undefined, query);
  }

  async #json(...request) {
    const text = await this.#text(...request);
    return text ? JSON.parse(text) : undefined;
  }

  async #text(method, path, body, query) {
    const { token: renew, timeout = 45 } = this.#options;
    const isFresh = typeof renew === "function" && !this.#token;
    const token = isFresh ? (this.#token = await renew()) : this.#token;
    const url = withQuery(this.#url + path, query);
    const request = {
      method,
      headers: {
        ...(body && { "Content-Type": "application/json" }),
        ...(token && { Authorization: `Bearer ${token}` }),
      },
      body: toJson(body),
      signal: AbortSignal.timeout(timeout * 1000),
    };
    const [{ ok, status, headers }, text] = await fetch(url, request)
      .then(async (response) => [response, await response.text()])
      .catch((cause) => Promise.reject(unreachable(cause)));
    if (ok) return text;
    if (status === 401 && typeof renew === "function" && !isFresh) {
      this.#token = undefined;
      return this.#text(method, path, body, query);
    }
    const isProblem = headers.get("Content-Type")?.includes("problem+json");
    const code = status >= 500 ? "unreachable" : "unexpected_answer";
    throw new RopeError(isProblem ? JSON.parse(text) : { code, status, detail: `HTTP ${status}` });
  }
}

function filtering({ metadata = {}, ...query } = {}) {
  return { ...query, metadata: Object.entries(metadata).map((pair) => pair.join(":")) };
}

/** Start a session. A key belongs on a backend: give a browser a token's `url` instead. */
export async function createSession(url, settings, key) {
  return new Client(url, { token: key }).createSession(settings);
}
