"""The steps of a fuzz input, as fuzz.h reads them."""

import struct

MARK = b"\xf5\xa7\xe1"


def step(kind: str, payload: bytes = b"") -> bytes:
    return kind.encode() + payload + MARK


def options(bits: int) -> bytes:
    return step("O", bytes([bits]))


def messages(kind: str, stream: bytes) -> bytes:
    """A step for each message of the stream."""
    steps = b""
    while stream:
        end = 1 + struct.unpack_from("!I", stream, 1)[0]
        steps, stream = steps + step(kind, stream[:1] + stream[5:end]), stream[end:]
    return steps


def client(stream: bytes) -> bytes:
    return messages("C", stream)


def server(stream: bytes) -> bytes:
    return messages("S", stream)


def packet(whole: bytes) -> bytes:
    return step("P", whole[4:])


BYTE_BY_BYTE, STARVED = step("/", b"\1"), step("M", b"\7")
