"""A group that real phones join by scanning a QR code."""

import time
from collections.abc import Iterator
from contextlib import suppress

from rope_client import Client, Refused
from rope_client.models import GroupReport
from service.demo import MADE_BY

POLL_SECONDS = 0.1
STEADY_SECONDS = 3.0  # that the first phone is tracked before its loop becomes the baseline
CLOSING_SECONDS = 3.0
INVITE_SECONDS = 86_400  # the invites end with the demo's key in any case


class Phones:
    """Creates the group and its invites. `watch` then follows it."""

    def __init__(self, client: Client) -> None:
        self._client = client
        # The phone page stamps its samples on the service's clock.
        self._group = client.create_group([], name="Phones", metadata=MADE_BY, clock="shared").id
        self.join_url, self.watch_url = (
            client.create_invite(group_id=self._group, scope=scope, expires_in=INVITE_SECONDS).url
            for scope in ("join", "watch")
        )

    def close(self) -> None:
        """Delete the group, and wait for its phones to be told, or they would keep reconnecting."""
        with suppress(Refused):  # it has been deleted from the page
            self._client.delete_group(self._group)
        deadline = time.monotonic() + CLOSING_SECONDS
        while time.monotonic() < deadline:
            time.sleep(3 * POLL_SECONDS)  # a phone with no socket hears at its next message
            if not any(session.connected for session in self._client.sessions()):
                break

    def watch(self) -> Iterator[tuple[float, GroupReport]]:
        """Yields the seconds so far and the group's report, without end."""
        began, tethered = time.monotonic(), False
        tracked_since: dict[str, float] = {}
        while True:
            report, now = self._client.group(self._group).report, time.monotonic()
            tracked = [member.id for member in report.members if member.status == "tracking"]
            tracked_since = {id: tracked_since.get(id, now) for id in tracked}
            steady = [id for id in tracked if now - tracked_since[id] > STEADY_SECONDS]
            if steady and not tethered:
                with suppress(Refused):  # the phone has just lost its rhythm
                    self._client.tether_group(self._group, steady[0])
                    tethered = True
            yield now - began, report
            time.sleep(POLL_SECONDS)
