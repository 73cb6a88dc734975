"""Sending DC-09 in tests. The CRC comes from the independent dialler, not from the code under test."""

import socket
from contextlib import contextmanager

from my_dc09_spt.dc09_spt import dc09_spt
from my_dc09_spt.msg.dc09_msg import dc09_msg

KEY = b"0123456789ABCDEF"


def framed(body):
    return f"\n{dc09_msg.dc09crc(body):04X}{len(body):04X}{body}\r".encode("latin-1")


def sia(event, sequence=1, account="1234", after=""):
    return framed(f'"SIA-DCS"{sequence:04d}L0#{account}[#{account}|{event}]{after}')


def cid(event, sequence=1, account="1234"):
    return framed(f'"ADM-CID"{sequence:04d}L0#{account}[#{account}|{event}]')


@contextmanager
def line(desk, udp=False):
    with socket.socket(type=socket.SOCK_DGRAM if udp else socket.SOCK_STREAM) as connection:
        connection.settimeout(20)
        connection.connect(("127.0.0.1", desk.dc09_port))
        yield connection


def replies(connection, count=1):
    found, data = [], b""
    while len(found) < count:
        start = data.find(b'"', 7)
        end = start + int(data[start - 4 : start], 16) + 1 if start > 0 else None
        if end and len(data) >= end:
            found.append(data[:end])
            data = data[end:]
        else:
            more = connection.recv(65536)
            assert more, "alarmd hung up"
            data += more
    return found


def token(reply):
    return reply[reply.index(b'"', 7) + 1 :].partition(b'"')[0].decode()


def send(desk, *frames, udp=False):
    """Each frame in turn, and the token of each reply."""
    with line(desk, udp) as connection:
        return [(connection.sendall(frame), token(replies(connection)[0]))[1] for frame in frames]


def dial(desk, format, data, *, sequence=1, key=None, transport="TCP", account="1234"):
    """True if my-dc09-spt was acknowledged."""
    dialler = dc09_spt(account)
    dialler.set_path(
        "main", "primary", "127.0.0.1", desk.dc09_port, account=account, key=key, line=0, type=transport
    )
    return dialler.transfer_msg(sequence, format, data, dialler.tpaths["main"]["primary"]["path"])
