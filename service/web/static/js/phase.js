import { TAU } from "./draw/canvas.js";

/** A second, in each `time_unit`. */
export const TICKS = { s: 1, ms: 1e3, us: 1e6, ns: 1e9 };
const CARRY_SECONDS = 0.5; // a reply older than this is carried no further

/** The figures at the last sample of a reply to a batch. */
export function lastOf(reply) {
  return Object.fromEntries(
    Object.entries(reply).map(([name, v]) => [name, Array.isArray(v) ? v.at(-1) : v]),
  );
}

/** The phase `age` seconds after a sample, or null if that had none. */
export function carried({ phase, period }, age) {
  if (phase === null || !period) return phase;
  return (phase + (TAU * Math.min(Math.max(0, age), CARRY_SECONDS)) / period) % TAU;
}
