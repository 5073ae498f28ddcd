// A point on the pad that the pointer, the arrow keys or the page itself moves.
// Positions are from the pad's centre, y upwards, in units of its shorter side.

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const KEY_REACH = 0.35;
const KEY_EASE = 5; // per second
// A busy page gets its events late and far apart. Only after this long without one is the pen
// taken to have been at rest, and only up to this long ago.
const STILL_SECONDS = 0.3;
const REST_SECONDS = 15; // after this long at rest, sampling stops
const TRAIL_SECONDS = 1.2;

export const clock = () => performance.now() / 1000;

export class Pen {
  automatic = false;
  /** The latest samples, each { t, x }. */
  trail = [];
  #position = [0, 0];
  #unsent = [];
  #held = new Set();
  #byKeys = false;
  #movedAt = -Infinity;

  constructor(pad) {
    pad.addEventListener("pointermove", (event) => {
      if (!event.isPrimary || (this.automatic && !event.buttons)) return;
      this.automatic = this.#byKeys = false;
      const box = pad.getBoundingClientRect();
      const unit = Math.min(box.width, box.height);
      for (const move of [...(event.getCoalescedEvents?.() ?? []), event]) {
        const x = (move.clientX - box.left - box.width / 2) / unit;
        const y = (box.top + box.height / 2 - move.clientY) / unit;
        this.#moveTo([x, y], move.timeStamp / 1000);
      }
    });
    pad.addEventListener("keydown", (event) => {
      if (!(event.key in ARROWS)) return;
      event.preventDefault();
      this.#held.add(event.key);
      this.#byKeys = true;
      this.automatic = false;
    });
    pad.addEventListener("keyup", (event) => this.#held.delete(event.key));
    pad.addEventListener("blur", () => this.#held.clear());
  }

  /** Call once a frame. */
  advance(seconds) {
    const t = clock();
    const rest = t - this.#movedAt;
    if (this.automatic) {
      const angle = 3.4 * t + 0.6 * Math.sin(0.5 * t); // a figure of eight whose tempo wanders
      this.#moveTo(
        [0.44 * Math.sin(angle), 0.24 * Math.sin(2 * angle) + 0.06 * Math.cos(angle)],
        t,
      );
    } else if (this.#byKeys && (this.#held.size || rest < REST_SECONDS)) {
      const pull = (axis) => [...this.#held].reduce((sum, key) => sum + ARROWS[key][axis], 0);
      const ease = 1 - Math.exp(-KEY_EASE * seconds);
      this.#position = this.#position.map(
        (value, axis) => value + ease * (KEY_REACH * pull(axis) - value),
      );
      if (this.#held.size) this.#movedAt = t;
      this.#sample(t);
    } else if (rest > STILL_SECONDS && rest < REST_SECONDS) {
      this.#sample(t - STILL_SECONDS);
    }
    this.trail = this.trail.filter((point) => point.t > t - TRAIL_SECONDS);
  }

  /** The samples since the last call. */
  take() {
    return this.#unsent.splice(0);
  }

  #moveTo(position, t) {
    this.#position = position;
    this.#movedAt = t;
    this.#sample(t);
  }

  #sample(t) {
    if (t <= this.trail.at(-1)?.t) return;
    const point = { t, x: this.#position };
    this.trail.push(point);
    this.#unsent.push(point);
  }
}
