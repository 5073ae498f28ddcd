import type * as wire from "./models.mjs";

export type * from "./models.mjs";

/** A refusal by the service, or one of the client's own codes, such as `unreachable`. */
export class RopeError extends Error {
  constructor(problem: { code: string; detail: string; field?: string; status?: number });
  code: string;
  field?: string;
  /** The HTTP status, for REST calls. */
  status?: number;
}

export interface ConnectionOptions {
  /** A key or token, or a function that fetches a token: at first, and when one is refused. */
  token?: string | (() => string | Promise<string>);
  /** Seconds for which a broken socket is opened again. Default: 60. */
  retryFor?: number;
  /** Seconds of silence after which a connection counts as broken. Default: 45. */
  timeout?: number;
  /** A WebSocket class to use in place of the global one. */
  WebSocket?: new (url: URL) => unknown;
}

export type StreamEvent = wire.StatusChange | wire.Cycle | wire.Cue;
export type SessionUpdate = wire.SessionState | wire.Signal | StreamEvent;
export type StoredEvent = wire.CycleEvent | wire.StatusEvent | wire.ConnectionEvent;
export type Field = "t" | "phase" | "cycle" | "period" | "confidence" | "uncertainty" | "status";

export interface StreamOptions<Latest extends boolean = false> extends ConnectionOptions {
  onEvent?: (event: StreamEvent) => void;
  /** Called at the moment when each of the session's `cues` is due. Else `onEvent` gets them. */
  onCue?: (cue: wire.Cue) => void;
  /**
   * The present, in seconds on the clock that stamps the samples. Without it, packets are taken
   * to be sent as soon as their last sample came.
   */
  clock?: () => number;
  /** Messages kept for sending again, after which `send` rejects. Default: 2000. */
  maxKept?: number;
  /** Replies hold only these. */
  fields?: readonly Field[];
  /** Replies describe only the last sample, as numbers. */
  latest?: Latest;
}

type Values = ArrayLike<number | null>;

/** Feeds one session. After a break it reconnects, and sends again what the service lacks. */
export class Stream<Latest extends boolean = false> {
  private constructor();
  /** `url` is a session's `stream_url` or a token's `url`. */
  static open<Latest extends boolean = false>(
    url: string | URL,
    options?: StreamOptions<Latest>,
  ): Promise<Stream<Latest>>;
  /** One sample. */
  send(t: number, x: number | null | Values): Promise<wire.Phase>;
  /** A batch of any length, or a packet with one stamp. */
  send(
    t: number | ArrayLike<number>,
    x: Values | readonly Values[],
  ): Promise<Latest extends true ? wire.Phase : wire.Phases>;
  /** Say that phase zero belongs at a recent stamp, up to which samples have been sent. */
  mark(t: number): Promise<void>;
  /** Say that the recording has ended. Resolves to its final count, once that is durable. */
  finish(): Promise<wire.Ended>;
  /** Wait until everything sent is answered and would survive a crash of the service. */
  flush(): Promise<void>;
  /** Flush, then close the socket. Rejects if any sample may not have been saved. */
  close(): Promise<void>;
}

/** The messages of a read-only socket. It reconnects by itself; leaving the loop closes it. */
export class Watcher<Message> implements AsyncIterable<Message> {
  private constructor();
  /** `url` is a `watch_url`, a watch token's `url`, or that of `/v1/events`. */
  static open<Message = SessionUpdate | wire.GroupReport>(
    url: string | URL,
    options?: ConnectionOptions & { query?: Record<string, unknown> },
  ): Promise<Watcher<Message>>;
  close(): void;
  [Symbol.asyncIterator](): AsyncGenerator<Message, void>;
}

export interface Filter {
  name?: string;
  /** Any part of the name, in any case. */
  search?: string;
  metadata?: Record<string, string>;
}

/** The server's time. A number is Unix seconds. */
export interface Span {
  since?: Date | string | number;
  until?: Date | string | number;
}

type EventTypes = { type?: StoredEvent["type"] | readonly StoredEvent["type"][] };
type Sampling = Span & { step?: number; pairs?: boolean };

/** The REST routes, and the way to the sockets. */
export class Client {
  constructor(url: string | URL, options?: ConnectionOptions);

  createSession(settings: wire.SessionCreate): Promise<wire.SessionView>;
  session(id: string): Promise<wire.SessionView>;
  sessions(filter?: Filter): AsyncGenerator<wire.SessionView, void>;
  updateSession(id: string, changes: wire.SessionPatch): Promise<wire.PatchedSession>;
  deleteSession(id: string): Promise<void>;
  postSamples(id: string, message: object): Promise<wire.PhaseOverHttp | wire.PhasesOverHttp>;
  finishSession(id: string): Promise<wire.EndedOverHttp>;
  markSession(id: string, t: number): Promise<wire.Marked>;
  sessionCurves(id: string): Promise<wire.Curves>;

  createBaseline(
    body: wire.BaselineFromPositions | wire.BaselineFromSession,
  ): Promise<wire.BaselineView>;
  baseline(id: string): Promise<wire.BaselineView>;
  baselines(filter?: Pick<Filter, "search">): AsyncGenerator<wire.BaselineSummary, void>;
  updateBaseline(id: string, changes: { name: string | null }): Promise<wire.BaselineView>;
  baselineSessions(id: string): AsyncGenerator<wire.SessionView, void>;
  deleteBaseline(id: string): Promise<void>;

  createGroup(settings?: wire.GroupCreate): Promise<wire.GroupView>;
  group(id: string): Promise<wire.GroupDetail>;
  groups(filter?: Filter & { member?: string }): AsyncGenerator<wire.GroupView, void>;
  updateGroup(id: string, changes: wire.GroupPatch): Promise<wire.GroupView>;
  deleteGroup(id: string): Promise<void>;

  createToken(body: wire.TokenCreate): Promise<wire.TokenView>;
  withdrawToken(token: string): Promise<void>;
  createInvite(body: wire.InviteCreate): Promise<wire.InviteView>;
  joinGroup(id: string, body: wire.Join): Promise<wire.Joined>;
  tetherGroup(id: string, body: wire.GroupBaseline): Promise<wire.GroupTethered>;

  sessionEvents(
    id: string,
    query?: Span & EventTypes & { order?: "asc" | "desc"; limit?: number },
  ): AsyncGenerator<StoredEvent, void>;
  sessionSets(id: string, query?: Span & { gap?: number }): Promise<wire.CycleSet[]>;
  cyclesCsv(id: string, query?: Span): Promise<string>;
  groupHistory(id: string, query?: Sampling & { rows?: number }): Promise<wire.GroupHistory>;
  groupHistoryCsv(id: string, query?: Sampling & { labels?: "name" | "id" }): Promise<string>;

  stream<Latest extends boolean = false>(
    id: string,
    options?: StreamOptions<Latest>,
  ): Promise<Stream<Latest>>;
  watchSession(id: string, query?: { rate?: number }): Promise<Watcher<SessionUpdate>>;
  watchGroup(
    id: string,
    query?: { rate?: number; pairs?: boolean; ratio?: readonly string[] },
  ): Promise<Watcher<wire.GroupReport>>;
  watchEvents(
    query?: EventTypes & { cursor?: string },
  ): Promise<Watcher<StoredEvent | wire.Dropped>>;
}

/** Start a session. A key belongs on a backend: give a browser a token's `url` instead. */
export function createSession(
  url: string,
  settings: wire.SessionCreate,
  key?: string,
): Promise<wire.SessionView>;
