"""The WebSocket that workstations follow: a snapshot, then each change, with a heartbeat."""

import asyncio
from contextlib import suppress
from typing import Any

import msgspec
from fastapi import APIRouter, WebSocket, WebSocketDisconnect

from alarmd.views import alarm_view, cover_view, queue_order
from alarmd.web.access import authenticate, center_of, is_own_origin, known_principal, ticket_of

router = APIRouter()
routers = (router,)

HEARTBEAT_SECONDS = 2
SIGNED_OUT = 4401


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


async def _send_news(socket: WebSocket) -> None:
    center, loop, news = center_of(socket), asyncio.get_running_loop(), asyncio.Event()
    board, policy = center.board, center.policy

    async def send(kind: str, **fields: Any) -> None:
        await socket.send_text(msgspec.json.encode({"type": kind, **fields}).decode())

    with board.watch(lambda: loop.call_soon_threadsafe(news.set)) as (snapshot, watcher):
        storage = board.storage
        views = [alarm_view(alarm, policy) for alarm in sorted(snapshot, key=queue_order) if not alarm.cover]
        tests = [cover_view(test) for test in snapshot if test.cover]
        await send("snapshot", alarms=views, tests=tests, at=center.clock(), storage=storage)
        del snapshot, views
        next_beat = loop.time() + HEARTBEAT_SECONDS
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout_at(next_beat):
                    await news.wait()
            news.clear()
            for alarm in sorted(board.collect(watcher), key=queue_order):
                if alarm.cover:
                    await send("test", test=cover_view(alarm))
                else:
                    await send("alarm", alarm=alarm_view(alarm, policy))
            if loop.time() >= next_beat - 0.01 or board.storage != storage:
                if not known_principal(socket):
                    return await socket.close(SIGNED_OUT)
                storage, next_beat = board.storage, loop.time() + HEARTBEAT_SECONDS
                await send("heartbeat", at=center.clock(), storage=storage)
