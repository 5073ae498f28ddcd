// One recording's messages, kept in the browser until the service has saved them.
import { keys, read, write } from "./database.js";

const MAX_SAMPLES = 108_000; // half an hour at 60 Hz; then the oldest go
const LOCK_MS = 1000; // for the page before a reload to let go

/** Resolves to a function that unlocks, or to null if another tab is sending this outbox. */
function lock(id) {
  return new Promise((resolve) =>
    navigator.locks
      .request(`rope-${id}`, { signal: AbortSignal.timeout(LOCK_MS) }, () => new Promise(resolve))
      .catch(() => resolve(null)),
  );
}

export class Outbox {
  /** False while the browser refuses to keep it, so that a reload would lose it. */
  persistent = true;
  #header;
  #unlock;

  constructor(header, messages, unlock) {
    this.#header = header;
    this.#unlock = unlock;
    /** Oldest first, each { number, t, x, seconds }. Numbers count from 1. */
    this.messages = messages;
  }

  /** `session` is what GET /v1/invites/self says of `token`. */
  static async create(session, token) {
    const id = crypto.randomUUID();
    return new Outbox(
      { id, session, token, count: 0, answered: 0, base: null },
      [],
      await lock(id),
    );
  }

  /** Yields those that a page left behind when it was closed or reloaded. */
  static async *leftBehind() {
    const stored = await read((store) => store.getAllKeys());
    for (const id of new Set(stored.map(([id]) => id))) {
      const unlock = await lock(id);
      const [header, ...messages] = unlock ? await read((store) => store.getAll(keys(id))) : [];
      if (header) yield new Outbox(header, messages, unlock);
      else unlock?.();
    }
  }

  get session() {
    return this.#header.session;
  }

  get token() {
    return this.#header.token;
  }

  /** The newest message's number. */
  get count() {
    return this.#header.count;
  }

  /** A message's `seq` is its number plus this. Null until the service has been reached. */
  get base() {
    return this.#header.base;
  }

  set base(base) {
    this.#header.base = base;
    this.#save();
  }

  /** The number of the newest message that the service has answered. */
  get answered() {
    return this.#header.answered;
  }

  set answered(number) {
    this.#header.answered = number; // it is stored with the next change
  }

  /** Add a message. Returns those that had to go to make room. */
  add(message) {
    const numbered = { ...message, number: ++this.#header.count };
    this.messages.push(numbered);
    this.#save((store) => store.put(numbered, [this.#header.id, numbered.number]));
    let excess = this.messages.reduce((sum, { t }) => sum + t.length, -MAX_SAMPLES);
    if (excess <= 0) return [];
    return this.forget(this.messages.find(({ t }) => (excess -= t.length) <= 0).number);
  }

  /** Remove the messages up to this number, and return them. */
  forget(last) {
    const gone = this.messages.splice(0, this.messages.findLastIndex((m) => m.number <= last) + 1);
    if (gone.length) this.#save((store) => store.delete(keys(this.#header.id, 1, last)));
    return gone;
  }

  async discard() {
    await write((store) => store.delete(keys(this.#header.id)));
    this.#unlock?.();
  }

  async #save(change) {
    this.persistent = await write((store) => {
      store.put(this.#header, [this.#header.id, 0]);
      change?.(store);
    });
  }
}
