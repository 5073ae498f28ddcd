"""A session as bytes, and back.

    "RSES" | version | CRC-32 | two lengths | JSON header | replies | the engine's snapshot

The header's fields are named, so a new one needs only a default. The replies are MessagePack.
The checksum covers all three parts, so a snapshot that passes it and is still turned down by the
engine is a newer one, not a damaged one. Before version 3 it left the snapshot out, and in version
1 the replies were lines of tab-separated JSON.
"""

import struct
import zlib
from base64 import b64decode
from typing import Any

import msgspec

from rope_engine import Baseline, PhaseEstimator, SnapshotError, Status
from rope_engine.cues import CueSchedule
from service.errors import NewerCheckpoint
from service.session.incoming.timebase import PacketClock, Timebase
from service.session.sensor_logger.pushes import Pushes
from service.session.session import Session
from service.session.spec import Movements
from service.settings import Settings
from service.wire.rest.sessions import SessionCreate

VERSION = 3
_MAGIC = b"RSES"
_PREFIX = struct.Struct("<4sHIII")


def dump(session: Session) -> bytes:
    timebase = session.timebase
    header = msgspec.json.encode(
        {
            "channels": session.spec.channels,
            "timebase": (timebase.ticks, timebase.origin),
            "packet_clocks": list(timebase.clocks.values()),
            "announced": session.announced,
            "cycle_base": session.cycle_base,
            "last_stamp": session.last_stamp,
            "ignored": session.ignored,
            "pushes": msgspec.msgpack.encode(session.pushes),
            "cues": session.cues,
        }
    )
    replies = msgspec.msgpack.encode(session.replies.items())
    snapshot = session.estimator.snapshot()
    checksum = zlib.crc32(snapshot, zlib.crc32(replies, zlib.crc32(header)))
    prefix = _PREFIX.pack(_MAGIC, VERSION, checksum, len(header), len(replies))
    return b"".join((prefix, header, replies, snapshot))


def load(view: dict[str, Any], data: bytes, settings: Settings, now: float) -> Session:
    """Undo `dump`, given the view that was stored beside it.

    Raises SnapshotError if it is damaged, and NewerCheckpoint if a later release wrote it.
    """
    if len(data) < _PREFIX.size or data[:4] != _MAGIC:
        raise SnapshotError("This is not a session's checkpoint.")
    _, version, checksum, header_size, replies_size = _PREFIX.unpack_from(data)
    if version > VERSION:
        raise NewerCheckpoint
    replies_at = _PREFIX.size + header_size
    snapshot_at = replies_at + replies_size
    if zlib.crc32(data[_PREFIX.size : snapshot_at if version < 3 else None]) != checksum:
        raise SnapshotError("The checkpoint is damaged: its checksum does not match.")
    header = msgspec.json.decode(data[_PREFIX.size : replies_at])
    spec = spec_in(view | {"channels": header["channels"]})
    try:
        session = Session(spec, PhaseEstimator.restore(data[snapshot_at:]), settings)
    except SnapshotError as error:
        if version < 3:
            raise
        raise NewerCheckpoint from error
    session.timebase = _timebase(header)
    session.announced = tuple(header["announced"])
    session.cycle_base = header["cycle_base"]
    session.last_stamp = header.get("last_stamp")
    session.ignored = tuple(header.get("ignored", ()))
    if pushes := header.get("pushes"):
        session.pushes = msgspec.msgpack.decode(b64decode(pushes), type=Pushes)
        session.held_since = now
    if session.cues and (cues := header.get("cues")):
        session.cues = msgspec.convert(cues, CueSchedule, str_keys=True)
    read_replies = _version_1_replies if version == 1 else msgspec.msgpack.decode
    for seq, answer in read_replies(data[replies_at:snapshot_at]):
        session.replies.add(seq, answer, 0, now)
    return _counted(session, view)


def salvage(
    view: dict[str, Any], baseline: Baseline | None, movements: Movements, settings: Settings
) -> Session:
    """Rebuild a session whose checkpoint cannot be read: everything but its lock and marks."""
    spec = spec_in(view if baseline else view | {"mode": "untethered"})
    session = Session.start(spec, baseline, settings, movements)
    session.cycle_base = view["cycle"]
    session.announced = (Status(view["status"]), view["reason"])
    return _counted(session, view)


def spec_in(view: dict[str, Any]) -> SessionCreate:
    return SessionCreate.model_validate(view, extra="ignore")


def _timebase(header: dict[str, Any]) -> Timebase:
    ticks, origin, *version_1_end = header["timebase"]
    timebase = Timebase(ticks, origin)
    old = [("", end, end, 0, 0.0) for end in version_1_end if end is not None]
    for clock in header.get("packet_clocks", old):
        timebase.keep(PacketClock(*clock))
    return timebase


def _version_1_replies(data: bytes) -> list[tuple[int, list[str]]]:
    lines = (line.split("\t") for line in data.decode().split("\n") if line)
    return [(int(seq), answer) for seq, *answer in lines]


def _counted(session: Session, view: dict[str, Any]) -> Session:
    session.samples = view["samples"]
    session.last_seq = session.durable_seq = view["last_seq"]
    return session
