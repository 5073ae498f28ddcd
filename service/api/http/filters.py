"""The query parameters that filter lists."""

import unicodedata
from collections.abc import Callable
from typing import Annotated, Any

from fastapi import Depends, Query
from pydantic import Field

from service.store.tags import EVERYTHING, Filter
from service.wire.rest.common import MAX_METADATA, METADATA_KEY

_Label = Annotated[str, Field(pattern=f"^{METADATA_KEY}:")]


def narrowed(where: Filter, accepts: Callable[[dict[str, Any]], bool]) -> Filter:
    """Those of `where` whose record also passes this test."""
    before = where.accepts or (lambda _: True)
    return where._replace(accepts=lambda doc: before(doc) and accepts(doc))


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


async def _search(
    search: Annotated[
        str,
        Query(
            max_length=200,
            description="Only those whose name contains this, in any letter case. A page may "
            "then be short or empty although it has a `next`.",
        ),
    ] = "",
) -> Filter:
    part = _folded(search)
    return Filter(accepts=lambda doc: part in _folded(doc["name"] or "")) if part else EVERYTHING


Search = Annotated[Filter, Depends(_search)]


async def _filter(
    search: Search,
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
    return search._replace(name=name, metadata=tuple((key, value) for key, _, value in labels))


Where = Annotated[Filter, Depends(_filter)]
