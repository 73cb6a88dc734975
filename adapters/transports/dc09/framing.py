"""Finding DC-09 frames in a stream of bytes.

Real panels bend the standard, so a CRC may be sent as two raw bytes, or may cover the CR.
"""

import re
from typing import NamedTuple

# The length field and the quote that opens the body. The CRC before it is what proves a frame.
_HEADER = re.compile(rb'0([0-9A-Fa-f]{3})"')
_FILLER = b"\r\n\x00 \t"
# The most of a header that can be waiting for the rest: CRC and length.
_LOOK_BACK = 8


def _crc_table() -> list[int]:
    table = []
    for value in range(256):
        for _ in range(8):
            value = (value >> 1) ^ 0xA001 if value & 1 else value >> 1
        table.append(value)
    return table


_TABLE = _crc_table()


def crc16(data: bytes) -> int:
    """CRC-16/ARC."""
    crc = 0
    for byte in data:
        crc = (crc >> 8) ^ _TABLE[(crc ^ byte) & 0xFF]
    return crc


class Frame(NamedTuple):
    # From the opening quote, without the CR.
    body: bytes
    # Some senders write the CRC as two raw bytes, and want their reply the same way.
    binary_crc: bool = False
    crc_includes_cr: bool = False


class Junk(NamedTuple):
    data: bytes


def wrap(body: bytes, binary_crc: bool = False) -> bytes:
    crc = crc16(body)
    return b"\n%b%04X%b\r" % (crc.to_bytes(2) if binary_crc else b"%04X" % crc, len(body), body)


class Framer:
    """Frames by length, since a raw CRC can equal CR or LF.

    It never waits on one header while a later frame is whole, so a cut-off frame, or junk that looks
    like a header, cannot hold up a panic.
    """

    def __init__(self) -> None:
        self._buffer = b""

    def feed(self, data: bytes) -> list[Frame | Junk]:
        checked, buffer = len(self._buffer), self._buffer + data
        found: list[Frame | Junk] = []
        used = broken_to = 0
        waiting_from = None
        for header in _HEADER.finditer(buffer):
            start, end = header.start(), header.end() - 1 + int(header[1], 16)
            if start < used:
                continue
            if end > len(buffer):
                waiting_from = start - 4 if waiting_from is None else waiting_from
            elif end > checked and (
                frame := _prove(buffer[max(used, start - 4) : start], buffer[start + 4 : end])
            ):
                found += _junk(buffer[used : start - (2 if frame.binary_crc else 4)])
                found.append(frame)
                used, waiting_from = end, None
            else:
                broken_to = end
        keep = len(buffer) - _LOOK_BACK if waiting_from is None else waiting_from
        # Junk is told of in one piece: when a broken frame ends, or when there is a lot of it.
        if broken_to > used and waiting_from is None and buffer.endswith(b"\r"):
            found += _junk(buffer[used:])
            # Not all of it can go, in case that CR is part of the next frame's raw CRC.
            used = len(buffer) - (2 if buffer[-2:] == b"\n\r" else 3 if buffer[-3:-2] == b"\n" else 0)
        elif keep - used > 512:
            found += _junk(buffer[used:keep])
            used = keep
        self._buffer = buffer[used:]
        return found

    def finish(self) -> list[Junk]:
        """What is left when the connection or the datagram ends."""
        rest, self._buffer = self._buffer, b""
        return _junk(rest)


def _prove(before: bytes, body: bytes) -> Frame | None:
    crc = crc16(body)
    binary = before.upper() != b"%04X" % crc
    if not body or (binary and before[-2:] != crc.to_bytes(2)):
        return None
    return Frame(body.removesuffix(b"\r"), binary, body.endswith(b"\r"))


def _junk(data: bytes) -> list[Junk]:
    return [Junk(data)] if data.strip(_FILLER) else []
