// Facts about a session that change seldom: when it was last heard, repairs, and its metadata.
import { keyedList, setText } from "../dom.js";
import { fixed, moment } from "../format.js";
import { REPAIRS } from "../repairs.js";

const REFRESH_MS = 1000;

/** Returns a function that shows rows of [id, term, value] in a description list. */
export function detailList(list) {
  const show = keyedList(list, "detail", (row, { term, value }) => {
    setText(row.term, term);
    setText(row.value, value);
  });
  return (rows) => show(rows.map(([id, term, value]) => ({ id, term, value })));
}

export const metadataRows = ({ metadata }) =>
  Object.entries(metadata ?? {}).map(([key, value]) => [`metadata ${key}`, key, `${value}`]);

function repairRows({ repair, repairs }) {
  const rows = Object.entries(repairs ?? {}).map(([kind, count]) => [
    `repair ${kind}`,
    "Repaired",
    `${count.toLocaleString("en")} ${REPAIRS[kind] ?? kind}`,
  ]);
  return rows.length ? rows : [["repairs", "Repairs", repair ? "None needed" : "Turned off"]];
}

export class SessionDetails {
  #fit = null;
  #zeroMovedAt = null;

  constructor(list, monitor, left) {
    Object.assign(this, { monitor, show: detailList(list) });
    const timer = setInterval(() => this.#refresh(), REFRESH_MS);
    left.addEventListener("abort", () => clearInterval(timer));
  }

  /** A message of the watch socket. */
  take(message) {
    if (message.type === "signal") return;
    if (message.type === "cycle") this.#fit = message.fit ?? null;
    if (message.zero_moved) this.#zeroMovedAt = Date.now() / 1000;
    this.#refresh();
  }

  #refresh() {
    const { session, state } = this.monitor;
    if (!session) return;
    const heard = session.heard_at ? moment(session.heard_at) : "Never";
    const tethered = session.mode === "tethered";
    this.show(
      [
        ["heard", "Last heard", state === "idle" ? heard : "Now"],
        tethered && ["fit", "Last cycle's fit", fixed(this.#fit, 2)],
        this.#zeroMovedAt && ["zero", "Phase zero moved at", moment(this.#zeroMovedAt)],
        ...repairRows(session),
        ...metadataRows(session),
      ].filter(Boolean),
    );
  }
}
