"""Messages are told apart from printed text, however the stream is cut into chunks."""

import os

import pytest

from optrun.runner.workers import protocol


@pytest.mark.parametrize("read_size", [1, 7, 4096])
def test_text_and_messages_arrive_in_order(monkeypatch, read_size):
    monkeypatch.setattr(protocol, "_READ_SIZE", read_size)
    reading_end, writing_end = os.pipe()
    os.write(writing_end, b"one\nno newline\0")
    protocol.send(writing_end, "say", "ρ\n")
    os.write(writing_end, b"two\n")
    protocol.send(writing_end, protocol.EXITED, 0)
    os.close(writing_end)
    events = list(protocol.receive(reading_end))
    os.close(reading_end)
    joined = b"".join(event if isinstance(event, bytes) else repr(event).encode() for event in events)
    assert joined.decode() == "one\nno newline\0['say', 'ρ\\n']two\n['exited', 0]"
