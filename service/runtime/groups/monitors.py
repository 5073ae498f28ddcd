"""Groups being measured. Each replica measures those that its own callers are looking at."""

import asyncio
import math
import time
from typing import NamedTuple

import numpy as np

from rope_engine.groups import Group, GroupReport
from service.errors import NotFound
from service.runtime.bus import Body, Bus
from service.runtime.groups import roster
from service.runtime.groups.membership import Groups
from service.runtime.tasks import Tasks
from service.runtime.watching.subscriptions import Subscriptions
from service.session.outgoing import encode
from service.wire.group import AUTO_PAIRS

REFRESH_SECONDS = 5.0  # catches renamed members, and notices that were lost
REPORT_SHARE = 0.1  # of the event loop's time, at most, for one group's reports
PAIR_DECIMALS, PAIR_MS_DECIMALS = 3, 1  # keep the report of 256 members near a megabyte


class Question(NamedTuple):
    """What a watcher wants in its reports."""

    pairs: bool | None = None
    ratios: tuple[tuple[str, str, tuple[int, int] | None], ...] = ()


class Monitor:
    def __init__(self, owner: str, subscriptions: Subscriptions) -> None:
        self.owner = owner
        self.doc: Body = {}
        self.watchers = 0
        self.used_at = time.monotonic()
        self.refreshing = asyncio.Lock()
        self.deleted = False
        self._subscriptions = subscriptions
        self._group = Group()
        self._names: dict[str, str | None] = {}
        self._numbers: dict[str, int] = {}
        self._reports: dict[Question, tuple[float, str]] = {}
        self._free_at = 0.0

    def update(self, doc: Body, names: dict[str, str | None]) -> None:
        options = {name: doc[name] for name in ("clock", "window", "silence")}
        if any(value != self.doc.get(name) for name, value in options.items()):
            self._group = Group(**options)
        self.doc, self._numbers = doc, roster.numbers(doc)
        self.set_members(names)

    def set_members(self, names: dict[str, str | None]) -> None:
        self._subscriptions.unsubscribe(
            [(id, "phase") for id in self._names if id not in names], self._feed
        )
        self._subscriptions.subscribe(
            [(id, "phase") for id in names if id not in self._names], self._feed
        )
        self._group.set_members(names)
        self._names = names
        self._reports.clear()

    async def report(self, question: Question, max_age: float) -> str:
        """A `GroupReport`. Watchers who ask the same share one; a costly one comes less often."""
        oldest = time.monotonic() - max_age
        while (kept := self._reports.get(question)) is None or kept[0] < oldest:
            start = time.monotonic()
            if start < self._free_at:
                await asyncio.sleep(self._free_at - start)
                continue
            self._reports = {q: kept for q, kept in self._reports.items() if kept[0] >= oldest}
            self._reports[question] = start, self._measure(question)
            self._free_at = start + (time.monotonic() - start) / REPORT_SHARE
        return kept[1]

    def _feed(self, member: str, update: Body) -> None:
        # NaN has become null if it crossed replicas.
        fields: Body = {**update, "period": update["period"] or math.nan}
        self._group.feed(member, **fields)

    def _measure(self, question: Question) -> str:
        pairs = len(self._names) <= AUTO_PAIRS if question.pairs is None else question.pairs
        ratios = [r for r in question.ratios if r[0] in self._names and r[1] in self._names]
        report = self._group.report(time.time(), pairs=pairs, ratios=ratios)
        return encode.text(
            {
                "type": "group",
                "name": self.doc["name"],
                "clock": self.doc["clock"],
                "t": report.t,
                "members": self._members(report),
                "order": report.order,
                "mean_phase": report.mean_phase,
                "lags_meaningful": report.lags_meaningful,
                "half_cycle_ambiguous": report.half_cycle_ambiguous,
                "pairs": _pairs(report),
                "ratios": [
                    {
                        "a": a,
                        "b": b,
                        "n": found.n,
                        "m": found.m,
                        "plv": found.value,
                        "lag": found.lag,
                        "lag_ms": report.ratio_lag_ms(a, b, found),
                    }
                    for (a, b, _), found in zip(ratios, report.ratios, strict=True)
                ],
            }
        )

    def _members(self, report: GroupReport) -> list[Body]:
        figures = np.column_stack((report.phase, report.frequency, report.lag, report.lag_ms))
        return [
            {"id": id, "name": self._names[id], "number": self._numbers[id], "status": status}
            | dict(zip(("phase", "frequency", "lag", "lag_ms"), row, strict=True))
            | {"clock": {"offset": c.offset, "drift": c.drift, "uncertainty": c.uncertainty}}
            for id, status, row, c in zip(
                report.members, report.status, figures.tolist(), report.clocks, strict=True
            )
        ]


def _pairs(report: GroupReport) -> Body | None:
    if report.pairs is None or (lag_ms := report.pair_lag_ms) is None:
        return None
    return {
        "plv": _rounded(report.pairs.value, PAIR_DECIMALS),
        "lag": _rounded(report.pairs.lag, PAIR_DECIMALS),
        "lag_ms": _rounded(lag_ms, PAIR_MS_DECIMALS),
    }


def _rounded(matrix: np.ndarray, decimals: int) -> np.ndarray:
    return np.ascontiguousarray(matrix.round(decimals))


class Monitors:
    """A monitor outlasts its last visitor by `linger` seconds, so the next finds a full window."""

    def __init__(
        self, groups: Groups, subscriptions: Subscriptions, bus: Bus, tasks: Tasks, linger: float
    ) -> None:
        self._groups, self._subscriptions, self._tasks, self._linger = (
            groups,
            subscriptions,
            tasks,
            linger,
        )
        self._running: dict[str, Monitor] = {}
        bus.on("regrouped", lambda notice: self._refresh_soon([notice["id"]]))
        bus.on("deleted", self._deleted)

    async def open(self, owner: str, id: str) -> Monitor:
        if id not in self._running:
            view = await self._groups.view(owner, id)
            self._running.setdefault(id, Monitor(owner, self._subscriptions)).update(*view)
        elif self._running[id].owner == owner:
            await self._refresh(id)
        if (monitor := self._running.get(id)) is None or monitor.owner != owner:
            raise NotFound("group")
        monitor.used_at = time.monotonic()
        return monitor

    async def sweep(self) -> None:
        for id, monitor in list(self._running.items()):
            if monitor.watchers:
                monitor.used_at = time.monotonic()
                await self._refresh(id)
            elif time.monotonic() - monitor.used_at > self._linger:
                self._close(id)

    def _deleted(self, notice: Body) -> None:
        ids = set(notice["ids"])
        self._refresh_soon(
            [
                id
                for id, monitor in self._running.items()
                if not ids.isdisjoint([id, *monitor.doc["members"]])
            ]
        )

    def _refresh_soon(self, ids: list[str]) -> None:
        for id in ids:
            self._tasks.spawn(self._refresh(id))

    async def _refresh(self, id: str) -> None:
        if monitor := self._running.get(id):
            async with monitor.refreshing:
                try:
                    view = await self._groups.view(monitor.owner, id)
                except NotFound:
                    monitor.deleted = True
                    return self._close(id)
                if self._running.get(id) is monitor:
                    monitor.update(*view)

    def _close(self, id: str) -> None:
        if monitor := self._running.pop(id, None):
            monitor.set_members({})
