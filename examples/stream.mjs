// Stream a circle and print its phase. Start `rope serve` first, then:
//   node --experimental-websocket examples/stream.mjs
import { Stream, createSession } from "./rope.mjs";

const { ROPE_URL = "http://127.0.0.1:8000", ROPE_API_KEY } = process.env;
const session = await createSession(ROPE_URL, { tau_max: 2 }, ROPE_API_KEY);
const stream = await Stream.open(session.stream_url, { token: ROPE_API_KEY });
for (let block = 0; block < 20; block++) {
  const t = Array.from({ length: 50 }, (_, i) => (50 * block + i) / 100);
  const reply = await stream.send(t, t.map((s) => [Math.cos(5 * s), Math.sin(5 * s)]));
  console.log(`${t.at(-1)} s  ${reply.status.at(-1)}  phase ${reply.phase.at(-1)?.toFixed(2) ?? "-"}`);
}
await stream.close();
