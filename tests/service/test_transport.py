"""The transport's shortcut changes nothing but the cost, and the service works without it."""

import json
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from websockets.frames import Frame, Opcode

from service import transport
from service.wire import frames
from tests.service.harness import eventually, in_thread
from tests.service.signals import assert_same_as_library, batches, movement
from tests.service.test_stack import bare_socket, clog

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


KINDS = [(Opcode.TEXT, True), (Opcode.BINARY, False), (Opcode.CONT, True), (Opcode.PING, True)]


@given(
    st.lists(st.tuples(st.sampled_from(KINDS), st.sampled_from([0, 9, 125, 126, 70_000]))),
    st.lists(st.integers(1, 20) | st.integers(1, 80_000), max_size=30),
)
def test_message_ends_are_found_however_the_bytes_are_cut(parts, cuts):
    data, fragmented, count = b"GET / HTTP/1.1\r\nHost: x\r\n\r\n", False, 0
    ends = {len(data): 0}
    for (opcode, fin), length in parts:
        if opcode is Opcode.PING:
            length = min(length, 125)
        else:
            fragmented, count = not fin, count + fin
        data += from_client(b"\x81" * length, opcode, fin)
        ends |= {} if fragmented else {len(data): count}
    counter, at = frames.FrameCounter(), 0
    for cut in [*cuts, len(data)]:
        if piece := data[at : at + cut]:
            counter.add(piece)
            at += len(piece)
            assert (counter.messages if counter.between_messages else None) == ends.get(at)


def test_an_unknown_uvicorn_is_slower_but_right(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(transport, "_CLASS", "Renamed")
    monkeypatch.setattr(transport, "_extended", transport._extended.__wrapped__)
    monkeypatch.setattr(transport, "lone_message", None)  # the shortcut would fail on it
    t, x = movement(6)
    with in_thread(tmp_path, send_timeout_seconds=0.2, heartbeat_seconds=0.4) as service:
        assert "not known" in caplog.text
        with service.stream(id := service.session()) as socket:
            assert_same_as_library([socket.ask(message) for message in batches(t, x)], t, x)
        with bare_socket(service, f"/v1/sessions/{(id := service.session())}/stream") as send:
            clog(send)
            eventually(lambda: not service.view(id)["connected"])
