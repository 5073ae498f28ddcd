"""A network between a browser and a service on loopback, which a test can stall or cut."""

import select
import socket
import socketserver
import threading
import time
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

POLL_SECONDS = 0.05


class _Relay(socketserver.BaseRequestHandler):
    def handle(self):
        network, near = self.server, self.request
        with suppress(OSError), socket.create_connection(network.service) as far:
            while network.state != "cut":
                for source in select.select([near, far], [], [], POLL_SECONDS)[0]:
                    if network.state != "up":
                        time.sleep(POLL_SECONDS)
                    elif data := source.recv(1 << 16):
                        (far if source is near else near).sendall(data)
                    else:
                        return


@contextmanager
def network_to(service):
    """Yields a relay with a `url`, and a `state` to set: "up", "stalled" or "cut"."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Relay) as network:
        network.service, network.state = ("127.0.0.1", urlsplit(service.url).port), "up"
        network.url = f"http://127.0.0.1:{network.server_address[1]}"
        threading.Thread(target=network.serve_forever, args=(POLL_SECONDS,)).start()
        try:
            yield network
        finally:
            network.state = "cut"
            network.shutdown()
