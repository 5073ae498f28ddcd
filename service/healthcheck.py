"""The image's health check: `python -m service.healthcheck` ends with 0 if the service is alive."""

import os
import ssl
from contextlib import closing, suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPSConnection

TIMEOUT_SECONDS = 2.0


def is_alive(port: int) -> bool:
    """Over HTTP or else HTTPS, since a flag may have chosen, and only the environment shows."""
    # The certificate names the service's outside address, and nothing secret is sent.
    anyone = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    anyone.check_hostname, anyone.verify_mode = False, ssl.CERT_NONE
    for connection in (
        HTTPConnection("127.0.0.1", port, timeout=TIMEOUT_SECONDS),
        HTTPSConnection("127.0.0.1", port, timeout=TIMEOUT_SECONDS, context=anyone),
    ):
        with closing(connection), suppress(OSError, HTTPException):
            connection.request("GET", "/healthz")
            return connection.getresponse().status == HTTPStatus.OK
    return False


if __name__ == "__main__":
    given = os.environ.get("ROPE_PORT", "")  # Kubernetes may have put a URL here
    raise SystemExit(not is_alive(int(given) if given.isdecimal() else 8000))
