"""The blocking client under its first name. New code should import `rope_client`."""

from typing import Any, cast

import rope_client
from rope_client import ClientError, Refused, Reply, Stream, Unreachable
from rope_client.core.base import Parsed
from service.wire import group, rest, stream, watch

__all__ = ["Client", "ClientError", "Refused", "Reply", "Stream", "Unreachable"]

_WIRE = vars(group) | vars(stream) | vars(watch) | vars(rest)


class Client(rope_client.Client):
    """`rope_client.Client`, but with the classes of `service.wire` that it first returned."""

    def _parse(self, model: type[Parsed], data: dict[str, Any]) -> Parsed:
        return cast(Parsed, _WIRE.get(model.__name__, model).model_validate(data))
