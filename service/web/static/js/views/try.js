// "Try it": the pointer's position is streamed to a session of its own, like any device's signal.
import { openSocket, request } from "../api.js";
import { stamp } from "../dom.js";
import { everyFrame } from "../draw/canvas.js";
import { drawPad } from "../draw/pad.js";
import { REACHED } from "../http.js";
import { clock, Pen } from "../pen.js";
import { carried, lastOf } from "../phase.js";
import { Heading } from "./heading.js";
import { Monitor, WATCH_RATE } from "./monitor.js";

const TAU_MAX = 4; // seconds: a slow hand's loop
const SEND_MS = 40;
const RETRY_MS = 2000;
const ADVICE = {
  idle: "Your movement is streamed to this service, just as a wearable's would be.",
  listening: "Keep going: it needs to see the shape about twice.",
  tracking: "Locked on. Now speed up, slow down, stop, or change the shape.",
  lost: "The movement stopped or changed. Repeat any shape and it locks on again.",
};

/** A session that begins with the first movement and is deleted on leaving. */
class PadSession {
  #id = null;
  #sockets = [];
  #startAt = 0;
  #reply = null;

  constructor(heading, monitor, left) {
    Object.assign(this, { heading, monitor, left });
    left.addEventListener("abort", () => this.#end());
  }

  send(batch) {
    if (this.#id) this.#sockets[0].send(batch);
    else if (performance.now() >= this.#startAt) this.#start();
  }

  /** The latest phase, carried forward to this moment: the page and its samples share a clock. */
  get phase() {
    return this.#reply && carried(this.#reply, clock() - this.#reply.t);
  }

  async #start() {
    this.#startAt = Infinity;
    try {
      this.#id = (
        await request("POST", "sessions", { tau_max: TAU_MAX, name: "Try it", history: false })
      ).id;
    } catch (error) {
      if (error.status !== 0) return this.#onState("ended", error.message);
      // The page's banner says that the service can't be reached.
      this.#onState("ended");
      return addEventListener(REACHED, () => this.heading.showLink("live"), { once: true });
    }
    if (this.left.aborted) return this.#end();
    const common = { kind: "session", id: this.#id, onState: this.#onState };
    this.#sockets = [
      openSocket({
        ...common,
        scope: "stream",
        onMessage: (m) => m.type === "phase" && (this.#reply = lastOf(m)),
      }),
      openSocket({
        ...common,
        query: { rate: WATCH_RATE },
        onMessage: (m) => this.monitor.take(m),
      }),
    ];
  }

  #onState = (link, reason) => {
    this.heading.showLink(link, reason);
    if (link === "ended") this.#end();
  };

  #end() {
    for (const socket of this.#sockets) socket.close();
    // If this fails the session is gone already, or expires by itself.
    if (this.#id) request("DELETE", `sessions/${this.#id}`).catch(() => {});
    this.#id = null;
    this.#startAt = performance.now() + RETRY_MS;
  }
}

export function showTry(main, left) {
  const heading = new Heading(main, "Try it");
  heading.showLink("live");
  const ui = stamp("try", main);
  const monitor = new Monitor(ui.monitor, heading, left);
  monitor.ui.loopCard.hidden = true; // the pad shows the loop where it was drawn
  const session = new PadSession(heading, monitor, left);
  monitor.phaseNow = () => session.phase;
  const pen = new Pen(ui.pad);

  ui.auto.addEventListener("click", () => (pen.automatic = !pen.automatic));
  everyFrame(left, (seconds) => {
    pen.advance(seconds);
    ui.auto.ariaPressed = pen.automatic;
    ui.prompt.hidden = pen.trail.length > 0;
    heading.about = ADVICE[monitor.state];
    drawPad(ui.pad, pen.trail, monitor.phase === null ? null : monitor.loop, monitor.phase);
  });
  const timer = setInterval(() => {
    const points = pen.take();
    if (points.length) session.send({ t: points.map((p) => p.t), x: points.map((p) => p.x) });
  }, SEND_MS);
  left.addEventListener("abort", () => clearInterval(timer));
}
