// The instruments of one session, fed by the messages of its watch socket.
import { setText, stamp } from "../dom.js";
import { everyFrame } from "../draw/canvas.js";
import { drawDial } from "../draw/dial.js";
import { LoopPlot } from "../draw/loop.js";
import { drawStrip, MAX_LANES } from "../draw/strip.js";
import { fixed, percent, radians } from "../format.js";
import { Trace } from "../trace.js";

export const WATCH_RATE = 30;
const IDLE_SECONDS = 4;
const SPAN_IN_TAUS = 4;

export class Monitor {
  trace = new Trace();
  session = null;
  loop = null;
  /** Gives the phase to show. By default it is the playhead's, a little behind the sender. */
  phaseNow = () => this.trace.phase;
  #latest = null;
  #plot = new LoopPlot();

  /** Keeps `heading` told of the session's status. */
  constructor(parent, heading, left) {
    this.ui = stamp("monitor", parent);
    this.heading = heading;
    everyFrame(left, (seconds) => this.#draw(seconds));
  }

  take(message) {
    if (message.type === "session") {
      this.session = message.session;
      this.loop = this.#plot.loop = message.loop;
      if (this.#idle) this.#latest = message.session;
      const { channels } = this.session;
      setText(
        this.ui.shown,
        channels > MAX_LANES ? `the first ${MAX_LANES} of ${channels} channels` : "",
      );
    } else if (message.type === "signal") {
      this.trace.add(message);
      this.#latest = message;
    } else if (message.type === "status" && this.session) {
      this.session.detail = message.detail;
    }
  }

  get #idle() {
    return this.trace.silence > IDLE_SECONDS;
  }

  /** The session's status, or "idle" while no samples come. */
  get state() {
    return this.#idle ? "idle" : this.#latest.status;
  }

  /** Null unless it is being tracked at this moment. */
  get phase() {
    return this.#idle || this.heading.link !== "live" ? null : this.phaseNow();
  }

  #draw(seconds) {
    const { ui, trace, phase } = this;
    trace.advance(seconds);
    this.heading.state = this.state;
    const { period, confidence, uncertainty } = phase === null ? {} : this.#latest;
    setText(ui.phase, fixed(phase, 1));
    setText(ui.uncertainty, radians(uncertainty));
    setText(ui.rate, fixed(period ? 60 / period : null, 1));
    setText(ui.period, fixed(period, 2));
    setText(ui.cycles, this.#latest?.cycle.toLocaleString("en") ?? "–");
    setText(ui.confidence, percent(confidence));
    ui.bar.style.width = `${100 * (confidence ?? 0)}%`;
    drawDial(ui.dial, phase, uncertainty);
    drawStrip(
      ui.strip,
      trace,
      Math.min(60, Math.max(4, SPAN_IN_TAUS * (this.session?.tau_max ?? 3))),
    );
    this.#plot.draw(ui.loop, phase, period ? trace.recent(period / 3) : []);
  }
}
