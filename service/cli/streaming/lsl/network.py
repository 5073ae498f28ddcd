"""Find the LSL streams on the network."""

import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from rope_engine.errors import InputError
from rope_engine.recording.table import printable, quoted
from service.cli.streaming.extra import lab_library

ANSWERED = 0.6  # seconds in which every stream has usually answered, so that twins are seen
PATIENCE = 3.0  # seconds before a name is taken to be wrong
LISTED = 40  # streams
CONFIGURATIONS = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")


class Network:
    def __init__(self) -> None:
        self.lsl = lab_library("pylsl", "--lsl")
        own = any(Path(name).expanduser().is_file() for name in CONFIGURATIONS)
        if not own and "LSLAPICFG" not in os.environ:  # this would replace the lab's settings
            with suppress(NotImplementedError):
                self.lsl.set_config_content("[log]\nlevel = -3\n")  # it logs each connection
        self._resolver = self.lsl.ContinuousResolver(forget_after=PATIENCE)
        self._began = time.monotonic()

    def named(self, name: str) -> list[Any]:
        """The streams now seen that have this name or source id."""
        return [
            info for info in self._resolver.results() if name in (info.name(), info.source_id())
        ]

    def find(self, name: str) -> Any:
        """The one stream with this name or source id."""
        time.sleep(max(0.0, self._began + ANSWERED - time.monotonic()))
        while not (found := self.named(name)) and time.monotonic() < self._began + PATIENCE:
            time.sleep(0.05)
        if len(found) == 1:
            return found[0]
        if found:
            cause = f"Several LSL streams are named {quoted([name])}; give one's source id:"
        elif found := self._resolver.results():
            cause = f"No LSL stream is named {quoted([name])}. These are seen:"
        else:
            cause = (
                f"No LSL stream is named {quoted([name])}, and none is seen at all. Is the "
                "device's program running, on this network, and let through the firewall?"
            )
        raise InputError("\n  ".join([cause, *sorted(map(describe, found))[:LISTED]]), field="lsl")


def describe(info: Any) -> str:
    rate = f"{info.nominal_srate():g} Hz" if info.nominal_srate() else "no fixed rate"
    count = info.channel_count()
    facts = [printable(info.type()), f"{count} channel{'s' * (count != 1)}", rate]
    facts += [f"on {printable(info.hostname())}"]
    facts += [f'source id "{printable(info.source_id())}"'] if info.source_id() else []
    return f"{quoted([info.name()])}: {', '.join(filter(None, facts))}"
