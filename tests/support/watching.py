import select
import socket
from contextlib import suppress


def is_closed(line):
    ready = select.poll()
    ready.register(line, select.POLLIN)
    with suppress(ConnectionError):
        return bool(ready.poll(0)) and not line.recv(1, socket.MSG_PEEK)
    return True


def refusals(desk):
    return {trouble["location"]: trouble for trouble in desk.troubles("bad_input")}


def pressed(desk):
    return {alarm["device"] for alarm in desk.emergencies()}
