"""The protocol of the read-only sockets."""

from collections import deque
from typing import Generic, TypeVar

from rope_client.core.connection import Connection, Options
from rope_client.core.samples import Message
from rope_client.models import Model

Update = TypeVar("Update")


class Watch(Connection, Generic[Update]):
    """Collects the messages of the given types in `updates`, and skips all others."""

    def __init__(self, options: Options, path: str, *models: type[Model]) -> None:
        super().__init__(options, path)
        self._models = {model.model_fields["type"].default: model for model in models}
        self.updates: deque[Update] = deque()

    def _handle(self, message: Message, now: float) -> None:
        self._backoff.reset()
        if model := self._models.get(message["type"]):
            self.updates.append(self.options.parse(model, message))
