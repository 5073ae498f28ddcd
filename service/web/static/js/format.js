// Figures and states, in words.

const STATES = {
  tracking: ["Tracking", "good"],
  listening: ["Listening", "warn"],
  lost: ["Lost", "bad"],
  silent: ["Silent", ""],
  out_of_time: ["Clock is off", "warn"],
  idle: ["Idle", ""],
  stopped: ["Stopped", ""],
  connecting: ["Connecting…", ""],
  live: ["Live", "good"],
  reconnecting: ["Reconnecting…", "warn"],
  stalled: ["Network stalled", "warn"],
  catching_up: ["Catching up…", "warn"],
  sending: ["Sending…", "warn"],
  demo_ended: ["Demo ended", ""],
  ended: ["Unavailable", "bad"],
};

export const stateLabel = (state) => STATES[state]?.[0] ?? state;
export const stateTone = (state) => STATES[state]?.[1] ?? "";
export const nameOf = (thing) => thing.name?.trim() || thing.id;
export const counted = (count, noun) =>
  `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export function fixed(value, digits) {
  return Number.isFinite(value) ? value.toFixed(digits) : "–";
}

/** The unit under a phase, with its uncertainty if that is known. */
export const radians = (uncertainty) =>
  Number.isFinite(uncertainty) ? `± ${uncertainty.toFixed(2)} rad` : "radians";

/** `time` is Unix seconds, or ISO 8601. */
const dateOf = (time) => new Date(typeof time === "number" ? 1000 * time : time);

export const dateAndTime = (time, withSeconds = false) =>
  dateOf(time).toLocaleString(undefined, {
    year: dateOf(time).getFullYear() === new Date().getFullYear() ? undefined : "numeric",
    month: "short",
    day: "numeric",
    hour: "numeric",
    minute: "2-digit",
    second: withSeconds ? "2-digit" : undefined,
  });

/** A map from each thing's id to `label(thing)`, with `detail(thing)` added where two are alike. */
export function distinctLabels(things, label, detail) {
  const alike = Map.groupBy(things, label);
  const told = (thing) => (alike.get(label(thing)).length > 1 ? ` · ${detail(thing)}` : "");
  return new Map(things.map((thing) => [thing.id, label(thing) + told(thing)]));
}

export const baselineLabels = (baselines) =>
  distinctLabels(
    baselines,
    (baseline) => `${nameOf(baseline)} (${counted(baseline.channels, "channel")})`,
    (baseline) => dateAndTime(baseline.created_at, true),
  );

export const memberLabels = (members) =>
  distinctLabels(members, nameOf, (member) => `no. ${member.number + 1}`);

/** The time of day if it is today, and otherwise with the date. */
export function moment(time) {
  const today = dateOf(time).toDateString() === new Date().toDateString();
  return today ? dateOf(time).toLocaleTimeString() : dateAndTime(time);
}

export function duration(seconds) {
  const whole = Math.round(seconds);
  return whole < 60 ? `${whole} s` : `${Math.floor(whole / 60)} min ${whole % 60} s`;
}

export const same = (a, b) => JSON.stringify(a ?? null) === JSON.stringify(b ?? null);

export const percent = (share) => (Number.isFinite(share) ? `${Math.round(100 * share)}%` : "–");

/** A value in the sender's units, which may be of any size. */
export const figures = (value) =>
  Number.isFinite(value) ? `${Number(value.toPrecision(3))}`.replace("-", "−") : "–";

export function signed(value, digits) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.abs(value).toFixed(digits);
  return (Number(size) === 0 ? "" : value < 0 ? "−" : "+") + size;
}

/** What a lag chart's height means, from some lags that are each { lag, lag_ms }. */
export function lagScale(lags) {
  const total = (name) => lags.reduce((sum, each) => sum + Math.abs(each[name] ?? 0), 0);
  const halfCycle = Number(((Math.PI * total("lag_ms")) / total("lag")).toPrecision(2));
  return `above the line is ahead${halfCycle ? `; π is about ${halfCycle} ms` : ""}`;
}
