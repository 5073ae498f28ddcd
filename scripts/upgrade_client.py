"""The two halves of `check_upgrade.py` that talk to a server, through the released client.

`write FILE` fills the old server and notes what it holds. `read FILE` checks that the new server
holds the same, and carries on with each session.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

from rope_engine.simulate import movement
from service.client import Client

T, X, TRUE_PHASE = movement(duration=40, rate=100)
BEFORE, AFTER = slice(0, 2000), slice(2000, None)
MAX_SHIFT = 0.3  # radians that phase zero may move
# These describe the present moment, or name the server's port.
MOMENTARY = {"active_at", "connected", "stream_url", "watch_url", "report"}
MOMENTARY |= {"status", "reason", "detail", "phase", "period", "confidence", "alignment"}


def holdings(client: Client) -> list[dict[str, Any]]:
    baselines = [client.baseline(each.id) for each in client.baselines()]
    views = [*client.sessions(), *baselines, *client.groups()]
    return [view.model_dump(mode="json", exclude=MOMENTARY) for view in views]


def zero(phase: np.ndarray, true_phase: np.ndarray) -> float:
    return float(np.angle(np.exp(1j * (phase - true_phase)).mean()))


def write(client: Client, notes: Path) -> None:
    zeros = {}

    def record(**settings: Any) -> str:
        id = client.create_session(2.0, **settings).id
        with client.stream(id) as stream:
            phase = stream.send(T[BEFORE], X[BEFORE]).phase
        zeros[id] = zero(phase[-500:], TRUE_PHASE[BEFORE][-500:])
        return id

    first = record(name="adaptive")
    record(name="tethered", baseline_id=client.capture_baseline(first, zero="peak").id)
    record(name="paper", method="paper")
    client.create_session(5.0, name="never fed", time_unit="ms", rate=50.0)
    client.create_group(list(zeros), name="all", clock="shared")
    token = client.create_token(session_id=first, expires_in=86_400).token
    notes.write_text(json.dumps([holdings(client), zeros, first, token]))


def read(client: Client, notes: Path) -> None:
    held, zeros, first, token = json.loads(notes.read_text())
    for old, new in zip(held, holdings(client), strict=True):
        changed = {name: (old[name], new[name]) for name in old if old[name] != new[name]}
        expect(not changed, f"{old['id']} has changed: {changed}")
    with Client(client.url, token) as viewer:
        viewer.session(first)
    cycles = (np.unwrap(TRUE_PHASE)[-1] - np.unwrap(TRUE_PHASE)[AFTER][0]) / (2 * np.pi)
    for id, old_zero in zeros.items():
        before = client.session(id)
        with client.stream(id) as stream:
            reply = stream.send(T[AFTER], X[AFTER])
        shift = abs(zero(reply.phase, TRUE_PHASE[AFTER] + old_zero))
        counted = reply.cycle[-1] - before.cycle
        print(f"  {before.name}: zero moved {shift:.3f} rad; {counted} more cycles of {cycles:.1f}")
        expect(bool((reply.status == "tracking").all()), "the lock was lost")
        expect(shift < MAX_SHIFT and abs(counted - cycles) <= 1, "the zero or the count is wrong")


def expect(holds: bool, otherwise: str) -> None:
    if not holds:
        sys.exit(otherwise)


if __name__ == "__main__":
    with Client() as client:
        {"write": write, "read": read}[sys.argv[1]](client, Path(sys.argv[2]))
