"""The transport's shortcut changes nothing but the cost."""

import json
import time

import pytest
from websockets.frames import Frame, Opcode

from service import transport
from service.wire import frames

SAMPLE = json.dumps({"t": 0, "x": 1}).encode()


def from_client(data, opcode=Opcode.TEXT, fin=True):
    return Frame(opcode, data, fin).serialize(mask=True)


@pytest.mark.parametrize("length", [0, 125, 126, 65_535, 65_536])
def test_frames_are_the_librarys(length):
    text = "x" * length
    assert frames.text_frame(text) == Frame(Opcode.TEXT, text.encode()).serialize(mask=False)
    for opcode, message in ((Opcode.TEXT, text), (Opcode.BINARY, text.encode())):
        frame = from_client(text.encode(), opcode)
        assert frames.lone_message(frame) == (message if length < 2**16 else None)


@pytest.mark.parametrize(
    "data",
    [
        from_client(SAMPLE)[:-1],
        from_client(SAMPLE) * 2,
        from_client(SAMPLE, fin=False),
        from_client(SAMPLE, Opcode.PING),
        from_client(b"\xff"),
        Frame(Opcode.TEXT, SAMPLE).serialize(mask=False),
    ],
    ids=["cut", "two", "fragment", "ping", "not UTF-8", "unmasked"],
)
def test_anything_else_is_left_to_the_library(data):
    assert frames.lone_message(data) is None


def trickle(socket, *pieces):
    for piece in pieces:
        socket.raw.socket.sendall(piece)
        time.sleep(0.05)  # so that each is read alone


def test_the_shortcut_is_taken_again_after_split_and_fragmented_messages(service, monkeypatch):
    taken, text_frame = [], frames.text_frame
    monkeypatch.setattr(
        transport, "text_frame", lambda text: taken.append(text) or text_frame(text)
    )
    whole = from_client(SAMPLE)
    with service.stream(service.session(), "?events=false") as socket:
        trickle(socket, whole[:3], whole[3:] + whole, from_client(b"", Opcode.PING))
        trickle(socket, from_client(SAMPLE[:5], fin=False), from_client(SAMPLE[5:], Opcode.CONT))
        assert [socket.receive()["type"] for _ in range(3)] == ["phase"] * 3
        assert taken == []
        for t in range(1, 21):
            assert socket.ask({"t": t, "x": 1})["t"] == t
        assert taken


def test_a_piece_of_a_message_that_looks_like_a_frame_is_not_one(service):
    inner = from_client(SAMPLE)
    head = bytes([0x82, 0x80 | len(inner), 0, 0, 0, 0])
    id = service.session()
    with service.stream(id) as socket:
        trickle(socket, head, inner)
        assert socket.receive()["code"] == "binary_not_negotiated"
        trickle(socket, from_client(b"{", fin=False), inner)
        assert socket.close_code() == 1002
    assert service.view(id)["samples"] == 0
