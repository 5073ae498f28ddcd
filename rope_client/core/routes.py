"""The methods of both clients. Each describes its request, and the client performs it."""

from collections.abc import Sequence
from typing import Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from rope_client import models
from rope_client.core.base import Base, path_of, with_query
from rope_client.core.calls import Call, Pages, route
from rope_client.core.samples import MAX_MAGNITUDE, numbers
from rope_client.core.sending import SessionSender
from rope_client.core.watching import Watch
from rope_client.errors import InputError
from rope_client.keywords import (
    FrameLike,
    GroupChanges,
    GroupOptions,
    HasPositions,
    SessionChanges,
    SessionOptions,
)

SessionUpdate = models.SessionState | models.Signal | models.StatusChange | models.Cycle
Zero = Literal["current", "peak"] | float

BUFFER_BYTES = 16 * 2**20  # over an hour of three channels at 100 Hz


class Routes(Base):
    @route
    def create_session(
        self, tau_max: float, **options: Unpack[SessionOptions]
    ) -> Call[models.SessionView]:
        """Start a session. `tau_max` is the longest cycle to expect, in seconds."""
        return self._post(models.SessionView, "sessions", tau_max=tau_max, **options)

    @route
    def session(self, id: str) -> Call[models.SessionView]:
        return self._get(models.SessionView, path_of("session", id))

    @route
    def sessions(self) -> Pages[models.SessionView]:
        return self._pages(models.SessionView, "sessions")

    @route
    def update_session(
        self, id: str, **changes: Unpack[SessionChanges]
    ) -> Call[models.PatchedSession]:
        """Change a session, even while it streams. None puts a setting back to its default."""
        return self._patch(models.PatchedSession, path_of("session", id), **changes)

    @route
    def delete_session(self, id: str) -> Call[None]:
        return self._delete(path_of("session", id))

    @route
    def create_baseline(
        self,
        loop: HasPositions | ArrayLike,
        *,
        frame: FrameLike | None = None,
        name: str | None = None,
        period: float | None = None,
    ) -> Call[models.BaselineView]:
        """Store one loop, whose first row is phase zero. `period` is its duration in seconds."""
        if isinstance(loop, HasPositions):
            frame = frame or getattr(loop, "frame", None)
            period = getattr(loop, "period", None) if period is None else period
            loop = np.asarray(loop.positions)
        positions = numbers(loop, "positions")
        if not (np.abs(positions) <= MAX_MAGNITUDE).all():
            message = f"positions must have no missing values, and none beyond ±{MAX_MAGNITUDE:g}."
            raise InputError(message, field="positions")
        body = {"positions": positions, "frame": frame, "name": name}
        timing = {} if period is None else {"period": period}
        return self._post(models.BaselineView, "baselines", **body, **timing)

    @route
    def capture_baseline(
        self, session_id: str, *, zero: Zero = "current", name: str | None = None
    ) -> Call[models.BaselineView]:
        """Store the loop that a tracking session has learned."""
        body = {"session_id": session_id, "zero": zero, "name": name}
        return self._post(models.BaselineView, "baselines", **body)

    @route
    def baseline(self, id: str) -> Call[models.BaselineView]:
        return self._get(models.BaselineView, path_of("baseline", id))

    @route
    def baselines(self) -> Pages[models.BaselineSummary]:
        return self._pages(models.BaselineSummary, "baselines")

    @route
    def delete_baseline(self, id: str) -> Call[None]:
        return self._delete(path_of("baseline", id))

    @route
    def create_group(
        self, members: Sequence[str] = (), **options: Unpack[GroupOptions]
    ) -> Call[models.GroupView]:
        return self._post(models.GroupView, "groups", members=members, **options)

    @route
    def group(self, id: str) -> Call[models.GroupDetail]:
        """Return a group with its figures as they are now."""
        return self._get(models.GroupDetail, path_of("group", id))

    @route
    def groups(self) -> Pages[models.GroupView]:
        return self._pages(models.GroupView, "groups")

    @route
    def update_group(self, id: str, **changes: Unpack[GroupChanges]) -> Call[models.GroupView]:
        return self._patch(models.GroupView, path_of("group", id), **changes)

    @route
    def delete_group(self, id: str) -> Call[None]:
        return self._delete(path_of("group", id))

    @route
    def create_token(
        self,
        *,
        session_id: str | None = None,
        group_id: str | None = None,
        scope: Literal["watch", "stream"] = "watch",
        expires_in: float = 3600,
    ) -> Call[models.TokenView]:
        """Make a credential for one session or group, to hand to a browser or a device."""
        body = {"session_id": session_id, "group_id": group_id, "expires_in": expires_in}
        return self._post(models.TokenView, "tokens", scope=scope, **body)

    @route
    def watch_session(self, id: str, *, rate: float = 10) -> Watch[SessionUpdate]:
        """Yield a session's state, signal and events, without end."""
        path = with_query(path_of("session", id, "watch"), rate=rate)
        kinds = models.SessionState, models.Signal, models.StatusChange, models.Cycle
        return Watch(self._options, path, *kinds)

    @route
    def watch_group(
        self,
        id: str,
        *,
        rate: float = 10,
        pairs: bool | None = None,
        ratios: Sequence[tuple[str, str] | tuple[str, str, int, int]] = (),
    ) -> Watch[models.GroupReport]:
        """Yield `rate` reports a second. A ratio is two members, with n and m if they are known."""
        ratio = [":".join(map(str, each)) for each in ratios]
        path = with_query(path_of("group", id, "watch"), rate=rate, pairs=pairs, ratio=ratio)
        return Watch(self._options, path, models.GroupReport)

    def _session_sender(self, id: str, buffer_bytes: int, events: bool) -> SessionSender:
        path = with_query(path_of("session", id, "stream"), events=events)
        return SessionSender(self._options, path, buffer_bytes, events)
