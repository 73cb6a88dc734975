"""What the API's routes share: JSON, pages of a list, and waiting for the database."""

import asyncio
import base64
from collections.abc import Callable
from concurrent.futures import Future
from datetime import datetime
from operator import attrgetter
from typing import Annotated, Any, Generic, TypeVar
from urllib.parse import urlencode

import msgspec
from fastapi import FastAPI, Query, Request, Response
from pydantic import AfterValidator
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError
from starlette.exceptions import HTTPException

from alarmd.bus import Overloaded
from alarmd.bus.events import Result
from alarmd.helpers.text import clean
from alarmd.rules.change import Refusal
from alarmd.web.access import center_of
from alarmd.web.views import alarm_view

T = TypeVar("T")

Limit = Annotated[
    int, Query(ge=1, description="At most 10,000 are given."), AfterValidator(lambda n: min(n, 10_000))
]
Cursor = Annotated[str | None, Query(description="The `next` of the page before.")]
Term = Annotated[str, AfterValidator(clean)]
Instant = Annotated[datetime, msgspec.Meta(tz=True)]

# Each reply's shape, and its schema. That stays empty until someone asks, since it would slow every start.
_SCHEMAS: list[tuple[Any, dict[str, Any]]] = []
_REFUSALS = {
    401: "No token, or an unknown one",
    403: "The token's role may not do this",
    404: "There is no such thing",
    409: "It is not in a state that allows this",
    413: "The body is too large",
    503: "The database is not answering. Try again",
}


class Page(msgspec.Struct, Generic[T]):
    items: list[T]
    total: int
    next: str | None = None


def reply(value: Any, status: int = 200) -> Response:
    return Response(msgspec.json.encode(value), status, media_type="application/json")


def returns(shape: Any, status: int = 200) -> dict[str, Any]:
    """A route's arguments that describe its reply in OpenAPI."""
    schema: dict[str, Any] = {}
    _SCHEMAS.append((shape, schema))
    content = {"content": {"application/json": {"schema": schema}}}
    return {"status_code": status, "response_class": Response, "responses": {status: content}}


def add_schemas(app: FastAPI) -> None:
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        named: dict[str, Any] = {}
        for shape, schema in _SCHEMAS:
            (found,), parts = msgspec.json.schema_components(
                [shape], ref_template="#/components/schemas/{name}"
            )
            schema |= found
            named |= parts
        document = generate()
        components = document["components"]
        components["schemas"].update(named)
        # `errors` gives every refusal as one sentence.
        components["schemas"]["HTTPValidationError"] = {
            "type": "object",
            "properties": {"detail": {"type": "string"}},
        }
        refusal = {"application/json": {"schema": {"$ref": "#/components/schemas/HTTPValidationError"}}}
        for path, operations in document["paths"].items():
            for method, operation in operations.items():
                for status in _refusals(method, path, guarded=operation.get("security") != []):
                    described = {"description": _REFUSALS[status], "content": refusal}
                    operation["responses"].setdefault(str(status), described)
        components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{"token": []}]
        return document

    app.openapi = openapi  # type: ignore[method-assign]


def _refusals(method: str, path: str, *, guarded: bool) -> list[int]:
    changes = method != "get"
    return [*[401, 403] * guarded, *[404] * (changes or "{" in path), *[409, 413] * changes, 503]


def write_cursor(position: Any) -> str:
    return base64.urlsafe_b64encode(msgspec.json.encode(position)).decode().rstrip("=")


def read_cursor(cursor: str | None, shape: type[T]) -> T | None:
    try:
        return msgspec.json.decode(base64.urlsafe_b64decode(cursor + "=="), type=shape) if cursor else None
    except ValueError:
        raise HTTPException(422, "cursor: this is not a cursor from this list.") from None


def first_page(rest: list[T], limit: int, position: Callable[[T], Any]) -> tuple[list[T], str | None]:
    """For a list that is held in memory: a page of what is left of it, and the cursor for the next."""
    return rest[:limit], write_cursor(position(rest[limit - 1])) if len(rest) > limit else None


async def read(request: Request, query: Callable[[Connection], T], seconds: float = 20) -> T:
    def run() -> T:
        with center_of(request).store.read() as connection:
            return query(connection)

    try:
        return await asyncio.wait_for(asyncio.to_thread(run), seconds)
    except (TimeoutError, DBAPIError) as error:
        raise HTTPException(503, "The database is not answering. Alarms still reach the desk.") from error


async def write(request: Request, change: Callable[[Connection], T]) -> T:
    center = center_of(request)

    def run() -> T:
        with center.store.write() as connection:
            return change(connection)

    try:
        if center.board.storage == "ok":
            return await asyncio.to_thread(run)
    except DBAPIError:
        pass
    raise HTTPException(503, "The database is not answering, so that was not saved.")


async def newest_first(
    request: Request,
    query: Callable[[Connection, int, tuple[datetime, str] | None], tuple[list[T], int]],
    time_field: str,
    limit: int,
    cursor: str | None,
) -> Page[T]:
    """A page of a stored list, whose cursor is the time and id of the last item given."""
    before = read_cursor(cursor, tuple[Instant, Annotated[str, msgspec.Meta(pattern="^[0-9a-f]+$")]])
    found, total = await read(request, lambda connection: query(connection, limit + 1, before))
    more = write_cursor(attrgetter(time_field, "id")(found[limit - 1])) if len(found) > limit else None
    return Page(found[:limit], total, more)


async def read_if_up(request: Request, query: Callable[[Connection], list[T]]) -> list[T]:
    """For what the desk would like, and must be able to work without."""
    try:
        return await read(request, query, seconds=1 if center_of(request).board.storage != "ok" else 5)
    except HTTPException:
        return []


async def durable(receipt: Future[Result], seconds: float = 5) -> Result:
    try:
        async with asyncio.timeout(seconds):
            return await asyncio.wrap_future(receipt)
    except (TimeoutError, Overloaded):
        raise HTTPException(
            503, "alarmd cannot store this now. Send it again.", {"Retry-After": "1"}
        ) from None


def accepted(result: T | Refusal | None) -> T:
    if isinstance(result, Refusal):
        raise HTTPException(
            {"not_found": 404, "wrong_state": 409, "bad_input": 422}[result.cause], result.message
        )
    if result is None:
        raise HTTPException(503, "alarmd cannot tell whether that was stored. Look at the queue.")
    return result


async def alarm_reply(request: Request, receipt: Future[Result], status: int = 200) -> Response:
    """The alarm as an operator's action left it, or why the action was refused."""
    return reply(alarm_view(accepted(await durable(receipt)), center_of(request).policy), status)


def download(content: bytes, name: str, media_type: str) -> Response:
    """`name` must be plain ASCII of alarmd's own making."""
    return Response(
        content, media_type=media_type, headers={"content-disposition": f'attachment; filename="{name}"'}
    )


PAGE = 50


def older_link(request: Request, cursor: str | None) -> str | None:
    return cursor and f"?{urlencode({**request.query_params, 'cursor': cursor})}"
