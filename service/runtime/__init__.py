"""The running service, behind its routes: sessions in memory, their store, and other replicas."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from service.metrics import Metrics
from service.runtime import tenants
from service.runtime.bus import Bus
from service.runtime.catalog.baselines import Baselines
from service.runtime.groups import monitors
from service.runtime.groups.membership import Groups
from service.runtime.sessions import admission
from service.runtime.sessions.intake import Intake
from service.runtime.sessions.operations import Sessions
from service.runtime.sessions.ownership import Ownership
from service.runtime.sessions.saver import Saver
from service.runtime.tasks import Tasks
from service.runtime.watching import publisher
from service.runtime.watching.subscriptions import Subscriptions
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
        self.tenants = tenants.Tenants(bus, settings)
        self.ownership = Ownership(
            store, bus, self.saver, self.baselines, self.tenants, tasks, settings
        )
        self.intake = Intake(self.ownership, self.saver, metrics, tasks)
        self.publisher = publisher.Publisher(bus, self.ownership)
        self.sessions = Sessions(store, bus, self.ownership, self.baselines, self.intake, settings)
        self.subscriptions = Subscriptions(bus)
        self.groups = Groups(store, bus, settings)
        self.monitors = monitors.Monitors(
            self.groups, self.subscriptions, bus, tasks, settings.idle_seconds
        )

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        settings, tasks = self.settings, self.tasks
        await self.store.open()
        try:
            await self.bus.start()
            tasks.spawn(self.saver.run())
            tasks.spawn(self._measure_lag())
            sweep = min(MAX_SWEEP_SECONDS, settings.idle_seconds / 4, settings.expire_seconds / 8)
            tasks.every(sweep, self.ownership.sweep)
            tasks.every(monitors.REFRESH_SECONDS, self.monitors.sweep)
            tasks.every(publisher.TICK_SECONDS, self.publisher.send)
            tasks.every(publisher.WANT_SECONDS, self.publisher.forget_lapsed)
            tasks.every(publisher.WANT_SECONDS, self.subscriptions.renew)
            tasks.every(admission.TICK_SECONDS, self._check_load)
            tasks.every(tenants.TELL_SECONDS, self.tenants.tell)
            yield
        finally:
            self.intake.stop()
            try:
                await asyncio.wait_for(
                    self.ownership.close(), SAVING_SHARE * settings.shutdown_seconds
                )
            except TimeoutError:
                logger.error("the store did not take the last checkpoints in time")
            await tasks.stop()
            self.intake.close()
            await self.store.close()

    def _check_load(self) -> None:
        self.ownership.shed()
        self.metrics.load = self.ownership.admission.load

    async def _measure_lag(self) -> None:
        while True:
            due = time.monotonic() + LAG_PROBE_SECONDS
            await asyncio.sleep(LAG_PROBE_SECONDS)
            self.metrics.loop_lag.observe(max(0.0, time.monotonic() - due))
