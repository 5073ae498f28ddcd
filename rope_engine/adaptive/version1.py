"""Taking over the state in a version 1 snapshot: its history, loop, lock, zero and count."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rope_engine import snapshot
from rope_engine.adaptive.follow.state import (
    BLOCKS,
    SUM_MORE,
    SUM_XX,
    VELOCITY,
)
from rope_engine.adaptive.output.onset import SURPLUS
from rope_engine.adaptive.score.evidence import LOCK, MAX_SUPPORT
from rope_engine.jit.records import layout
from rope_engine.tracker import LISTENING, REASON, STATUS, TRACKING


def _fields(text: str) -> list[tuple[Any, ...]]:
    """Read fields written as name, name:type or name:type:shape; the default is a float."""
    parts = [[*field.split(":"), "f8"] for field in text.split()]
    return [
        (name, kind, tuple(map(int, rest[0].split("x")))) if len(rest) > 1 else (name, kind)
        for name, kind, *rest in parts
    ]


_STREAM = layout(
    _fields("""
    tau_max tick origin ticks:i8 now spacing bridge valued gap gap_end heard
    next_search rival rival_lead
    known:i8 period rate stepped steps:i8 phase tempo focus unrest mass belief:f4:9x64
    steady strain sector:i8 reliance entered:f8:16 jitter:f8:16
    best_path:f4:64 moves:u1:128x64 next_lesson lessons
    match vigour usual_match worst_match match_spread doubt locked lost
    anchor:i8 anchor_changed:i8 zero peak_channel:i8 peak_sign fit runner_up
    past_zero:f8:2 past_period:f8:2 past_lessons:f8:2
    lead shown wrapped count count_at_lock counted suspect:i8 pending answer:f8:8
    """)
)
_CHANNEL = layout(
    _fields("""
    value seen area total absent:i8 reach noise:f8:2 power:f8:2 trust:f8:2 weight:f8:2 scale:f8:2
    say poise agreement scaled:f4:2x64 sums:f8:8x2x6 levels:f8:64 loop:f8:2x64 trail:f8:2x128
    references:f8:3x64 history:f8:1024 window:f4:2x256
    """)
)
# Version 1's velocity was twice today's. These factors turn its sums into today's.
_VELOCITY_SUMS = np.array([0.5, 0.5, 0.25, 0.25, 0.25, 0.0])


def migrate(blocks: dict[str, memoryview], s: Any, channels: NDArray[Any]) -> None:
    """Fill a new tracker's stream record and channels from version 1's bytes."""
    arrays = {"stream": np.zeros(1, _STREAM), "channels": np.zeros(len(channels), _CHANNEL)}
    snapshot.fill(arrays, blocks)
    old, old_channels = arrays["stream"][0], arrays["channels"]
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
    names = "tau_max tick origin ticks now spacing bridge gap gap_end"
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
    sums, filling = old_channels["sums"], (old["steps"] - 1) // 8 % 8
    if filling % 2 == 0:  # the block that is joined to it is a cycle old
        sums[:, filling + 1] = 0.0
    sums[:, :, VELOCITY] *= _VELOCITY_SUMS
    sums[:, :, VELOCITY, SUM_MORE] = 0.5 * sums[:, :, VELOCITY, SUM_XX]
    loops["sums"] = sums.reshape(len(sums), BLOCKS, 2, *sums.shape[2:]).sum(axis=2)


def _score(old: Any, score: Any) -> None:
    tracking = old["answer"][STATUS] == TRACKING
    _copy(old, score, "", usual="usual_match", began="locked", record="lessons")
    score["alive"], score["favoured"] = True, old["now"] if tracking else old["lost"]
    score["evidence"], score["support"] = (LOCK, MAX_SUPPORT) if tracking else (0.0, 0.0)


def _output(old: Any, s: Any) -> None:
    choice, count, zero, answer = s["choice"], s["count"], s["zero"], old["answer"]
    _copy(old, choice, "lost", unit="period", tenure="lessons", since="locked")
    choice["tracking"], choice["locks"] = answer[STATUS] == TRACKING, answer[STATUS] != LISTENING
    choice["reason"], s["schedule"]["next_search"] = answer[REASON], old["next_search"]
    _copy(old, s["span"], "", onset="phase", onset_time="stepped", end="phase")
    s["span"]["surplus"] = SURPLUS
    _copy(old, count, "shown wrapped match", duration="period")
    count["cycles"], count["passed"] = old["count"], math.floor(old["shown"])
    count["credited"] = count["passed"] - old["pending"]
    # Only the last cycle's end is known. The others are taken to have come a period apart.
    back = (count["cycles"] - 1 - np.arange(len(count["times"]))) % len(count["times"])
    count["times"] = max(old["counted"], 0.0) - back * old["period"]
    _copy(old, zero, "peak_channel peak_sign fit runner_up", place="zero")
    zero["places"][:2], zero["periods"][:2] = old["past_zero"], old["past_period"]
    zero["peaks"] = old["peak_channel"], old["peak_sign"]
    zero["uses"][:2] = old["past_lessons"] // 2
    s["answer"][: len(answer)] = answer
