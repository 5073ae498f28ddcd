// Generated from openapi/ by scripts/generate_clients.py. Do not edit.

export interface BaselineSummary {
  id: string;
  name: string | null;
  created_at: string;
  points: number;
  channels: number;
}

export interface FrameAxes {
  /** d × d, with orthonormal rows. */
  axes: Array<Array<number>>;
}

export interface ConnectionEvent {
  /** The session's id. */
  session: string;
  /** The event's place in its session's history: 1, 2, 3, ... */
  number: number;
  /** The server's time. */
  at: string;
  /** Only on `/v1/events`: connect with it to resume after this. */
  cursor?: string | null;
  type: "connection";
  state: "opened" | "closed" | "idle" | "resumed" | "ended";
  /** Why a socket was closed, if the server closed it. */
  reason: string | null;
  /** Completed cycles at that time. */
  cycle: number;
  /** When the last samples had arrived. */
  heard_at: string | null;
}

export interface Cue {
  type: "cue";
  /** Of the latest sample. */
  t: number;
  phase: number;
  /** Completed cycles by then; phase 0 completes one. */
  cycle: number;
  /** Seconds on the sender's clock, whatever its `time_unit`. */
  due: number;
  /** Seconds from `t` to `due`: `cue_ahead` or more. */
  ahead: number;
  /** Seconds; the error is within it nine times in ten. */
  uncertainty: number;
}

export interface Curves {
  channels: Array<number>;
  /** How many were averaged. */
  cycles: number;
  /** Of the time from a cycle's start to its end. */
  percent: Array<number>;
  /** One row a point, one column a channel. */
  mean: Array<Array<number | null>>;
  sd: Array<Array<number | null>>;
}

export interface Cycle {
  type: "cycle";
  /** Of the sample at which it was counted. */
  t: number;
  cycle: number;
  /** Seconds. */
  duration: number | null;
  /** How like the learned loop it was, in [0, 1]. */
  match: number | null;
  /** How like the baseline it was, in [0, 1]; `null` without one. */
  fit?: number | null;
  /** Seconds on the sender's clock, whatever its `time_unit`. */
  start?: number | null;
  /** A rest belongs to neither cycle. */
  end?: number | null;
  /** When the body was farthest from where it began. */
  turn?: number | null;
  /** Seconds for which it stood still. */
  hold?: number | null;
  /** 1 is the baseline's size or, with none, the learned loop's. */
  size?: number | null;
  /** The least value of each `measured` channel. */
  low?: Array<number | null> | null;
  /** The greatest. */
  high?: Array<number | null> | null;
  /** False if it was early, late, of another shape or partly unseen. */
  regular?: boolean | null;
  /** The name, or else the id, of the one of `baseline_ids` it was. */
  movement?: string | null;
}

export interface CycleSet {
  /** Seconds on the sender's clock. */
  start: number;
  end: number;
  /** The server's time. */
  started_at: string;
  ended_at: string;
  first_cycle: number;
  count: number;
  /** The mean duration, in seconds. */
  period: number | null;
  /** Cycles a minute. */
  rate: number | null;
  /** Standard deviation of durations ÷ their mean. */
  variability: number | null;
  /** The mean of the cycles' `match`. */
  match: number | null;
  /** The mean of the cycles' `fit`. */
  fit: number | null;
  movement?: string | null;
  /** The mean of the cycles' `size`. */
  size?: number | null;
  /** Mean seconds from start to turn. */
  time_out?: number | null;
  /** The mean of the cycles' `hold`. */
  hold?: number | null;
  /** Mean seconds from turn to end, less the hold. */
  time_back?: number | null;
  /** Those that were measured. */
  channels?: Array<number>;
  /** The mean of `high` less `low`, for each. */
  range?: Array<number | null>;
  range_change?: Array<number | null>;
  size_change?: number | null;
  tempo_change?: number | null;
  /** Seconds: the standard deviation of the regular cycles' lengths. */
  sdnn?: number | null;
  /** Seconds: the root mean square of their successive differences. */
  rmssd?: number | null;
  /** Cycles that were not regular, so not in those. */
  left_out?: number;
}

export interface Dropped {
  type: "dropped";
  /** Whose events they were, if that is known. */
  session: string | null;
  /** How many, if that is known. */
  count: number | null;
  detail: string;
  cursor: string;
}

export interface Ended {
  /** Present if the message had one. */
  seq?: number | null;
  /** With `seq`: messages up to this one may be forgotten. */
  durable_seq?: number | null;
  /** The first and last `seq` skipped just before this message. */
  seq_gap?: [number, number] | null;
  /** This is an earlier reply, sent again. */
  duplicate?: boolean;
  type: "ended";
  /** The last sample's stamp; `null` if there was none. */
  t: number | null;
  /** The final count. */
  cycle: number;
  status: "listening" | "tracking" | "lost";
}

export interface StatusChange {
  type: "status";
  t: number;
  status: "listening" | "tracking" | "lost";
  /** Why there is no phase; `null` while tracking. */
  reason: string | null;
  /** The reason in words, with the likely fix. */
  detail: string | null;
  /** On `tracking`: phase zero is not where it was before. */
  zero_moved?: boolean;
}

export interface MemberHistory {
  id: string;
  name: string | null;
  /** From 0. It stays the same when others leave, so it can pick a colour. */
  number?: number;
  /** Radians. */
  phase: Array<number | null>;
  /** Radians ahead of `mean_phase`, from −π to π. */
  lag: Array<number | null>;
  /** `lag` in milliseconds. */
  lag_ms?: Array<number | null>;
}

export interface PairHistory {
  a: string;
  b: string;
  /** The phase-locking value over the window that ends at `t`. */
  plv: Array<number | null>;
  /** The mean of a's phase less b's over that window. */
  lag: Array<number | null>;
  /** `lag` in milliseconds. */
  lag_ms?: Array<number | null>;
}

export interface GroupTethered {
  baseline_id: string;
  tethered: Array<string>;
  /** Members that could not be tethered, and why. */
  skipped: Record<string, string>;
}

export interface GroupCreate {
  /** Session ids. */
  members?: Array<string>;
  name?: string | null;
  /** Your own labels. Lists can be filtered by them. */
  metadata?: Record<string, string>;
  /** `shared` if all members' stamps come from one clock. */
  clock?: "separate" | "shared";
  /** Seconds over which locking is measured. */
  window?: number;
  /** Seconds without a sample that mean silent. */
  silence?: number;
}

export interface InviteView {
  token: string;
  scope: "feed" | "join" | "watch";
  expires_at: string;
  /** The page to open. The token is in the fragment. */
  url: string;
  /** `url` as a QR code: an SVG image in a `data:` URL. */
  qr: string;
  /** For scope `feed`: the app's push URL. Turn on Standardise Units & Frames. */
  sensor_logger_url: string | null;
  /** Why the link will not work on a phone, if so. */
  warning: string | null;
}

export interface Joined {
  session_id: string;
  /** Of scope `feed`, for the new session. */
  token: string;
  expires_at: string;
  stream_url: string;
  sensor_logger_url: string;
}

export interface Marked {
  /** Present if the message had one. */
  seq?: number | null;
  /** With `seq`: messages up to this one may be forgotten. */
  durable_seq?: number | null;
  /** The first and last `seq` skipped just before this message. */
  seq_gap?: [number, number] | null;
  /** This is an earlier reply, sent again. */
  duplicate?: boolean;
  type: "marked";
  t: number;
}

export interface FramePoints {
  /** Three body markers in 3-D. */
  points: Array<Array<number>>;
}

export interface Alignment {
  /** How well the learned loop fits the baseline, in [0, 1]. */
  fit: number;
  verdict: "aligned" | "ambiguous" | "mismatch";
  /** A likely cause of a poor fit. */
  hint?: string | null;
}

export interface Phase {
  /** Present if the message had one. */
  seq?: number | null;
  /** With `seq`: messages up to this one may be forgotten. */
  durable_seq?: number | null;
  /** The first and last `seq` skipped just before this message. */
  seq_gap?: [number, number] | null;
  /** This is an earlier reply, sent again. */
  duplicate?: boolean;
  type: "phase";
  /** Samples here that were too old to be used. */
  stale?: number;
  /** Fields of the message that are not used; each is named once. */
  ignored?: Array<string>;
  /** With `ignored`: how to send several axes. */
  hint?: string | null;
  /** How many `cue` messages follow, with `events` on. */
  cues?: number;
  t: number;
  /** Radians, in [0, 2π). */
  phase: number | null;
  /** Completed cycles. */
  cycle: number;
  /** Seconds. */
  period: number | null;
  /** In [0, 1]. */
  confidence: number;
  /** Radians; the phase's error is within it nine times in ten. */
  uncertainty?: number | null;
  status: "listening" | "tracking" | "lost";
}

export interface Phases {
  /** Present if the message had one. */
  seq?: number | null;
  /** With `seq`: messages up to this one may be forgotten. */
  durable_seq?: number | null;
  /** The first and last `seq` skipped just before this message. */
  seq_gap?: [number, number] | null;
  /** This is an earlier reply, sent again. */
  duplicate?: boolean;
  type: "phase";
  /** Samples here that were too old to be used. */
  stale?: number;
  /** Fields of the message that are not used; each is named once. */
  ignored?: Array<string>;
  /** With `ignored`: how to send several axes. */
  hint?: string | null;
  /** How many `cue` messages follow, with `events` on. */
  cues?: number;
  t: Array<number>;
  phase: Array<number | null>;
  cycle: Array<number>;
  period: Array<number | null>;
  confidence: Array<number>;
  uncertainty?: Array<number | null>;
  status: Array<"listening" | "tracking" | "lost">;
}

export interface Signal {
  type: "signal";
  /** Seconds on the sender's clock. */
  t: Array<number>;
  /** One row a sample; the first 16 channels. */
  x: Array<Array<number | null>>;
  phase: Array<number | null>;
  cycle: number;
  period: number | null;
  confidence: number;
  uncertainty?: number | null;
  status: "listening" | "tracking" | "lost";
}

export interface TokenView {
  /** Send as `?token=` or as a bearer credential. */
  token: string;
  scope: "watch" | "stream";
  expires_at: string;
  /** The socket's address, with the token in it. */
  url: string;
}

export interface BaselineFromSession {
  /** A tracking session, whose learned loop is captured. */
  session_id: string;
  /** Keep the session's zero, use the main peak, or use this phase, in radians. */
  zero?: "current" | "peak" | number;
  name?: string | null;
}

export interface GroupBaseline {
  /** A tracking member, whose learned loop is captured. */
  session_id: string;
  zero?: "current" | "peak";
}

export interface GroupPatch {
  members?: Array<string> | null;
  /** Session ids. */
  add?: Array<string>;
  /** Session ids. */
  remove?: Array<string>;
  name?: string | null;
  metadata?: Record<string, string> | null;
  clock?: "separate" | "shared" | null;
  window?: number | null;
  silence?: number | null;
}

export interface InviteCreate {
  session_id?: string | null;
  group_id?: string | null;
  /** Default: `feed` for a session, `join` for a group. */
  scope?: "feed" | "join" | "watch" | null;
  /** Seconds. */
  expires_in?: number;
  /** For the sessions of those who join. Default: 4. */
  tau_max?: number | null;
  /** Likewise. */
  tau_min?: number | null;
  /** Likewise, unless the group's phones already use another. */
  baseline_id?: string | null;
}

export interface Join {
  /** Shown to others. */
  name: string;
  /** From an earlier join of this group, even if it has expired: to come back as the same member. */
  previous_token?: string | null;
}

export interface TokenCreate {
  session_id?: string | null;
  group_id?: string | null;
  /** `stream` may also watch; on a group it covers the members. */
  scope?: "watch" | "stream";
  /** Seconds. */
  expires_in?: number;
}

export interface Pairs {
  /** Phase-locking values, in [0, 1]. */
  plv: Array<Array<number | null>>;
  /** Mean of the row's phase less the column's. */
  lag: Array<Array<number | null>>;
  /** `lag` in milliseconds, at the pair's mean frequency. */
  lag_ms?: Array<Array<number | null>>;
}

export interface Ratio {
  a: string;
  b: string;
  n: number;
  m: number;
  plv: number | null;
  /** The mean of m·a − n·b, in radians. */
  lag: number | null;
  /** Milliseconds by which a is ahead. */
  lag_ms?: number | null;
}

export interface MemberClock {
  /** Seconds. */
  offset: number | null;
  /** Seconds a second. */
  drift: number | null;
  /** Seconds; `null` for the first few. */
  uncertainty: number | null;
}

export interface BaselineView extends BaselineSummary {
  positions: Array<Array<number>>;
  frame: FrameAxes | null;
  /** Seconds, if given or captured. */
  period?: number | null;
}

export interface CycleEvent extends Cycle {
  /** The session's id. */
  session: string;
  /** The event's place in its session's history: 1, 2, 3, ... */
  number: number;
  /** The server's time. */
  at: string;
  /** Only on `/v1/events`: connect with it to resume after this. */
  cursor?: string | null;
}

export interface EndedOverHttp extends Ended {
  /** What a socket would send after this reply; absent if nothing. */
  events?: Array<StatusChange | Cycle | Cue>;
}

export interface StatusEvent extends StatusChange {
  /** The session's id. */
  session: string;
  /** The event's place in its session's history: 1, 2, 3, ... */
  number: number;
  /** The server's time. */
  at: string;
  /** Only on `/v1/events`: connect with it to resume after this. */
  cursor?: string | null;
}

export interface GroupHistory {
  clock: "separate" | "shared";
  /** Seconds between rows. Times with no phase at all have no row. */
  step: number;
  /** Unix time, or seconds on the shared clock. */
  t: Array<number>;
  order: Array<number | null>;
  mean_phase: Array<number | null>;
  lags_meaningful: Array<boolean>;
  /** As in a live report. */
  half_cycle_ambiguous?: Array<boolean>;
  members: Array<MemberHistory>;
  pairs: Array<PairHistory>;
}

export interface GroupView extends GroupCreate {
  id: string;
  created_at: string;
  watch_url: string;
}

export interface BaselineFromPositions {
  /** One loop; its first row is phase zero. */
  positions: Array<Array<number>> | Array<number>;
  frame?: FrameAxes | FramePoints | null;
  /** Its usual duration, in seconds. */
  period?: number | null;
  name?: string | null;
}

export interface SessionCreate {
  /** The longest cycle to expect, in seconds. */
  tau_max: number;
  /** The shortest cycle to expect. */
  tau_min?: number | null;
  name?: string | null;
  /** Your own labels. Lists can be filtered by them. */
  metadata?: Record<string, string>;
  /** Whether to store the session's events. */
  history?: boolean;
  /** Default: tethered if there is a baseline. */
  mode?: "untethered" | "tethered" | null;
  baseline_id?: string | null;
  /** The sender's own axes. */
  frame?: FrameAxes | FramePoints | null;
  method?: "adaptive" | "paper";
  /** Hz, for packets with one stamp. */
  rate?: number | null;
  /** The sample that a packet's one stamp belongs to. */
  stamp?: "last" | "first";
  time_unit?: "s" | "ms" | "us" | "ns";
  /** Default: as many as the first sample has. */
  channels?: number | null;
  /** Channels, counted from 0, that measure a disturbance. */
  reference?: Array<number> | null;
  /** Whether to repair common device faults. */
  repair?: boolean;
  /** Report the phase this many seconds ahead. */
  lead?: number;
  /** Untethered phase zero: where it locked, the main peak, or where the body rests between repetitions. Marks override it. */
  zero?: "start" | "peak" | "rest";
  /** Paper method: search only [behind, ahead] of the last match. */
  window?: Array<number> | null;
  /** Paper method: its elapsed-time term. */
  elapsed_time?: boolean;
  /** Channels whose range and curve are reported. Default: all, if 8 or fewer. */
  measure?: Array<number> | null;
  /** Baselines, with distinct names, that name each cycle's `movement`. */
  baseline_ids?: Array<string>;
  /** Phases that a `cue` foretells, once a cycle each. */
  cues?: Array<number>;
  /** The least warning, in seconds. */
  cue_ahead?: number;
}

export interface SessionPatch {
  tau_max?: number | null;
  tau_min?: number | null;
  name?: string | null;
  metadata?: Record<string, string> | null;
  history?: boolean | null;
  mode?: "untethered" | "tethered" | null;
  baseline_id?: string | null;
  frame?: FrameAxes | FramePoints | null;
  method?: "adaptive" | "paper" | null;
  rate?: number | null;
  stamp?: "last" | "first" | null;
  time_unit?: "s" | "ms" | "us" | "ns" | null;
  reference?: Array<number> | null;
  repair?: boolean | null;
  lead?: number | null;
  zero?: "start" | "peak" | "rest" | null;
  window?: Array<number> | null;
  elapsed_time?: boolean | null;
  measure?: Array<number> | null;
  baseline_ids?: Array<string> | null;
  cues?: Array<number> | null;
  cue_ahead?: number | null;
}

export interface PhaseOverHttp extends Phase {
  /** What a socket would announce after this reply; absent if nothing. */
  events?: Array<StatusChange | Cycle | Cue>;
}

export interface PhasesOverHttp extends Phases {
  /** What a socket would announce after this reply; absent if nothing. */
  events?: Array<StatusChange | Cycle | Cue>;
}

export interface Member {
  id: string;
  name: string | null;
  /** From 0. It stays the same when others leave, so it can pick a colour. */
  number?: number;
  status: "tracking" | "listening" | "lost" | "silent" | "out_of_time";
  /** Radians, carried to the report's instant. */
  phase: number | null;
  /** Hz. */
  frequency: number | null;
  /** Radians ahead of `mean_phase`, from −π to π. */
  lag: number | null;
  /** `lag` in milliseconds, at the members' mean frequency. */
  lag_ms?: number | null;
  clock: MemberClock;
}

export interface SessionView extends SessionCreate {
  id: string;
  /** The websocket that feeds the session. */
  stream_url: string;
  watch_url: string;
  created_at: string;
  active_at: string;
  /** Whether a sender's socket is open. */
  connected: boolean;
  /** When samples last arrived. */
  heard_at?: string | null;
  /** Samples have stopped, so there is no phase. */
  idle?: boolean;
  status: "listening" | "tracking" | "lost";
  /** Why there is no phase; `null` while tracking. */
  reason: string | null;
  /** The reason in words, with the likely fix. */
  detail: string | null;
  phase: number | null;
  /** Of the phase, in radians. */
  uncertainty?: number | null;
  cycle: number;
  period: number | null;
  confidence: number;
  /** Only when tethered and tracking. */
  alignment: Alignment | null;
  /** Whether phase zero comes from marks. */
  marked?: boolean;
  /** The channels of `low`, `high` and curves. */
  measured?: Array<number>;
  /** Hz, as seen. */
  sample_rate: number | null;
  samples: number;
  /** Samples that were answered but too old to be used. */
  stale: number;
  clock_jumps: number;
  /** What was repaired, by kind. */
  repairs?: Record<string, number>;
  last_seq: number;
  durable_seq: number;
}

export interface GroupReport {
  type: "group";
  name?: string | null;
  clock?: "separate" | "shared" | null;
  /** The common instant: Unix time, or the shared clock's. */
  t: number | null;
  members: Array<Member>;
  /** The Kuramoto order parameter, in [0, 1]. */
  order: number | null;
  mean_phase: number | null;
  /** True if all who count have a fixed phase zero, as a baseline gives. If not, frequencies and locking values hold, but lags and `order` are arbitrary. */
  lags_meaningful: boolean;
  /** True if lags are meaningful, but a member's zero comes from a baseline with no `frame` given. If it faces the other way, its lag can be half a cycle off. */
  half_cycle_ambiguous?: boolean;
  pairs: Pairs | null;
  ratios: Array<Ratio>;
}

export interface PatchedSession extends SessionView {
  /** Whether the change cost the session its lock. */
  listening_again: boolean;
}

export interface SessionState {
  type: "session";
  session: SessionView;
  /** The learned loop (points × channels, thinned like `x`); row 0 is phase zero. */
  loop: Array<Array<number | null>> | null;
}

export interface GroupDetail extends GroupView {
  /** The figures now. Asking starts the measuring, which goes on for a while. */
  report: GroupReport;
}
