"""The protocol of the read-only sockets."""

from collections import deque
from typing import Any, Generic, TypeVar

from rope_client.core.connection import Connection, Options
from rope_client.core.samples import Message
from rope_client.models import Model

Update = TypeVar("Update")


class Watch(Connection, Generic[Update]):
    """Collects the messages of the given types in `updates`, and skips all others.

    If messages carry a cursor, the next socket resumes from the last one.
    """

    def __init__(self, options: Options, path: str, *models: type[Model], **query: Any) -> None:
        super().__init__(options, path, **query)
        self._models = {model.model_fields["type"].default: model for model in models}
        self.updates: deque[Update] = deque()

    def _greeted(self, ready: Message, now: float) -> None:
        self._remember(ready)

    def _remember(self, message: Message) -> None:
        if cursor := message.get("cursor"):
            self._query["cursor"] = cursor

    def _handle(self, message: Message, now: float) -> None:
        self._backoff.reset()
        self._remember(message)
        if model := self._models.get(message["type"]):
            self.updates.append(self.options.parse(model, message))
