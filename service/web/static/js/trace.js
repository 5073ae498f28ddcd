// A session's recent samples, and a playhead that moves through them smoothly although they
// come in bursts.

const KEPT_SECONDS = 65;
const MAX_POINTS = 20_000;
const CATCH_UP = 2; // per second: how fast the playhead closes on where it should be
const MAX_DELAY = 2; // seconds that smoothness may cost

export class Trace {
  /** Each is { t, x, phase }, oldest first. */
  points = [];
  now = 0;
  #burst = 0;
  #heardAt = -Infinity;

  add({ t, x, phase }) {
    if (!t.length) return;
    const last = this.points.at(-1);
    if (!last || t[0] <= last.t) {
      this.points = [];
      this.now = t[0];
    } else {
      this.#burst = Math.min(MAX_DELAY, Math.max(t.at(-1) - last.t, 0.95 * this.#burst));
    }
    t.forEach((time, i) => this.points.push({ t: time, x: x[i], phase: phase[i] }));
    const old = this.indexAt(t.at(-1) - KEPT_SECONDS);
    this.points.splice(0, Math.max(old, this.points.length - MAX_POINTS));
    this.#heardAt = performance.now();
  }

  /** Seconds since the last sample came. */
  get silence() {
    return (performance.now() - this.#heardAt) / 1000;
  }

  advance(seconds) {
    const newest = this.points.at(-1)?.t ?? 0;
    const excess = newest - this.now - this.#burst;
    const step = Math.max(0, seconds + excess * Math.min(1, CATCH_UP * seconds));
    const floor = this.silence > this.#burst ? seconds : 0;
    this.now = excess > MAX_DELAY ? newest : Math.min(newest, this.now + Math.max(step, floor));
  }

  /** The index of the last point at or before `time`, or 0. */
  indexAt(time) {
    let [low, high] = [0, this.points.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (this.points[middle].t <= time) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  /** The points of the last `seconds` before the playhead. */
  recent(seconds) {
    return this.points.slice(this.indexAt(this.now - seconds), this.indexAt(this.now) + 1);
  }

  get phase() {
    return this.points[this.indexAt(this.now)]?.phase ?? null;
  }
}
