"""From what the store has of a session back to a `Session`."""

import logging
import time

from rope_engine import SnapshotError
from service.errors import Refusal
from service.runtime.bus import Body
from service.runtime.catalog.baselines import Baselines
from service.session import checkpoint
from service.session.events.journal import settled_by
from service.session.session import Session
from service.settings import Settings
from service.store.base import Record, Store
from service.store.logs import Line, Span

logger = logging.getLogger(__name__)


async def revive(
    record: Record, view: Body, state: bytes, baselines: Baselines, settings: Settings
) -> Session:
    try:
        return checkpoint.load(view, state, settings, time.monotonic())
    except SnapshotError as error:
        extra = {"session": record.id, "cause": str(error)}
        logger.warning("a checkpoint cannot be read; the session listens again", extra=extra)
    baseline = await baselines.load(record.owner, view["baseline_id"])
    movements = None
    try:
        movements = await baselines.movements(record.owner, view.get("baseline_ids", ()))
    except Refusal as why:
        if why.status >= 500:
            raise
        view = view | {"baseline_ids": []}  # one was deleted or renamed since
    return checkpoint.salvage(view, baseline, movements, settings)


async def later_events(store: Store, record: Record, view: Body) -> list[Line]:
    """The events of a newly acquired session that were stored after its checkpoint."""
    settled = settled_by(view, record.events)
    if settled >= record.events:
        return []
    return (await store.read_logs([Span(record.id, settled, record.events - settled)]))[0]
