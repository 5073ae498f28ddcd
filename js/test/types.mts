// Checked by the TypeScript compiler against the packed package, and never run.
import { Client, RopeError, Stream, type SessionView } from "rope-client";

const client = new Client("http://127.0.0.1:8000", { token: async () => "token" });
const session: SessionView = await client.createSession({ tau_max: 2, reference: [1] });
// @ts-expect-error tau_max is required
await client.createSession({});

const stream = await Stream.open(session.stream_url, {
  onEvent: (event) => event.type === "cycle" && event.fit,
  WebSocket,
});
const one: number | null = (await stream.send(0, [1, null])).phase;
const many: (number | null)[] = (await stream.send(new Float64Array(2), [[1], [2]])).phase;
const latest = await client.stream(session.id, { latest: true });
const count: number = (await latest.send([0, 1], [1, 2])).cycle + (await latest.finish()).cycle;

for await (const event of await client.watchEvents({ cursor: "oldest" })) {
  if (event.type === "status" && event.zero_moved) throw new RopeError({ code: "a", detail: "b" });
  // @ts-expect-error not every event has a cycle
  event.cycle;
}
export { count, many, one };
