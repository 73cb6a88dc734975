"""Sending a test's photo, and seeing it."""

import asyncio
from functools import partial

from fastapi import Request, Response
from starlette.exceptions import HTTPException

from alarmd.helpers.errors import Mistake
from alarmd.maps.pictures import SIZE_LIMIT, read_picture
from alarmd.repairs.records import PHOTO_TYPES, Photo
from alarmd.repairs.routes import photo_reply
from alarmd.web.access import guarded
from alarmd.web.replies import Term, accepted, read, reply, returns, write
from scheduler import photos
from scheduler.routes import existing

viewers = guarded("viewer", "/api/v1")
testers = guarded("tester", "/api/v1")
routers = (viewers, testers)

_FILE = {"requestBody": {"content": {"image/*": {"schema": {"type": "string", "format": "binary"}}}}}


@testers.post("/tests/{id}/photos", max_body_size=SIZE_LIMIT, openapi_extra=_FILE, **returns(Photo, 201))
async def add_photo(request: Request, id: Term) -> Response:
    """The body is a JPEG, PNG or WebP, up to 10 MB. If the test fails, it goes with the repair."""
    await read(request, partial(existing, id))
    content = await request.body()
    try:
        type = (await asyncio.to_thread(read_picture, content)).type
    except Mistake:
        type = ""
    if type not in PHOTO_TYPES:
        raise HTTPException(422, "That is not a whole JPEG, PNG or WebP photo of 36 megapixels or less.")
    return reply(accepted(await write(request, lambda c: photos.add(c, existing(id, c), content, type))), 201)


@viewers.get("/tests/{id}/photos/{digest}", response_class=Response)
async def get_photo(request: Request, id: Term, digest: Term) -> Response:
    return await read(request, lambda c: photo_reply(c, photos.photos_of(c, existing(id, c)), digest))
