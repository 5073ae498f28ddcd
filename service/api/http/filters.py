"""The query parameters that filter lists of sessions and groups."""

from typing import Annotated

from fastapi import Depends, Query
from pydantic import Field

from service.store.tags import Filter
from service.wire.rest.common import MAX_METADATA, METADATA_KEY

_Label = Annotated[str, Field(pattern=f"^{METADATA_KEY}:")]


async def _filter(
    metadata: Annotated[
        list[_Label],
        Query(
            default_factory=list,
            max_length=MAX_METADATA,
            description="`key:value`. Repeat it to ask for several; all must match.",
        ),
    ],
    name: Annotated[str | None, Query(description="Only those with exactly this name.")] = None,
) -> Filter:
    labels = (label.partition(":") for label in metadata)
    return Filter(name, tuple((key, value) for key, _, value in labels))


Where = Annotated[Filter, Depends(_filter)]
