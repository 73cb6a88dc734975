"""The WebSocket that workstations follow: a snapshot, then each change, with a heartbeat."""

import asyncio
from contextlib import suppress
from typing import Any

import msgspec
from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from websockets.frames import Frame, Opcode

from alarmd.alarms import Alarm
from alarmd.policy import Policy
from alarmd.web.access import authenticate, center_of, is_own_origin, known_principal, sign_ins, ticket_of
from alarmd.web.uvicorn_server import FRAMES
from alarmd.web.views import alarm_view, cover_view, queue_order

router = APIRouter()
routers = (router,)

HEARTBEAT_SECONDS = 2
SIGNED_OUT = 4401
# In a storm, troubles go in bundles this far apart.
_TROUBLES_SECONDS = 0.04
# The loop's timers count in whole milliseconds.
_EARLY = 0.002
_AT_ONCE = 100
_SHARED_FRAMES = 500


@router.websocket("/api/v1/stream")
async def stream(socket: WebSocket) -> None:
    who = await authenticate(socket)
    # A browser sends its cookie to us from any site's page, so the page must be ours.
    if not who or not who.may("viewer") or (who.session and not (ticket_of(socket) or is_own_origin(socket))):
        return await socket.close(1008)
    await socket.accept("ticket" if "ticket" in socket.scope["subprotocols"] else None)
    tasks = [asyncio.create_task(work(socket)) for work in (_send_news, _hear_presence)]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        with suppress(WebSocketDisconnect, RuntimeError):
            done.pop().result()
    finally:
        for task in tasks:
            task.cancel()
    return None


async def _hear_presence(socket: WebSocket) -> None:
    """A page says every 2 seconds that it can sound an alarm. Only an operator's counts."""
    attendance, desk = center_of(socket).attendance, object()
    try:
        while (message := await socket.receive())["type"] != "websocket.disconnect":
            who = known_principal(socket)
            if '"presence"' in (message.get("text") or "") and who and who.may("operator"):
                attendance.heard(desk)
    finally:
        attendance.left(desk)


class Frames:
    """Each change is written once, for every workstation."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._latest: dict[str, tuple[Alarm, bytes]] = {}

    def of(self, alarm: Alarm) -> bytes:
        known, frame = self._latest.get(alarm.id, (None, b""))
        if known is not alarm:
            if len(self._latest) > _SHARED_FRAMES:
                self._latest.clear()
            frame = (
                _frame("test", test=cover_view(alarm))
                if alarm.cover
                else _frame("alarm", alarm=alarm_view(alarm, self._policy))
            )
            self._latest[alarm.id] = alarm, frame
        return frame


def _frame(kind: str, **fields: Any) -> bytes:
    return Frame(Opcode.TEXT, msgspec.json.encode({"type": kind, **fields})).serialize(mask=False)


async def _send_news(socket: WebSocket) -> None:
    center, loop, news = center_of(socket), asyncio.get_running_loop(), asyncio.Event()
    board, policy, frames = center.board, center.policy, socket.app.state.frames

    checked = None

    async def send(*some: bytes, look_again: bool = False) -> None:
        """Nothing goes to someone who has lost the right to see it."""
        nonlocal checked
        if look_again or checked != sign_ins(center).revision:
            checked = sign_ins(center).revision
            if not ((who := known_principal(socket)) and who.may("viewer")):
                await socket.close(SIGNED_OUT)
                raise WebSocketDisconnect(SIGNED_OUT)
        await socket.send({"type": "websocket.send", FRAMES: b"".join(some)})

    with board.watch(lambda: loop.call_soon_threadsafe(news.set)) as (snapshot, watcher):
        storage = board.storage
        views = [alarm_view(alarm, policy) for alarm in sorted(snapshot, key=queue_order) if not alarm.cover]
        tests = [cover_view(test) for test in snapshot if test.cover]
        await send(_frame("snapshot", alarms=views, tests=tests, at=center.clock(), storage=storage))
        del snapshot, views
        next_beat, next_troubles = loop.time() + HEARTBEAT_SECONDS, 0.0
        while True:
            timer = loop.call_at(min(next_beat, next_troubles) if watcher.troubles else next_beat, news.set)
            try:
                await news.wait()
            finally:
                timer.cancel()
            news.clear()
            if with_troubles := bool(watcher.troubles) and loop.time() >= next_troubles - _EARLY:
                next_troubles = loop.time() + _TROUBLES_SECONDS
            changed = sorted(board.collect(watcher, with_troubles), key=queue_order)
            for first in range(0, len(changed), _AT_ONCE):
                await send(*map(frames.of, changed[first : first + _AT_ONCE]))
            if loop.time() >= next_beat - _EARLY or board.storage != storage:
                storage, next_beat = board.storage, loop.time() + HEARTBEAT_SECONDS
                # A ticket runs out with no change to the accounts.
                await send(_frame("heartbeat", at=center.clock(), storage=storage), look_again=True)
