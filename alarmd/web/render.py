"""Rendering a page, with what every page needs."""

from datetime import datetime, timedelta
from typing import Any

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from alarmd.helpers.durations import in_words
from alarmd.web.access import (
    browser_id,
    center_of,
    csrf_token,
    get_cookie,
    known_principal,
    set_cookie,
    sign_ins,
)

_loaders = [PackageLoader("alarmd.web")]
templates = Environment(
    loader=ChoiceLoader(_loaders),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def duration(span: timedelta) -> str:
    minutes, seconds = divmod(max(0, int(span.total_seconds())), 60)
    return (
        f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}" if minutes >= 60 else f"{minutes}:{seconds:02d}"
    )


def local_time(at: datetime, form: str) -> str:
    """A time of day that comes twice, as the clocks go back, is followed by its zone."""
    twin = at.replace(fold=1 - at.fold)
    if twin.utcoffset() != at.utcoffset() and "%H" in form and "%Z" not in form:
        form += " %Z" if twin.tzname() != at.tzname() else " %z"
    return at.strftime(form)


templates.filters |= {"duration": duration, "in_words": in_words}


def add_templates(package: str) -> None:
    """Lets a package's pages be rendered, from its own `templates` folder."""
    if not any(loader.package_name == package for loader in _loaders):
        _loaders.append(PackageLoader(package))


def render(request: Request, template: str, status: int = 200, **values: Any) -> HTMLResponse:
    center, browser = center_of(request), browser_id(request)

    def local(at: datetime | None, form: str = "%Y-%m-%d %H:%M:%S") -> str:
        return local_time(at.astimezone(center.settings.zone), form) if at else ""

    page = templates.get_template(template).render(
        site=center.settings.site,
        policy=center.policy,
        who=known_principal(request),
        offers=sign_ins(center).offers,
        csrf=csrf_token(request, browser),
        navigation=request.app.state.navigation,
        reference=request.app.state.reference,
        demo_hints=request.app.state.demo_hints,
        path=request.url.path,
        local=local,
        now=center.clock(),
        **values,
    )
    response = HTMLResponse(page, status)
    # Setting them again at every page keeps a desk signed in for good.
    set_cookie(request, response, "browser", browser)
    if session := get_cookie(request, "session"):
        set_cookie(request, response, "session", session)
    return response
