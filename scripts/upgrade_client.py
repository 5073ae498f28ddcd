"""The part of `check_upgrade.py` that talks to the servers, through a release's own client.

It fills the old server and prints "streaming". Its streams stay open until a line of input says
that the new server has taken the old one's place.
"""

import os
from contextlib import ExitStack
from typing import Any

import httpx
import numpy as np
from environments import expect

from rope_engine.simulate import movement
from service.client import Client

T, X, TRUE_PHASE = movement(duration=40, rate=100)
BEFORE, AFTER = slice(0, 2000), slice(2000, None)
MAX_SHIFT = 0.3  # radians that phase zero may move
# These describe the present moment, or name the server's port.
MOMENTARY = {"active_at", "connected", "stream_url", "watch_url", "report", "idle", "uncertainty"}
MOMENTARY |= {"status", "reason", "detail", "phase", "period", "confidence", "alignment"}


def holdings(client: Client) -> list[dict[str, Any]]:
    baselines = [client.baseline(each.id) for each in client.baselines()]
    views = [*client.sessions(), *baselines, *client.groups()]
    return [view.model_dump(mode="json", exclude=MOMENTARY) for view in views]


def zero(phase: np.ndarray, true_phase: np.ndarray) -> float:
    return float(np.angle(np.exp(1j * (phase - true_phase)).mean()))


def history(client: Client, id: str) -> list[dict[str, Any]]:
    """The stored cycles and status changes. The first release has none."""
    query = {"token": os.environ["ROPE_API_KEY"], "limit": 5000, "type": ["cycle", "status"]}
    page = httpx.get(f"{client.url}/v1/sessions/{id}/events", params=query, trust_env=False)
    return page.json().get("items", [])


def expect_kept(before: list[dict[str, Any]], after: list[dict[str, Any]]) -> None:
    for old, new in zip(before, after, strict=True):
        changed = {name: (old[name], new[name]) for name in old if old[name] != new[name]}
        expect(not changed, f"{old} has changed: {changed}")


def main(client: Client, stack: ExitStack) -> None:
    streams, zeros = {}, {}

    def record(**settings: Any) -> str:
        id = client.create_session(2.0, **settings).id
        streams[id] = stack.enter_context(client.stream(id))
        phase = streams[id].send(T[BEFORE], X[BEFORE]).phase
        zeros[id] = zero(phase[-500:], TRUE_PHASE[BEFORE][-500:])
        streams[id].flush()
        return id

    first = record(name="adaptive")
    record(name="tethered", baseline_id=client.capture_baseline(first, zero="peak").id)
    record(name="paper", method="paper")
    client.create_session(5.0, name="never fed", time_unit="ms", rate=50.0)
    client.create_group(list(zeros), name="all", clock="shared")
    token = client.create_token(session_id=first, expires_in=86_400).token
    held, events = holdings(client), {id: history(client, id) for id in streams}
    print("streaming", flush=True)
    input()

    with Client() as fresh, Client(client.url, token) as viewer:
        expect_kept(held, holdings(fresh))
        viewer.session(first)
        cycles = (np.unwrap(TRUE_PHASE)[-1] - np.unwrap(TRUE_PHASE)[AFTER][0]) / (2 * np.pi)
        for id, stream in streams.items():
            before, reply = fresh.session(id), stream.send(T[AFTER], X[AFTER])
            stream.flush()
            shift = abs(zero(reply.phase, TRUE_PHASE[AFTER] + zeros[id]))
            counted = reply.cycle[-1] - before.cycle
            print(f"  {before.name}: zero moved {shift:.3f} rad; {counted} cycles of {cycles:.1f}")
            expect(bool((reply.status == "tracking").all()), "The lock was lost.")
            expect(shift < MAX_SHIFT and abs(counted - cycles) <= 1, "The zero or count is wrong.")
            expect(fresh.session(id).samples == len(T), "Samples were lost or doubled.")
            now = history(fresh, id)
            expect_kept(events[id], now[: len(events[id])])
            numbers = [event["cycle"] for event in now if event["type"] == "cycle"]
            start = 1 if events[id] else before.cycle + 1
            expect(numbers == list(range(start, reply.cycle[-1] + 1)), f"Stored: {numbers}")


if __name__ == "__main__":
    with Client() as client, ExitStack() as stack:
        main(client, stack)
