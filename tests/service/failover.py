"""A Redis primary and its replica behind one loopback address, as a managed service has them."""

import socket
import threading
from contextlib import ExitStack, contextmanager, suppress

from redis import Redis

from tests.service.harness import RedisServer, eventually


class Forwarder:
    """New connections go to the port `target`; open ones stay where they are."""

    def __init__(self, target):
        self.target = target
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._threads = [threading.Thread(target=self._accept, daemon=True)]
        self._threads[0].start()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        for thread in self._threads:
            thread.join(5)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                self._threads.append(threading.Thread(target=self._join, args=[near], daemon=True))
                self._threads[-1].start()

    def _join(self, near):
        with near, suppress(OSError), socket.create_connection(("127.0.0.1", self.target)) as far:
            for end in (near, far):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            back = threading.Thread(target=_copy, args=[far, near], daemon=True)
            back.start()
            _copy(near, far)
            back.join()


def _copy(source, sink):
    with suppress(OSError):
        while data := source.recv(2**16):
            sink.sendall(data)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_RDWR)


class RedisPair:
    def __init__(self, servers, clients, forwarder):
        self._ports, self._clients = [server.port for server in servers], clients
        self._forwarder = forwarder
        self.url = f"redis://127.0.0.1:{forwarder.port}/0"
        for client in clients:
            client.config_set("repl-diskless-sync-delay", 0)
        clients[1].replicaof("127.0.0.1", self._ports[0])

    @property
    def primary(self):
        return self._clients[0]

    def fail_over(self):
        """Swap their roles, with no write lost, and move the address."""
        old, new = self._clients
        eventually(lambda: old.info("replication").get("slave0", {}).get("state") == "online")
        old.execute_command("FAILOVER")
        eventually(lambda: new.info("replication")["role"] == "master")
        self._clients.reverse()
        self._ports.reverse()
        self._forwarder.target = self._ports[0]


@contextmanager
def redis_pair(folder, durable=False):
    with ExitStack() as stack:
        servers = [stack.enter_context(RedisServer(folder / name, durable)) for name in "ab"]
        clients = [stack.enter_context(Redis.from_url(server.url)) for server in servers]
        forwarder = Forwarder(servers[0].port)
        stack.callback(forwarder.close)
        yield RedisPair(servers, clients, forwarder)
