"""A lab's programs, for the tests and the benchmark: an OSC receiver, and `rope stream` itself."""

import sys
import threading
import time
from contextlib import contextmanager

from pythonosc.dispatcher import Dispatcher
from pythonosc.osc_server import BlockingOSCUDPServer

from tests.service.harness import Child, eventually


class OscReceiver:
    def __init__(self, clock=time.monotonic):
        self.messages = []  # (address, values, when it came)
        dispatcher = Dispatcher()
        dispatcher.set_default_handler(lambda to, *it: self.messages.append((to, it, clock())))
        self._server = BlockingOSCUDPServer(("127.0.0.1", 0), dispatcher)
        self.address = f"127.0.0.1:{self._server.server_address[1]}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def at(self, address):
        return [values for to, values, _ in self.messages if to == address]


class Bridge(Child):
    """`rope stream`, which is ready once it reads its streams."""

    def __init__(self, folder, url, *flags):
        command = [sys.executable, "-m", "service", "stream", "--url", url, *flags]
        super().__init__(command, folder / "bridge.log")

    def is_ready(self):
        return "Ctrl-C" in self.log.read_text()

    def said(self, text, times=1):
        eventually(lambda: self.log.read_text().count(text) >= times)


@contextmanager
def reading(lsl, name):
    """An inlet, connected as a recorder's is."""
    [info] = lsl.resolve_byprop("name", name, timeout=20)
    inlet = lsl.StreamInlet(info, recover=False)
    inlet.open_stream(20)
    yield inlet
    inlet.close_stream()
