"""The methods of both clients. Each describes its request, and the client performs it."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from rope_client import models
from rope_client.core.base import path_of
from rope_client.core.calls import Call, Pages, route
from rope_client.core.history import HistoryRoutes
from rope_client.core.samples import MAX_MAGNITUDE, numbers
from rope_client.core.watching import Watch
from rope_client.errors import InputError
from rope_client.keywords import (
    FrameLike,
    GroupChanges,
    GroupOptions,
    HasPositions,
    InviteOptions,
    SessionChanges,
    SessionOptions,
)

SessionUpdate = (
    models.SessionState | models.Signal | models.StatusChange | models.Cycle | models.Cue
)
Zero = Literal["current", "peak"] | float


class Routes(HistoryRoutes):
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
    def sessions(
        self,
        *,
        name: str | None = None,
        metadata: Mapping[str, str] | None = None,
        search: str | None = None,
    ) -> Pages[models.SessionView]:
        """Yield the sessions that match, newest first. `search` is any part of the name."""
        query = {"name": name, "metadata": _pairs(metadata), "search": search}
        return self._pages(models.SessionView, "sessions", **query)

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
    def post_samples(
        self, id: str, message: Mapping[str, Any]
    ) -> Call[models.PhaseOverHttp | models.PhasesOverHttp]:
        """Send one JSON message of `t`, `x` and perhaps `seq` over HTTP, which also saves it.

        The reply's `ignored` names any other fields. It closes a socket that feeds the session.
        """

        def parse(reply: dict[str, Any]) -> models.PhaseOverHttp | models.PhasesOverHttp:
            if isinstance(reply["t"], list):
                return self._parse(models.PhasesOverHttp, reply)
            return self._parse(models.PhaseOverHttp, reply)

        return Call("POST", path_of("session", id, "samples"), parse, message)

    @route
    def finish_session(self, id: str) -> Call[models.EndedOverHttp]:
        """Say that the recording has ended, and get its final count. See also `Stream.finish`."""
        return self._post(models.EndedOverHttp, path_of("session", id, "end"))

    @route
    def mark_session(self, id: str, t: float) -> Call[models.Marked]:
        """As `Stream.mark`, for a program that does not send the samples."""
        return self._post(models.Marked, path_of("session", id, "marks"), t=t)

    @route
    def session_curves(self, id: str) -> Call[models.Curves]:
        """Return the mean and standard deviation of each measured channel over the cycle."""
        return self._get(models.Curves, path_of("session", id, "curves"))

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
    def baselines(self, *, search: str | None = None) -> Pages[models.BaselineSummary]:
        return self._pages(models.BaselineSummary, "baselines", search=search)

    @route
    def update_baseline(self, id: str, *, name: str | None) -> Call[models.BaselineView]:
        return self._patch(models.BaselineView, path_of("baseline", id), name=name)

    @route
    def baseline_sessions(self, id: str) -> Pages[models.SessionView]:
        """Yield the sessions that use a baseline."""
        return self._pages(models.SessionView, path_of("baseline", id, "sessions"))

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
    def groups(
        self,
        *,
        name: str | None = None,
        metadata: Mapping[str, str] | None = None,
        search: str | None = None,
        member: str | None = None,
    ) -> Pages[models.GroupView]:
        """`member` is a session that is in the group, or has been."""
        query = {"name": name, "metadata": _pairs(metadata), "search": search, "member": member}
        return self._pages(models.GroupView, "groups", **query)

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
    def withdraw_token(self, token: str) -> Call[None]:
        """End a token or an invite, and close the sockets that were opened with it."""
        return Call("POST", "tokens/withdraw", lambda _: None, {"token": token})

    @route
    def create_invite(self, **options: Unpack[InviteOptions]) -> Call[models.InviteView]:
        """Make a link and QR code with which a phone feeds a session, joins a group, or watches."""
        return self._post(models.InviteView, "invites", **options)

    @route
    def join_group(
        self, id: str, name: str, *, previous_token: str | None = None
    ) -> Call[models.Joined]:
        """Become a member of a group. The client's key must be the token of its invite."""
        body = {"name": name, "previous_token": previous_token}
        return self._post(models.Joined, path_of("group", id, "join"), **body)

    @route
    def tether_group(
        self, id: str, session_id: str, *, zero: Literal["current", "peak"] = "peak"
    ) -> Call[models.GroupTethered]:
        """Capture one member's loop as a baseline, and tether every member to it."""
        body = {"session_id": session_id, "zero": zero}
        return self._post(models.GroupTethered, path_of("group", id, "baseline"), **body)

    @route
    def watch_session(self, id: str, *, rate: float = 10) -> Watch[SessionUpdate]:
        """Yield a session's state, signal and events, without end."""
        kinds = models.SessionState, models.Signal, models.StatusChange, models.Cycle, models.Cue
        return Watch(self._options, path_of("session", id, "watch"), *kinds, rate=rate)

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
        path = path_of("group", id, "watch")
        return Watch(self._options, path, models.GroupReport, rate=rate, pairs=pairs, ratio=ratio)


def _pairs(metadata: Mapping[str, str] | None) -> list[str]:
    return [f"{key}:{value}" for key, value in (metadata or {}).items()]
