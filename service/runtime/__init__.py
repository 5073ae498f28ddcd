"""The running service, behind its routes: sessions in memory, their store, and other replicas."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from service.metrics import Metrics
from service.runtime import rooms, taps
from service.runtime.baselines import Baselines
from service.runtime.bus import Bus
from service.runtime.feeds import Feeds
from service.runtime.groups import Groups
from service.runtime.holding import Holding
from service.runtime.intake import Intake
from service.runtime.saver import Saver
from service.runtime.sessions import Sessions
from service.runtime.tasks import Tasks
from service.settings import Settings
from service.store import store_for

logger = logging.getLogger(__name__)

MAX_SWEEP_SECONDS = 10.0
LAG_PROBE_SECONDS = 0.25
SAVING_SHARE = 0.7  # of `shutdown_seconds`; the sockets have the rest


class Runtime:
    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self.settings, self.metrics = settings, metrics
        self.tasks = tasks = Tasks()
        self.store = store = store_for(settings)
        self.bus = bus = Bus(store, tasks, settings.lease_seconds)
        self.saver = Saver(store, settings, metrics)
        self.baselines = Baselines(store, settings)
        self.holding = Holding(store, bus, self.saver, self.baselines, settings)
        self.intake = Intake(self.saver, metrics, tasks)
        self.taps = taps.Taps(bus, self.holding)
        self.sessions = Sessions(store, bus, self.holding, self.baselines, self.taps, settings)
        self.feeds = Feeds(bus)
        self.groups = Groups(store, bus, settings)
        self.rooms = rooms.Rooms(self.groups, self.feeds, bus, tasks, settings.idle_seconds)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        settings, tasks = self.settings, self.tasks
        await self.store.open()
        try:
            await self.bus.start()
            tasks.spawn(self.saver.run())
            tasks.spawn(self._measure_lag())
            sweep = min(MAX_SWEEP_SECONDS, settings.idle_seconds / 4, settings.expire_seconds / 8)
            tasks.every(sweep, self.holding.sweep)
            tasks.every(rooms.REFRESH_SECONDS, self.rooms.sweep)
            tasks.every(taps.TICK_SECONDS, self.taps.send)
            tasks.every(taps.WANT_SECONDS, self.taps.forget_lapsed)
            tasks.every(taps.WANT_SECONDS, self.feeds.renew)
            yield
        finally:
            try:
                await asyncio.wait_for(
                    self.holding.close(), SAVING_SHARE * settings.shutdown_seconds
                )
            except TimeoutError:
                logger.error("the store did not take the last checkpoints in time")
            await tasks.stop()
            self.intake.close()
            await self.store.close()

    async def _measure_lag(self) -> None:
        while True:
            due = time.monotonic() + LAG_PROBE_SECONDS
            await asyncio.sleep(LAG_PROBE_SECONDS)
            self.metrics.loop_lag.observe(max(0.0, time.monotonic() - due))
