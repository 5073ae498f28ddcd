// A session's latest cycles, each with its record, and a measured channel's curve.
import { request } from "../api.js";
import { keyedList, say, setText, stamp } from "../dom.js";
import { drawCurve } from "../draw/chart.js";
import { counted, figures, fixed, percent, same } from "../format.js";

const SHOWN_CYCLES = 6;
const REFRESH_MS = 1500; // between requests for the curves, while cycles are being completed

export class SessionRecords {
  #cycles = [];
  #measured = null;
  #curves = null;
  #outdated = true;
  #loading = false;

  constructor(parent, left, id) {
    Object.assign(this, { id, parent, ui: stamp("records", parent) });
    this.showRows = keyedList(this.ui.rows, "record", (row, cycle) => this.#fill(row, cycle));
    this.ui.channel.addEventListener("change", () => this.#show());
    addEventListener("resize", () => this.#show(), { signal: left });
    const timer = setInterval(() => this.#loadCurves(), REFRESH_MS);
    left.addEventListener("abort", () => clearInterval(timer));
  }

  /** A message of the watch socket. */
  take(message) {
    if (message.type === "cycle") this.#add([message]);
    if (message.type === "ready") this.#loadStored();
    if (message.type === "session") this.#measure(message.session.measured);
  }

  /** Those from before the page was opened, or while its link was down. */
  async #loadStored() {
    const path = `sessions/${this.id}/events?type=cycle&order=desc&limit=${SHOWN_CYCLES}`;
    this.#add((await request("GET", path).catch(() => null))?.items ?? []);
  }

  #add(cycles) {
    const byNumber = new Map([...cycles, ...this.#cycles].map((each) => [each.cycle, each]));
    this.#cycles = [...byNumber.values()].sort((a, b) => b.cycle - a.cycle).slice(0, SHOWN_CYCLES);
    this.#outdated = true;
    this.#show();
  }

  #measure(channels) {
    if (same(channels, this.#measured)) return;
    // A record doesn't say which channels its extremes are of.
    if (this.#measured?.length)
      this.#cycles = this.#cycles.map((cycle) => ({ ...cycle, low: null, high: null }));
    [this.#measured, this.#curves, this.#outdated] = [channels, null, true];
    this.ui.channel.replaceChildren(...channels.map((channel) => new Option(`Channel ${channel}`)));
    this.ui.channel.hidden = !channels.length;
    this.#show();
  }

  async #loadCurves() {
    if (!this.#outdated || this.#loading || document.hidden || !this.#cycles.length) return;
    [this.#outdated, this.#loading] = [false, true];
    const curves = await request("GET", `sessions/${this.id}/curves`).catch(() => null);
    if (curves && same(curves.channels, this.#measured)) this.#curves = curves;
    this.#outdated ||= !curves;
    this.#loading = false;
    this.#show();
  }

  #fill(row, { cycle, movement, regular, start, end, turn, hold, size, low, high }) {
    const place = this.ui.channel.selectedIndex;
    setText(row.cycle, cycle.toLocaleString("en") + (regular === false ? "*" : ""));
    setText(row.movement, movement ?? "–");
    setText(row.out, fixed((turn ?? NaN) - start, 2));
    setText(row.hold, fixed(hold, 2));
    setText(row.back, fixed(Math.max(0, end - (turn ?? NaN) - hold), 2));
    setText(row.size, percent(size));
    setText(row.low, figures(low?.[place]));
    setText(row.high, figures(high?.[place]));
  }

  #show() {
    const { ui } = this;
    const count = this.#curves?.cycles;
    this.parent.hidden = !this.#cycles.length;
    const named = this.#cycles.some((cycle) => cycle.movement);
    ui.table.classList.toggle("named", named);
    ui.irregular.hidden = !this.#cycles.some((cycle) => cycle.regular === false);
    this.showRows(this.#cycles.map((cycle) => ({ ...cycle, id: cycle.cycle })));
    setText(ui.averaged, count ? `± SD of ${counted(count, "regular cycle")}` : "");
    const why = this.#measured?.length
      ? "It appears after the first regular cycle."
      : "No channel is measured. Choose up to 8 with the setting measure.";
    say(ui.noCurve, count ? null : why);
    ui.curve.hidden = !count;
    if (count) drawCurve(ui.curve, this.#curves, ui.channel.selectedIndex);
  }
}
