// Figures and states, in words.

const STATES = {
  tracking: ["Tracking", "good"],
  listening: ["Listening", "warn"],
  lost: ["Lost", "bad"],
  silent: ["Silent", ""],
  out_of_time: ["Out of time", "warn"],
  idle: ["Idle", ""],
  connecting: ["Connecting…", ""],
  live: ["Live", "good"],
  reconnecting: ["Reconnecting…", "warn"],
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

export function signed(value, digits) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.abs(value).toFixed(digits);
  return (Number(size) === 0 ? "" : value < 0 ? "−" : "+") + size;
}
