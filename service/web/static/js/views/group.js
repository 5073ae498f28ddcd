// One group: everyone on one circle, synchrony over time, and the members.
import { request } from "../api.js";
import { keyedList, setText, stamp } from "../dom.js";
import { everyFrame, seriesVariable } from "../draw/canvas.js";
import { drawCircle } from "../draw/circle.js";
import { drawLags, drawOrder, HISTORY_SECONDS } from "../draw/history.js";
import { counted, fixed, nameOf, signed, stateLabel, stateTone } from "../format.js";
import { confirmDelete, editGroup } from "../forms.js";
import { LiveSocket } from "../socket.js";
import { Heading } from "./heading.js";

const REPORT_RATE = 10;
const STALE_SECONDS = 1; // phases are carried forward no longer than this

function about({ members, lags_meaningful }) {
  const tracked = members.filter((member) => member.status === "tracking").length;
  const count = `${tracked} of ${counted(members.length, "member")} tracked`;
  if (tracked < 2) return count;
  return lags_meaningful
    ? `${count} · on one baseline, so lags show who leads`
    : `${count} · not on one baseline: rates and locking hold, but lags and synchrony are arbitrary`;
}

/** The members, each with the other whose phase keeps the steadiest distance from theirs. */
function withPartners({ members, pairs }) {
  return members.map((member, i) => {
    const others = (pairs?.plv[i] ?? []).map((plv, j) => (j === i ? -1 : (plv ?? -1)));
    const locking = Math.max(-1, ...others);
    return locking < 0 ? member : { ...member, locking, partner: members[others.indexOf(locking)] };
  });
}

function fillMember(row, member, index) {
  row.link.href = `#/sessions/${member.id}`;
  row.dot.style.color = `var(${seriesVariable(index)})`;
  row.status.dataset.tone = stateTone(member.status);
  setText(row.name, nameOf(member));
  setText(row.status, stateLabel(member.status));
  setText(row.rate, fixed(member.frequency && 60 * member.frequency, 1));
  setText(row.lag, signed(member.lag, 2));
  setText(row.partner, member.partner ? nameOf(member.partner) : "–");
  setText(row.locking, member.partner ? fixed(member.locking, 2) : "");
}

export function showGroup(main, left, id) {
  const heading = new Heading(main, "Group");
  const ui = stamp("group", main);
  const showMembers = keyedList(ui.members, "member", fillMember);
  const history = [];
  let group = { id };
  let report = null;

  async function loadGroup() {
    group = await request("GET", `groups/${id}`).catch(() => group); // the socket says what is wrong
    if (!left.aborted && group.members) heading.name = nameOf(group);
    return group;
  }

  function showReport(message) {
    report = message;
    const t = performance.now() / 1000;
    history.push({ t, order: report.order, lags: report.members.map((member) => member.lag) });
    while (history[0].t < t - HISTORY_SECONDS) history.shift();
    ui.body.hidden = false;
    ui.table.hidden = !report.members.length;
    ui.empty.hidden = !ui.table.hidden;
    heading.about = about(report);
    setText(ui.order, fixed(report.order, 2));
    showMembers(withPartners(report));
    drawOrder(ui.orders, history);
    drawLags(ui.lags, history);
  }

  ui.edit.addEventListener(
    "click",
    async () => (await editGroup(await loadGroup())) && loadGroup(),
  );
  ui.remove.addEventListener("click", () =>
    confirmDelete("groups", group, "Its sessions carry on."),
  );
  everyFrame(left, () => {
    if (!report) return;
    const age = performance.now() / 1000 - history.at(-1).t;
    drawCircle(ui.circle, report, Math.min(age, STALE_SECONDS), ui.hold.checked);
  });

  const socket = new LiveSocket({
    kind: "group",
    id,
    query: { rate: REPORT_RATE },
    onState(link, reason) {
      heading.showLink(link, reason);
      if (link === "live") loadGroup();
      if (link === "ended") ui.body.hidden = true;
    },
    onMessage: (message) => message.type === "group" && showReport(message),
  });
  left.addEventListener("abort", () => socket.close());
}
