// Run by tests/client/test_javascript.py, which starts the service and sets these variables.
import assert from "node:assert/strict";
import { test } from "node:test";

import { Client, RopeError, Stream, Watcher } from "../rope.mjs";

const { ROPE_URL, ROPE_API_KEY, FLAKY_URL } = process.env;
const client = new Client(ROPE_URL, { token: ROPE_API_KEY });
const flaky = new Client(FLAKY_URL, { token: ROPE_API_KEY });

const range = (count, from = 0) => Array.from({ length: count }, (_, k) => from + k);
const seconds = (count, from = 0) => range(100 * count, 100 * from).map((k) => k / 100);
const circle = (t) => t.map((s) => [Math.cos(2 * Math.PI * s), Math.sin(2 * Math.PI * s)]);
const newSession = async (settings) => (await client.createSession({ tau_max: 2, ...settings })).id;

async function all(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

async function first(iterable, holds) {
  for await (const item of iterable) if (holds(item)) return item;
}

async function record(id, duration = 10, from = 0) {
  const stream = await client.stream(id);
  await stream.send(seconds(duration, from), circle(seconds(duration, from)));
  const ended = await stream.finish();
  await stream.close();
  return ended;
}

/** A token function whose first token soon expires. `expired` resolves when it is called again. */
function renewing(id, scope) {
  let calls = 0;
  let onExpired;
  const expired = new Promise((resolve) => (onExpired = resolve));
  const token = async () => {
    if (calls++) onExpired();
    const body = { session_id: id, scope, expires_in: calls > 1 ? 600 : 0.5 };
    return (await client.createToken(body)).token;
  };
  return { token, expired };
}

test("REST calls make, find, change and delete, and a refusal names its field", async () => {
  const id = await newSession({ tau_min: 0.5, metadata: { patient: "js:7" } });
  const found = await all(client.sessions({ metadata: { patient: "js:7" } }));
  assert.deepEqual(found.map((each) => [each.id, each.tau_min]), [[id, 0.5]]);
  assert.equal((await client.updateSession(id, { repair: false })).repair, false);
  assert.deepEqual((await client.postSamples(id, { t: 0, x: 1, y: 2 })).ignored, ["y"]);
  assert.equal((await client.finishSession(id)).cycle, 0);
  await client.deleteSession(id);
  await assert.rejects(client.session(id), { code: "not_found", status: 404 });
  await assert.rejects(newSession({ tau_max: -1 }), { field: "tau_max" });
  await assert.rejects(client.deleteSession(".."), RopeError);
});

test("4.7 MiB in one call is split by the service's limits, and nothing is lost", async () => {
  const id = await newSession();
  const t = seconds(10);
  const x = t.map((s) => range(256).map((k) => Math.sin(2 * Math.PI * s + k)));
  assert.ok(JSON.stringify(x).length > 4.7 * 2 ** 20);
  const stream = await client.stream(id);
  assert.deepEqual((await stream.send(t, x)).t, t);
  await assert.rejects(stream.send(10, x), { code: "too_large" });
  await stream.close();
  const { samples, last_seq, durable_seq } = await client.session(id);
  assert.deepEqual([samples, last_seq, durable_seq], [1000, 2, 2]);
});

test("a long batch is split, or refused whole if any of it is bad", async () => {
  const id = await newSession();
  const t = seconds(50);
  const stream = await flaky.stream(id);
  await assert.rejects(stream.send(t, [...circle(t).slice(1), [1]]), { code: "invalid_value" });
  const reply = await stream.send(Float64Array.from(t), circle(t));
  await stream.close();
  assert.deepEqual(reply.t, t);
  assert.equal(reply.uncertainty.length, t.length);
  assert.ok(Math.abs(reply.period.at(-1) - 1) < 0.01);
  assert.equal((await client.session(id)).samples, t.length);
});

test("a message that the service cannot read still settles its call", async () => {
  const stream = await client.stream(await newSession(), { latest: true, fields: ["t"] });
  const deep = range(300).reduce((inner) => [inner], 0);
  const [bad, good] = [stream.send(0, deep), stream.send([1, 2], [0, 0])];
  await assert.rejects(bad, { code: "invalid_json" });
  assert.deepEqual([(await good).t, (await good).phase], [2, undefined]);
  await stream.close();
});

test("close fails if samples were lost", async () => {
  const id = await newSession();
  const stream = await client.stream(id);
  const deleting = client.deleteSession(id);
  const sending = async () => {
    for (let k = 0; ; k++) await stream.send(k, 0);
  };
  await assert.rejects(sending, { code: /deleted|not_found/ });
  await assert.rejects(stream.close(), { code: /deleted|not_found/ });
  await deleting;
});

test("a stream and a watcher renew their tokens and carry on", async () => {
  const { id, stream_url, watch_url } = await client.createSession({ tau_max: 2 });
  const [sending, watching] = [renewing(id, "stream"), renewing(id, "watch")];
  // On a slow machine a first token may expire unused, and open() then fails. Try once more.
  const open = (kind, url, { token }) =>
    kind.open(url, { token }).catch(() => kind.open(url, { token }));
  const stream = await open(Stream, stream_url, sending);
  const watcher = await open(Watcher, watch_url, watching);
  const before = stream.send(seconds(5), circle(seconds(5)));
  await Promise.all([sending.expired, watching.expired]);
  const after = await stream.send(seconds(5, 5), circle(seconds(5, 5)));
  await Promise.all([before, stream.close()]);
  assert.equal(after.status[0], "tracking");
  const state = await first(watcher, ({ session }) => session?.samples >= 1000);
  assert.deepEqual([state.session.samples, state.session.stale], [1000, 0]);
});

test("a token function that fails, or gives a bad token, ends in an error", async () => {
  const id = await newSession();
  await assert.rejects(client.stream(id, { token: () => "bad" }), { code: "unauthorized" });
  const token = () => Promise.reject(new Error("signed out"));
  await assert.rejects(client.stream(id, { token }), { code: "no_token", message: /signed out/ });
});

test("a REST call renews its token", async () => {
  const tokens = ["withdrawn", ROPE_API_KEY];
  const viewer = new Client(ROPE_URL, { token: () => tokens.shift() });
  const id = await newSession();
  await assert.rejects(viewer.session(id), { status: 401 });
  assert.equal((await viewer.session(id)).id, id);
});

test("the history holds every cycle, and the event socket gives each once", async () => {
  const events = await flaky.watchEvents({ type: "cycle" });
  const id = await newSession();
  const group = await client.createGroup({ members: [id], clock: "shared" });
  let ended;
  for (const from of range(12)) ended = await record(id, 5, 5 * from);
  const cycles = range(ended.cycle, 1);
  assert.ok(ended.cycle > 55);

  const followed = [];
  await first(events, (each) => each.session === id && followed.push(each.cycle) === ended.cycle);
  assert.deepEqual(followed, cycles);
  const stored = await all(client.sessionEvents(id, { type: "cycle", limit: 20 }));
  assert.deepEqual(stored.map((each) => each.cycle), cycles);
  const sets = await client.sessionSets(id, { since: new Date(0) });
  assert.equal(sets.reduce((sum, { count }) => sum + count, 0), ended.cycle);
  assert.equal((await client.cyclesCsv(id)).trim().split("\n").length, ended.cycle + 1);
  assert.equal((await client.groupHistory(group.id)).members[0].id, id);
  assert.match(await client.groupHistoryCsv(group.id), /t,.*order/);
});

test("an invite lets a phone join a group, which is then tethered and watched", async () => {
  const group = await client.createGroup({ clock: "shared" });
  const invite = await client.createInvite({ group_id: group.id });
  const phone = new Client(ROPE_URL, { token: invite.token });
  const { session_id } = await phone.joinGroup(group.id, { name: "Ann" });
  const leader = await newSession();
  await client.updateGroup(group.id, { add: [leader], remove: [session_id] });
  await record(leader);
  assert.deepEqual((await client.tetherGroup(group.id, { session_id: leader })).tethered, [leader]);
  const report = await first(await client.watchGroup(group.id), () => true);
  assert.equal(report.members[0].id, leader);
  assert.equal((await client.session(session_id)).name, "Ann");
});

test("marks set zero, and onCue fires when it is due", async () => {
  const id = await newSession();
  await record(id, 6);
  assert.equal((await client.markSession(id, 5.25)).type, "marked");
  await client.updateSession(id, { cues: [0, Math.PI] });
  const clock = ((began) => () => 6 + (performance.now() - began) / 1000)(performance.now());
  const fired = [];
  const stream = await client.stream(id, { onCue: ({ due }) => fired.push([due, clock() - due]) });
  await stream.mark(4.25);
  await assert.rejects(stream.mark(7), { field: "t" });
  for (let at = 0; at < 200; at += 20) {
    const t = seconds(2, 6).slice(at, at + 20);
    await new Promise((resolve) => setTimeout(resolve, 1000 * (t.at(-1) - clock())));
    await stream.send(t, circle(t));
  }
  await stream.close();
  assert.ok(fired.length >= 2, `${fired}`);
  for (const [due] of fired) assert.ok(Math.abs((due % 0.5) - 0.25) < 0.02, `${fired}`);
  assert.ok(Math.abs(Math.min(...fired.map(([, late]) => late))) < 0.03, `${fired}`);
  assert.deepEqual((await client.sessionCurves(id)).channels, [0, 1]);
});
