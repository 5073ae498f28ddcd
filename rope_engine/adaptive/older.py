"""Taking over the state in an older snapshot: its history, loop, lock, zero and count."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rope_engine.adaptive.count.state import RECENT
from rope_engine.adaptive.follow.state import (
    BLOCKS,
    SUM_MORE,
    SUM_XX,
    VELOCITY,
)
from rope_engine.adaptive.score.evidence import MAX_SUPPORT
from rope_engine.adaptive.tuning import tuned
from rope_engine.errors import SnapshotError
from rope_engine.snapshot import Blocks
from rope_engine.tracker import CYCLE, LISTENING, REASON, STATUS, TRACKING

# Version 1's velocity was twice today's. These factors turn its sums into today's.
_VELOCITY_SUMS = np.array([0.5, 0.5, 0.25, 0.25, 0.25, 0.0])


def from_version_2(blocks: Blocks, s: Any, channels: NDArray[Any]) -> None:
    """Add what version 2 held under other names."""
    old = blocks["stream"][0]
    channels["known"][:, :3] = blocks["channels"]["known"]
    counted = int(s["answer"][CYCLE])  # any others were held back
    latest = np.arange(max(old["count.cycles"] - RECENT, 0), min(old["count.cycles"], counted))
    _count(s, old["count.times"][latest % RECENT], s["choice"]["unit"])
    s["count"]["cycles"] = min(old["count.cycles"], counted)


def _count(s: Any, ends: NDArray[Any], period: float) -> None:
    """Note when the counted cycles were, so that aligning the history does not add them again."""
    count = s["count"]
    count["middles"][: len(ends)] = ends - period / 2
    count["finders"][: len(ends)] = count["generations"] = 1


def from_version_1(blocks: Blocks, s: Any, channels: NDArray[Any]) -> None:
    """Fill a new tracker's stream record and channels."""
    old, old_channels = blocks["stream"][0], blocks["channels"]
    if len(old_channels) != len(channels):
        raise SnapshotError("The snapshot is damaged: 'channels' is the wrong size.")
    _history(old, old_channels, s["history"], channels["history"])
    if old["known"]:
        _follower(old, s["hypotheses"][0]["follower"], s["history"]["tick"])
        _loops(old, old_channels, channels["loops"][:, 0])
        _score(old, s["hypotheses"][0]["score"])
    s["hypotheses"]["follower"]["learning"]["signals"] = len(channels)
    _output(old, s)
    channels["known"][:, :2] = old_channels["references"][:, :2]


def _copy(source: Any, target: Any, same: str, **renamed: str) -> None:
    for new, old in ({name: name for name in same.split()} | renamed).items():
        target[new] = source[old]


def _history(old: Any, old_channels: NDArray[Any], g: Any, traces: NDArray[Any]) -> None:
    names = "tau_max tick origin ticks now spacing bridge"
    _copy(old, g, names, first_value="heard", last_value="valued")
    _copy(old_channels, traces, "value seen")
    newest = old_channels["history"][:, (old["ticks"] - 1) % 1024]
    traces["base"] = base = np.nan_to_num(newest)
    traces["ticks"] = old_channels["history"] - base[:, None]
    traces["area"] = old_channels["area"] - base * (
        old["now"] - old["origin"] - old["ticks"] * old["tick"]
    )


def _follower(old: Any, f: Any, tick: float) -> None:
    _copy(old, f["pace"], "period rate steps", time="stepped")
    _copy(old, f["filter"], "phase tempo focus", farthest="phase")
    _copy(old, f["timing"], "entered jitter sector")
    _copy(old, f["learning"], "", cycles="lessons", due="next_lesson")
    _copy(old, f["match"], "", value="match", velocity="match", size="vigour")
    f["filter"]["belief"] = old["belief"][1:-1]  # it had two more tempos
    f["filter"]["mass"] = f["filter"]["belief"].sum()
    f["timing"]["irregularity"] = old["jitter"].min()
    f["learning"]["tick"] = tick / old["period"]
    f["match"]["covered"] = f["match"]["independent"] = f["match"]["trust"] = 1.0


def _loops(old: Any, old_channels: NDArray[Any], loops: NDArray[Any]) -> None:
    loops["points"], loops["trail"] = old_channels["loop"][:, 0], old_channels["trail"][:, 0]
    loops["base"] = old_channels["levels"].mean(axis=1)
    loops["levels"] = np.nan_to_num(old_channels["levels"] - loops["base"][:, None])
    loops["total"], loops["recent"] = loops["levels"].sum(axis=1, dtype=np.float64), 1.0
    loops["noise"] = old_channels["noise"] * [1, 0.25]
    sums, filling = old_channels["sums"].copy(), (old["steps"] - 1) // 8 % 8
    if filling % 2 == 0:  # the block that is joined to it is a cycle old
        sums[:, filling + 1] = 0.0
    sums[:, :, VELOCITY] *= _VELOCITY_SUMS
    sums[:, :, VELOCITY, SUM_MORE] = 0.5 * sums[:, :, VELOCITY, SUM_XX]
    loops["sums"] = sums.reshape(len(sums), BLOCKS, 2, *sums.shape[2:]).sum(axis=2)


def _score(old: Any, score: Any) -> None:
    tracking = old["answer"][STATUS] == TRACKING
    _copy(old, score, "", usual="usual_match", began="locked", record="lessons")
    score["alive"], score["favoured"] = True, old["now"] if tracking else old["lost"]
    score["evidence"], score["support"] = (tuned.lock, MAX_SUPPORT) if tracking else (0.0, 0.0)


def _output(old: Any, s: Any) -> None:
    choice, count, zero, answer = s["choice"], s["count"], s["zero"], old["answer"]
    _copy(old, choice, "lost", unit="period", tenure="lessons", since="locked")
    choice["tracking"], choice["locks"] = answer[STATUS] == TRACKING, answer[STATUS] != LISTENING
    choice["reason"], s["schedule"]["next_search"] = answer[REASON], old["next_search"]
    s["shown"], count["cycles"] = old["shown"], old["count"]
    # Only the last cycle's end is known. The others are taken to have come a period apart.
    back = np.arange(min(old["count"], RECENT))
    _count(s, max(old["counted"], 0.0) - back * old["period"], old["period"])
    _copy(old, zero, "peak_channel peak_sign fit runner_up", place="zero")
    zero["places"][:2], zero["periods"][:2] = old["past_zero"], old["past_period"]
    zero["peaks"] = old["peak_channel"], old["peak_sign"]
    zero["uses"][:2] = old["past_lessons"] // 2
    s["answer"][: len(answer)] = answer
