"""Every kind of sender rides out one `kill -9` of a real server that has saved almost nothing."""

import json
import subprocess
import threading

import numpy as np

from rope_engine import PhaseEstimator
from service.client import Client
from tests.client.conftest import node
from tests.client.test_stream import BLOCKS, T, X, assert_same, phases
from tests.service.harness import PATIENCE, Process

SENDER = """
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { Stream } from "./examples/rope.mjs";
const blocks = JSON.parse(readFileSync(process.argv[2])), cycles = [];
const onEvent = (event) => event.type === "cycle" && cycles.push(event.cycle);
const stream = await Stream.open(process.argv[1], { onEvent, retryFor: 300 });
const send = ([t, x]) => stream.send(t, x);
const replies = await Promise.all(blocks.slice(0, 30).map(send));
const refusal = await stream.send(0, [1]).catch((error) => error.code);
console.log("halfway");
await once(process.stdin, "data");
replies.push(...(await Promise.all(blocks.slice(30).map(send))));
await stream.close();
console.log(JSON.stringify({ phase: replies.flatMap((reply) => reply.phase), cycles, refusal }));
"""


def test_python_and_javascript_resume_after_a_kill(tmp_path):
    expected, blocks = PhaseEstimator(2.0).process(T, X), tmp_path / "blocks.json"
    blocks.write_text(json.dumps([[T[block].tolist(), X[block].tolist()] for block in BLOCKS]))
    with (
        Process(tmp_path, checkpoint_seconds=3600) as server,
        Client(server.url, retry_for=300) as client,
    ):
        ours, theirs, *relayed = (client.create_session(2.0) for _ in range(5))
        events = []
        command = node("--input-type=module", "-e", SENDER, theirs.stream_url, blocks)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with (
            subprocess.Popen(**command, **pipes) as sender,
            client.stream(ours.id, on_event=events.append) as stream,
            client.streams() as streams,
        ):
            try:
                saved = phases(stream, BLOCKS[:10])
                stream.flush()
                unsaved = phases(stream, BLOCKS[10:30])
                streams.send_many({each.id: (T[:1500], X[:1500]) for each in relayed})
                assert sender.stdout.readline() == "halfway\n"
                assert client.session(ours.id).durable_seq == 10
                server.kill()
                print("go", file=sender.stdin, flush=True)
                restart = threading.Thread(target=server.start)
                restart.start()
                rest = phases(stream, BLOCKS[30:])
                many = streams.send_many({each.id: (T[1500:], X[1500:]) for each in relayed})
                restart.join()
                javascript = json.loads(sender.communicate(timeout=PATIENCE)[0])
            finally:
                sender.kill()
        assert [client.session(each.id).samples for each in (ours, theirs, *relayed)] == [
            len(T)
        ] * 5

    assert_same(np.r_[saved, unsaved, rest], expected.phase)
    assert_same(np.array(javascript["phase"], float), expected.phase)
    for each in relayed:
        assert_same(many[each.id].phase, expected.phase[1500:])
    cycles = list(range(1, expected.cycle[-1] + 1))
    assert [event.cycle for event in events if event.type == "cycle"] == cycles
    assert (javascript["cycles"], javascript["refusal"]) == (cycles, "wrong_channels")
