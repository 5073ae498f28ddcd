"""A blocking Python client for the service. It imports neither the server nor numba."""

from service.client.errors import ClientError, Refused, Unreachable
from service.client.rest import Client
from service.client.stream import Reply, Stream

__all__ = ["Client", "ClientError", "Refused", "Reply", "Stream", "Unreachable"]
