"""Counting long HTTP answers until they have been read."""

import asyncio
from collections import Counter
from collections.abc import Hashable

from fastapi import Response
from starlette.types import Receive, Scope, Send

from service.bounds import MAX_UNREAD_BYTES
from service.errors import OverLimit

CHUNK_BYTES = 2**16  # a longer answer is counted, and sent in pieces of this size


class Unread:
    """The long HTTP answers that are on their way out, by caller."""

    def __init__(self, timeout: float) -> None:
        self.timeout = timeout
        self.bytes: Counter[Hashable] = Counter()

    def check(self, caller: Hashable) -> None:
        if self.bytes[caller] > MAX_UNREAD_BYTES:
            detail = "Too many earlier answers have not been read yet. Read them, and try again."
            raise OverLimit("unread_answers", detail)

    def paced(self, response: Response, caller: Hashable, repeatable: bool) -> Response:
        """Count an answer until it has been read. One that changed nothing may still be refused."""
        if len(response.body) <= CHUNK_BYTES:
            return response
        if repeatable:
            self.check(caller)
        return _Paced(response, self, caller)


class _Paced(Response):
    def __init__(self, whole: Response, unread: Unread, caller: Hashable) -> None:
        self._whole, self._unread, self._caller = whole, unread, caller
        self.raw_headers, self.background = whole.raw_headers, None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        whole, counts = self._whole, self._unread.bytes
        body, head = whole.body, {"status": whole.status_code, "headers": whole.raw_headers}
        counts[self._caller] += len(body)
        try:
            await send({"type": "http.response.start", **head})
            for at in range(0, len(body), CHUNK_BYTES):
                piece = {"body": body[at : at + CHUNK_BYTES], "more_body": True}
                async with asyncio.timeout(self._unread.timeout):
                    await send({"type": "http.response.body", **piece})
            await send({"type": "http.response.body"})
        except TimeoutError:
            pass  # the server closes a connection whose answer is left unfinished
        finally:
            counts[self._caller] -= len(body)
            if not counts[self._caller]:
                del counts[self._caller]
