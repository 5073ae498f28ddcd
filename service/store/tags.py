"""The index behind list filters: a record has one tag for its name and one for each label."""

from collections.abc import Callable, Iterable
from hashlib import blake2b
from typing import Any, NamedTuple

import msgspec


class Filter(NamedTuple):
    """A record matches if it has this name and all these labels."""

    name: str | None = None
    metadata: tuple[tuple[str, str], ...] = ()
    # A further test of the decoded document. It has no index, so stores leave it to their caller.
    accepts: Callable[[dict[str, Any]], bool] | None = None

    def tags(self, kind: str, owner: str) -> list[str]:
        return _tags(kind, owner, self.name, self.metadata)


EVERYTHING = Filter()


class _Labels(msgspec.Struct):
    name: str | None = None
    metadata: dict[str, str] = {}


_decode = msgspec.json.Decoder(_Labels).decode


def tags_of(kind: str, owner: str, doc: bytes) -> list[str]:
    try:
        labels = _decode(doc)
    except msgspec.DecodeError:  # one damaged record must not stop a migration
        return []
    return _tags(kind, owner, labels.name, labels.metadata.items())


def _tags(kind: str, owner: str, name: str | None, labels: Iterable[tuple[str, str]]) -> list[str]:
    pairs = {*labels, *([] if name is None else [("", name)])}  # no label has an empty key
    texts = (msgspec.json.encode([kind, owner, *pair]) for pair in pairs)
    return sorted(blake2b(text, digest_size=12).hexdigest() for text in texts)
