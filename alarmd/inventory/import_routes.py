"""Importing and exporting the device list. The import itself runs in another process."""

import asyncio
import io
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import msgspec
from fastapi import Query, Request, Response
from starlette.exceptions import HTTPException

from alarmd.helpers.errors import Mistake
from alarmd.inventory.columns import read_mapping
from alarmd.inventory.csv_file import write_csv
from alarmd.inventory.edit_routes import noticed
from alarmd.inventory.grid import SIZE_LIMIT
from alarmd.inventory.job import Job, Outcome, Step
from alarmd.inventory.reading import Choices
from alarmd.inventory.values import read_kind
from alarmd.web.access import center_of, guarded, who_is
from alarmd.web.replies import Term, reply, returns

admins = guarded("admin", "/api/v1")
for_the_page = guarded("admin", "/setup", documented=False)
routers = (admins, for_the_page)

_decode = msgspec.json.Decoder(Step | Outcome).decode
_FILE = {"requestBody": {"content": {"application/octet-stream": {"schema": {"type": "string"}}}}}


@admins.post("/device-import", max_body_size=SIZE_LIMIT, openapi_extra=_FILE, **returns(Outcome))
async def import_devices(
    request: Request,
    name: Annotated[Term, Query(max_length=255, description="What to call the file.")] = "the file",
    dry_run: bool = False,
    kind: Term = "",
    maps: Annotated[list[Term] | None, Query(alias="map", description="HEADER=COLUMN")] = None,
    sheet: Term = "",
    header_row: Annotated[int | None, Query(ge=0, le=1_000_000)] = None,
    encoding: Term = "",
    version: Annotated[
        int | None, Query(ge=0, le=2**62, description="A dry run's. 409 if it is stale.")
    ] = None,
) -> Response:
    """The body is the file: CSV, TSV, XLSX or GeoJSON, up to 50 MB. One import runs at a time."""
    center, state = center_of(request), request.app.state
    try:
        choices = Choices(
            mapping=read_mapping(maps or []), sheet=sheet, encoding=encoding, header_row=header_row
        )
        default_kind = read_kind(kind) if kind else None
    except (Mistake, ValueError) as error:
        raise HTTPException(422, str(error)) from None
    # Taken whole first, so that a stalled upload keeps nobody else from importing.
    pieces = [piece async for piece in request.stream()]
    if getattr(state, "importing", None):
        raise HTTPException(409, "Another import is running. Try again in a moment.")
    job = Job(
        site=str(center.site.folder),
        file="",
        name=name or "the file",
        choices=choices,
        kind=default_kind,
        dry_run=dry_run,
        at=center.clock(),
        by=who_is(request).name,
        version=version,
    )
    state.importing = Step("Starting")
    try:
        outcome = await asyncio.to_thread(_run_apart, request, job, pieces)
    finally:
        state.importing = None
    if outcome.stored:
        await noticed(request)
    return reply(outcome, 409 if outcome.conflict else 422 if outcome.detail else 200)


def _run_apart(request: Request, job: Job, pieces: list[bytes]) -> Outcome:
    # -P, so that a file in the server's folder is never taken for a module.
    command = [sys.executable, "-P", "-m", "alarmd.inventory.job"]
    try:
        with TemporaryDirectory(prefix="alarmd-import-") as folder:
            upload, order = Path(folder, "upload"), Path(folder, "job")
            with upload.open("wb") as file:
                file.writelines(pieces)
            order.write_bytes(msgspec.json.encode(msgspec.structs.replace(job, file=str(upload))))
            with (
                order.open("rb") as stdin,
                subprocess.Popen(command, stdin=stdin, stdout=subprocess.PIPE) as process,
            ):
                for message in map(_decode, process.stdout or ()):
                    if isinstance(message, Outcome):
                        return message
                    request.app.state.importing = message
    except OSError as error:
        raise HTTPException(503, f"The import could not be started: {error.strerror}.") from error
    return Outcome(
        detail="The import stopped unexpectedly. It is stored whole or not at all: preview it again to see."
    )


@for_the_page.get("/import/progress")
async def import_progress(request: Request) -> Response:
    """How far the import on this node has got. `doing` is empty when none is running."""
    return reply(getattr(request.app.state, "importing", None) or Step(""))


@for_the_page.get("/devices.csv")
async def export_devices(request: Request) -> Response:
    text = io.StringIO()
    await asyncio.to_thread(write_csv, center_of(request).bus.inventory, text)
    headers = {"content-disposition": 'attachment; filename="devices.csv"'}
    # Without the byte-order mark, Excel would misread every accent.
    return Response(text.getvalue().encode("utf-8-sig"), media_type="text/csv", headers=headers)
