"""What each tenant uses, and its limits. Replicas tell each other, so the limits cover them all."""

import time
from collections import defaultdict
from functools import partial

from service.errors import OverLimit, Refusal
from service.runtime.bus import Body, Bus
from service.settings import Settings

BURST_SECONDS = 10.0  # of a rate may come at once, as a backlog does after a reconnect
TELL_SECONDS = 0.5
LAPSE_SECONDS = 3.0  # the streams of a replica that has been silent this long count no more


class Tenant:
    def __init__(self, settings: Settings) -> None:
        self.samples = 0  # answered by this process
        self.paid_until = 0.0  # when its samples so far would have come, at its highest rate
        self.elsewhere: dict[str, tuple[int, float]] = {}  # by replica: its streams, until when
        self._streams: dict[str, float] = {}  # here, by session: until when it counts
        self._max_streams = settings.max_tenant_streams
        self._max_rate = settings.max_tenant_samples_per_second

    def count_stream(self, id: str, until: float) -> None:
        if until:
            self._streams[id] = until
        else:
            self._streams.pop(id, None)

    def is_streaming(self, id: str) -> bool:
        return self._streams.get(id, 0.0) > time.monotonic()

    def streams(self) -> int:
        """In this process."""
        now = time.monotonic()
        self._streams = {id: until for id, until in self._streams.items() if until > now}
        return len(self._streams)

    def is_full(self) -> bool:
        if self._max_streams is None:
            return False
        now = time.monotonic()
        room = self._max_streams - sum(n for n, until in self.elsewhere.values() if until > now)
        return len(self._streams) >= room and self.streams() >= room

    def too_many_streams(self) -> Refusal:
        detail = f"You have {self._max_streams} live streams, which is the limit. Close one."
        return OverLimit("too_many_streams", detail)

    def charge(self, samples: int, now: float) -> None:
        if self._max_rate:
            self.paid_until = max(self.paid_until, now) + samples / self._max_rate

    def delay(self, now: float) -> float:
        """Seconds until it may send again, if positive."""
        return self.paid_until - now - BURST_SECONDS

    def too_many_samples(self) -> Refusal:
        detail = f"The limit is {self._max_rate} samples a second, over all your streams."
        return OverLimit("too_many_samples", detail)


class Tenants:
    def __init__(self, bus: Bus, settings: Settings) -> None:
        self.by_owner: defaultdict[str, Tenant] = defaultdict(partial(Tenant, settings))
        self._bus = bus
        self._limited = settings.max_tenant_streams or settings.max_tenant_samples_per_second
        self._told: dict[str, int] = {}  # each tenant's samples, when last told
        bus.on("use", self._hear)

    def tell(self) -> None:
        """Tell the other replicas of each tenant's streams, and of its samples since last time."""
        use = {
            owner: (tenant.streams(), tenant.samples - self._told.get(owner, 0))
            for owner, tenant in self.by_owner.items()
        }
        self._told = {owner: tenant.samples for owner, tenant in self.by_owner.items()}
        if self._limited:
            self._bus.tell(None, "use", {"replica": self._bus.replica, "use": use})

    def _hear(self, notice: Body) -> None:
        if (replica := notice["replica"]) != self._bus.replica:
            now = time.monotonic()
            for owner, (streams, samples) in notice["use"].items():
                tenant = self.by_owner[owner]
                tenant.charge(samples, now)
                current = {name: told for name, told in tenant.elsewhere.items() if told[1] > now}
                tenant.elsewhere = current | {replica: (streams, now + LAPSE_SECONDS)}
