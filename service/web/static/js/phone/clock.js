// The service's clock, measured by round trips, so that all phones stamp on the same one.
import { send } from "../http.js";

const TRIPS = 5;
const FIRST_PAUSE_MS = 1000; // the first measurement competes with the page's own start
const LONGEST_PAUSE_MS = 60_000;
const DRIFT = 1e-4; // seconds a second that a phone's clock may gain or lose

export const pageTime = () => performance.now() / 1000;

export class ServiceClock {
  /** Add to the page's time to get the service's. Null until it has been measured. */
  offset = null;
  #error = Infinity;
  #measuredAt = 0;

  constructor(token) {
    this.token = token;
  }

  /** Measure now, and again until `stopped` fires. */
  async follow(stopped) {
    const again = () => document.hidden || this.#measure().catch(() => {});
    const repeat = (pause) =>
      setTimeout(async () => {
        if (stopped.aborted) return;
        await again();
        repeat(Math.min(2 * pause, LONGEST_PAUSE_MS));
      }, pause);
    await this.#measure();
    repeat(FIRST_PAUSE_MS);
    // The page's time stands still while some phones sleep.
    document.addEventListener("visibilitychange", again, { signal: stopped });
  }

  async #measure() {
    let best = { error: Infinity };
    for (let trip = 0; trip < TRIPS; trip++) {
      const sent = pageTime();
      const { server_time } = await send("GET", "invites/self", this.token);
      const error = (pageTime() - sent) / 2;
      if (error < best.error) best = { error, offset: server_time - sent - error };
    }
    // Keep the offset in use unless this one is more exact, or shows it to be wrong.
    const error = this.#error + DRIFT * (pageTime() - this.#measuredAt);
    if (best.error < error || Math.abs(best.offset - this.offset) > best.error + error)
      [this.offset, this.#error, this.#measuredAt] = [best.offset, best.error, pageTime()];
  }
}
