"""The bounds on every answer that can be much larger than its request.

| Request                                | Can ask for               | Bound                      |
| Samples of few bytes each              | 110 bytes a sample        | `max_batch` in a packet    |
| A repeated `seq`, `resume`, `received` | Kept replies              | `max_replay_bytes`         |
| Many of those on a shared socket       | Their sum                 | MAX_UNSENT_BYTES           |
| A list of sessions                     | Views with large frames   | MAX_PAGE_BYTES             |
| Other lists; a session or a baseline   | What was stored           | MAX_PAGE; its body's limit |
| Events; a group's table                | A whole history           | The numbers of rows below  |
| Sets and cycles                        | A whole history           | `max_history_events`       |
| Many of any of those over HTTP         | Their sum                 | MAX_UNREAD_BYTES           |
| Watching and following                 | Updates without end       | One message at a time      |

A socket's next answer is not worked out until its client has read enough of those before.
"""

import asyncio
from collections import Counter
from typing import Any

from fastapi import Response
from starlette.types import Receive, Scope, Send

from service.errors import OverLimit

MAX_PAGE = 500  # records
MAX_PAGE_BYTES = 2**22  # a page ends early once it has this many
MAX_EVENTS_PAGE = 5_000
MAX_JSON_ROWS = 20_000
MAX_CSV_ROWS = 200_000

MAX_UNSENT_BYTES = 2**20  # of answers on a shared socket; it then sends them before it goes on
LATE_MESSAGE_BYTES = 2**19  # late answers are merged into messages of about this size
MAX_LONG_JOBS = 2  # batches of one shared socket that are in threads at once

MAX_UNREAD_BYTES = 2**25  # of HTTP answers that one key, or one token, has yet to read
CHUNK_BYTES = 2**16  # a longer answer is counted, and sent in pieces of this size


class Unread:
    """The long HTTP answers that are on their way out, by caller."""

    def __init__(self, timeout: float) -> None:
        self.timeout = timeout
        self.bytes: Counter[Any] = Counter()

    def check(self, caller: Any) -> None:
        if self.bytes[caller] > MAX_UNREAD_BYTES:
            detail = "Too many earlier answers have not been read yet. Read them, and try again."
            raise OverLimit("unread_answers", detail)

    def paced(self, response: Response, caller: Any, repeatable: bool) -> Response:
        """Count an answer until it has been read. One that changed nothing may still be refused."""
        if len(response.body) <= CHUNK_BYTES:
            return response
        if repeatable:
            self.check(caller)
        return _Paced(response, self, caller)


class _Paced(Response):
    def __init__(self, whole: Response, unread: Unread, caller: Any) -> None:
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
