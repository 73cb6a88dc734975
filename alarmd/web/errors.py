"""Refusals: one plain sentence, as JSON for the API and as a page for people."""

from typing import Any
from urllib.parse import urlencode

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import RedirectResponse
from starlette.exceptions import HTTPException

from alarmd.helpers.text import clean, spaced
from alarmd.web.render import render
from alarmd.web.replies import reply
from alarmd.web.signal_routes import count_refusal


def install(app: FastAPI) -> None:
    @app.exception_handler(HTTPException)
    async def refuse(request: Request, error: HTTPException) -> Response:
        status, detail = error.status_code, clean(error.detail)
        if status == 400:  # A body that is not even text.
            status, detail = 422, "The body is not valid JSON."
        if request.method == "POST" and request.url.path == "/api/v1/signals" and status < 500:
            await count_refusal(request, detail)
        if request.method != "GET" or request.url.path.startswith(
            ("/api/", "/healthz", "/metrics", "/static/")
        ):
            response = reply({"detail": detail}, status)
            response.headers.update(error.headers or {})
            return response
        if status == 401:
            wanted = spaced(request.url.path, request.url.query, by="?")
            back = "" if wanted == "/" else f"?{urlencode({'next': wanted})}"
            return RedirectResponse(f"/sign-in{back}", 303)
        return render(request, "error.html", status, message=detail)

    @app.exception_handler(RequestValidationError)
    async def refuse_input(request: Request, error: RequestValidationError) -> Response:
        return await refuse(request, HTTPException(422, " ".join(map(_explain, error.errors()[:5]))))


def _explain(error: dict[str, Any]) -> str:
    if error["type"] == "json_invalid":
        return "The body is not valid JSON."
    field = ".".join(map(str, error["loc"][1:])) or "body"
    return f"{field}: {error['msg'].removeprefix('Value error, ').removesuffix('.')}."
