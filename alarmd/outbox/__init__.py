"""Outgoing messages: stored with the change that calls for them, then sent until the other side has them."""

from alarmd.outbox.attempts import send_now
from alarmd.outbox.destination import (
    LONGEST_PAUSE,
    Concurrent,
    Described,
    Destination,
    HandedOver,
    NotDelivered,
    Withdrawn,
    read_pause,
)
from alarmd.outbox.lane import Lane
from alarmd.outbox.rows import OVERDUE, WAITING, message

__all__ = [
    "LONGEST_PAUSE",
    "OVERDUE",
    "WAITING",
    "Concurrent",
    "Described",
    "Destination",
    "HandedOver",
    "Lane",
    "NotDelivered",
    "Withdrawn",
    "message",
    "read_pause",
    "send_now",
]
