// One group: everyone on one circle, synchrony over time, and the members.
import { openSocket, request } from "../api.js";
import { deleteGroup } from "../deleting.js";
import { noteDemo } from "../demo.js";
import { keyedList, say, setText, stamp } from "../dom.js";
import { everyFrame, seriesVariable } from "../draw/canvas.js";
import { drawCircle } from "../draw/circle.js";
import { drawLags, drawOrder, liveTimeline } from "../draw/chart.js";
import { onSubmit } from "../form.js";
import { counted, fixed, lagScale, memberLabels, nameOf, same, signed } from "../format.js";
import { stateLabel, stateTone } from "../format.js";
import { editGroup } from "../group-fields.js";
import { showInvite } from "../invite.js";
import { linkTo } from "../place.js";
import { detailList, metadataRows } from "./details.js";
import { Heading } from "./heading.js";
import { showGroupPast } from "./past.js";

const REPORT_RATE = 10;
const SILENCE_MS = 8000; // reports never pause, so a stalled network must not look live for long
const CHART_SECONDS = 60;
const RELOAD_MS = 15_000; // for the metadata, which reports don't carry
const STALE_SECONDS = 1; // phases are carried forward no longer than this

function about({ members, lags_meaningful }) {
  const tracked = members.filter((member) => member.status === "tracking").length;
  const count = `${tracked} of ${counted(members.length, "member")} tracked`;
  if (tracked < 2) return count;
  return lags_meaningful
    ? `${count} · each has marks or fits a baseline, so lags show who leads`
    : `${count} · not all have marks or fit a baseline: rates and locking hold, but lags and synchrony are arbitrary`;
}

function aboutClocks({ clock, members }) {
  if (members.length < 2) return null;
  if (clock === "shared") return "Lags compare time stamps from one shared clock.";
  const worst = Math.max(...members.map((member) => member.clock.uncertainty ?? -1));
  const error = worst < 0 ? "" : ` (uncertain by about ${Math.ceil(1000 * worst)} ms)`;
  return `Lags rest on estimated clocks${error}. A device on a slower network seems to be behind.`;
}

/** Offers to make one member's loop everyone's baseline. Returns a function to give it reports. */
function tetherForm(ui, id) {
  const { leader } = ui.tether.elements;
  let asked = false;
  let offered = null;
  ui.retether.addEventListener("click", () => {
    asked = !asked;
    ui.tether.querySelector("output").value = "";
    ui.tether.hidden = !asked;
    leader.focus();
  });
  onSubmit(ui.tether, async () => {
    const { skipped } = await request("POST", `groups/${id}/baseline`, {
      session_id: leader.value,
    });
    const causes = Object.values(skipped);
    asked = causes.length > 0;
    if (asked) throw new Error(`${counted(causes.length, "member")} left out. ${causes[0]}`);
  });
  return (report) => {
    const tracked = report.members.filter((member) => member.status === "tracking");
    ui.retether.hidden = !tracked.length;
    ui.tether.hidden = !(asked || (tracked.length > 1 && !report.lags_meaningful));
    const choices = tracked.map((member) => [member.label, member.id]);
    if (same(choices, offered) || (offered?.length && document.activeElement === leader)) return;
    const chosen = leader.value;
    leader.replaceChildren(...choices.map((choice) => new Option(...choice)));
    leader.selectedIndex = Math.max(
      0,
      tracked.findIndex((member) => member.id === chosen),
    );
    offered = choices;
  };
}

/** The members, each with the other whose phase keeps the steadiest distance from theirs. */
function withPartners({ members, pairs }) {
  return members.map((member, i) => {
    const others = (pairs?.plv[i] ?? []).map((plv, j) => (j === i ? -1 : (plv ?? -1)));
    const locking = Math.max(-1, ...others);
    return locking < 0 ? member : { ...member, locking, partner: members[others.indexOf(locking)] };
  });
}

function fillMember(row, member) {
  row.link.href = linkTo(`/sessions/${member.id}`);
  row.dot.style.color = `var(${seriesVariable(member.number)})`;
  row.status.dataset.tone = stateTone(member.status);
  setText(row.name, member.label);
  setText(row.status, stateLabel(member.status));
  setText(row.rate, fixed(member.frequency && 60 * member.frequency, 1));
  setText(row.lag, signed(member.lag, 2));
  setText(row.lagMs, signed(member.lag_ms, 0));
  setText(row.partner, member.partner?.label ?? "–");
  setText(row.locking, member.partner ? fixed(member.locking, 2) : "");
}

export function showGroup(main, left, id) {
  const heading = new Heading(main, "Group");
  const ui = stamp("group", main);
  const showMembers = keyedList(ui.members, "member", fillMember);
  const showDetails = detailList(ui.details);
  const offerTether = tetherForm(ui, id);
  const history = [];
  let group = { id };
  let report = null;
  let activeAt = 0;

  async function loadGroup() {
    group = await request("GET", `groups/${id}`).catch(() => group); // the socket says what is wrong
    noteDemo(group);
    showDetails(metadataRows(group));
    return group;
  }

  function showReport(message) {
    const labels = memberLabels(message.members);
    report = message;
    for (const member of report.members) member.label = labels.get(member.id);
    group = { ...group, name: report.name };
    const x = performance.now() / 1000;
    if (!history.length)
      showGroupPast(
        ui.past,
        left,
        id,
        () => group,
        () => JSON.stringify([activeAt, report.clock, report.members.map(({ label }) => label)]),
      );
    if (report.members.some((member) => member.status === "tracking")) activeAt = x;
    const lags = Object.fromEntries(report.members.map(({ id, lag }) => [id, lag]));
    history.push({ x, order: report.order, lags });
    while (history[0].x < x - CHART_SECONDS) history.shift();
    ui.body.hidden = false;
    ui.table.hidden = !report.members.length;
    ui.empty.hidden = !ui.table.hidden;
    heading.name = nameOf(group);
    heading.about = about(report);
    setText(ui.order, fixed(report.order, 2));
    say(ui.clocks, aboutClocks(report));
    ui.halfCycle.hidden = !report.half_cycle_ambiguous;
    offerTether(report);
    showMembers(withPartners(report));
    const timeline = liveTimeline(history);
    drawOrder(ui.orders, timeline);
    setText(ui.scale, lagScale(report.members));
    drawLags(ui.lags, timeline, report.members);
  }

  heading.action("Invite", "primary", () => showInvite("group", group));
  ui.edit.addEventListener("click", async () => {
    await loadGroup();
    if (!left.aborted && (await editGroup(group))) loadGroup();
  });
  ui.remove.addEventListener("click", () => deleteGroup(group));
  everyFrame(left, () => {
    if (!report) return;
    const age = performance.now() / 1000 - history.at(-1).x;
    drawCircle(ui.circle, report, Math.min(age, STALE_SECONDS), ui.hold.checked);
  });

  const socket = openSocket({
    kind: "group",
    id,
    query: { rate: REPORT_RATE },
    silenceMs: SILENCE_MS,
    onState(link, reason) {
      heading.showLink(link, reason);
      if (link === "live") loadGroup();
      if (link === "ended") ui.body.hidden = true;
    },
    onMessage: (message) => message.type === "group" && showReport(message),
  });
  const timer = setInterval(() => heading.link === "live" && loadGroup(), RELOAD_MS);
  left.addEventListener("abort", () => {
    socket.close();
    clearInterval(timer);
  });
}
