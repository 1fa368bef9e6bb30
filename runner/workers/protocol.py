"""Define how the runner, the server and a worker talk to each other.

The runner sends commands to the server's standard input, one on each line. Larger data are files in a temporary folder
that all three processes know. The server and the worker answer with messages, which are inserted into their standard
output and standard error, so that they stay in order with the text that the user's code prints.
"""

import json
import os
from collections.abc import Iterator
from typing import Any

# The runner's commands.
START, CALL, INTERRUPT, KILL = b"start\n", b"call\n", b"interrupt\n", b"kill\n"

# These kinds of message are sent on both streams. The first follows each call, and the second a worker's exit.
RETURNED, EXITED = "returned", "exited"

# The files in the temporary folder.
REQUEST_FILE = "request.pickle"
RESULT_FILE = "result.pickle"
HEARTBEAT_FILE = "heartbeat"
TRACEBACK_FILE = "traceback.txt"  # written by `faulthandler` if the worker crashes or is killed

# A message is this marker, followed by one line of JSON.
_MARKER = b"\0optrun-message\0"
_READ_SIZE = 65536

Message = list[Any]
"""The kind of the message, followed by its arguments."""


def send(descriptor: int, *message: object) -> None:
    """Write a message to a file descriptor."""
    data = _MARKER + json.dumps(message).encode() + b"\n"
    while data:
        data = data[os.write(descriptor, data) :]


def receive(descriptor: int) -> Iterator[bytes | Message]:
    """Yield the printed text and the messages that arrive on a file descriptor, in order, until it is closed."""
    pending = b""
    while chunk := os.read(descriptor, _READ_SIZE):
        pending += chunk
        while pending:
            text_length = _length_of_text(pending)
            if text_length:
                yield pending[:text_length]
                pending = pending[text_length:]
            line, newline, rest = pending.partition(b"\n")
            if not newline:  # nothing is left, or the end of the message has not arrived yet
                break
            pending = rest
            # A killed worker may leave half a message, which the server's message then follows.
            try:
                yield json.loads(line.rpartition(_MARKER)[2])
            except ValueError:  # another thread of the user's code printed into the middle of the message
                continue


def _length_of_text(data: bytes) -> int:
    """Return the number of bytes before the first marker, or before the start of a marker at the end of the data."""
    if _MARKER in data:
        return data.index(_MARKER)
    for length in range(len(_MARKER) - 1, 0, -1):
        if data.endswith(_MARKER[:length]):
            return len(data) - length
    return len(data)
