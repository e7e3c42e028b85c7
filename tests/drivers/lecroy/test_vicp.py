import io
import socket
import struct
import threading
import tracemalloc
from contextlib import closing, suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tomo_daq.errors import InstrumentError
from tomo_daq_drivers.lecroy.vicp import VicpLink, read_reply


def block(flags, number, payload, version=1, length=None):
    return (
        struct.pack(">BBBBI", flags, version, number, 0, len(payload) if length is None else length) + payload
    )


def read(data, number=7, piece=1 << 30):
    stream = io.BytesIO(data)
    return read_reply(lambda count: stream.read(min(count, piece)), number)


@given(st.lists(st.binary(max_size=30), min_size=1, max_size=5), st.integers(1, 9))
def test_blocks_are_joined_and_strays_skipped_however_the_bytes_arrive(parts, piece):
    strays = block(0x88, 0, b"1") + block(0x81, 6, b"an older reply")
    data = b"".join(strays + block(0x80, 7, part) for part in parts) + block(0x81, 7, b"")
    assert read(data, piece=piece) == b"".join(parts)


def test_early_firmware_numbers_no_reply():
    assert read(block(0x81, 0, b"1\n")) == b"1\n"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"HTTP/1.1 400 Bad Request", "not VICP"),
        (block(0x81, 7, b"", length=2**32 - 1), "longer than 512 MB"),
        (block(0x81, 7, b"abc", length=5), "cut after 3 bytes"),
        (b"\x81\x01", "cut after 0 bytes"),
    ],
)
def test_a_bad_reply_is_named(data, cause):
    with pytest.raises(InstrumentError, match=cause):
        read(data)


BLOCKS = st.builds(
    block,
    st.integers(0, 255),
    st.sampled_from([0, 6, 7]),
    st.binary(max_size=20),
    st.sampled_from([1, 1, 1, 2]),
    st.none() | st.integers(0, 2**32 - 1),
)


@settings(max_examples=300)
@given(st.lists(BLOCKS | st.binary(max_size=12), max_size=6).map(b"".join))
def test_any_bytes_give_a_reply_or_our_error_in_little_memory(data):
    tracemalloc.start()
    try:
        with suppress(InstrumentError):
            assert len(read(data)) <= len(data)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


@pytest.fixture
def ends():
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        closing(VicpLink(*listener.getsockname(), timeout=0.5)) as link,
        listener.accept()[0] as peer,
    ):
        yield link, peer


def test_queries_are_numbered_from_1_to_255_and_round_again(ends):
    link, peer = ends
    for number in [*range(1, 256), 1]:
        peer.sendall(block(0x81, number, b"ok"))
        assert link.query("*IDN?") == b"ok"
        assert peer.recv(100) == bytes([0x81, 1, number, 0, 0, 0, 0, 6]) + b"*IDN?\n"


def test_endless_chatter_does_not_put_off_the_timeout(ends):
    link, peer = ends

    def chatter():
        with suppress(OSError):
            while True:
                peer.sendall(block(0x88, 0, b"1") * 1000)

    thread = threading.Thread(target=chatter)
    thread.start()
    with pytest.raises(InstrumentError, match="no complete reply"):
        link.query("*IDN?")
    link.close()
    thread.join()
