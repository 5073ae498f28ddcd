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
| Kept replies, on socket after socket   | Their sum                 | MAX_SENDER_SOCKETS         |
| Watching and following                 | Updates without end       | One message at a time      |

A socket's next answer is not worked out until its client has read enough of those before.
"""

MAX_PAGE = 500  # records
MAX_PAGE_BYTES = 2**22  # a page ends early once it has this many
MAX_EVENTS_PAGE = 5_000
MAX_JSON_ROWS = 20_000
MAX_CSV_ROWS = 200_000
MAX_MOVEMENT_VALUES = 500_000  # in all of a session's `baseline_ids`; each checkpoint holds them

MAX_UNSENT_BYTES = 2**20  # of answers on a shared socket; it then sends them before it goes on
LATE_MESSAGE_BYTES = 2**19  # late answers are merged into messages of about this size
MAX_SENDER_SOCKETS = 16  # of one token at one address; one that was taken over lasts until read
MAX_LONG_JOBS = 2  # batches of one shared socket that are in threads at once

MAX_UNREAD_BYTES = 2**25  # of HTTP answers that one key, or one token, has yet to read
