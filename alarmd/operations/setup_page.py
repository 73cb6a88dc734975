"""The way in to everything that can be set up."""

from functools import partial

from fastapi import Request, Response

from alarmd.operations.setup_checklist import Check, checklist
from alarmd.web.access import center_of, guarded
from alarmd.web.render import render
from alarmd.web.replies import Page, read, reply, returns

supervisors, pages = guarded("supervisor", "/api/v1"), guarded("supervisor", documented=False)
routers = (supervisors, pages)

# Each with the role that it needs.
PLACES = (
    ("Devices", "/devices", "Add, edit, move or retire", "viewer"),
    ("Import a list", "/setup/import", "From the spreadsheet you have", "admin"),
    ("Name a new device", "/setup/device", "Press it, then give it a room", "supervisor"),
    ("Maps", "/maps", "Floor plans, and pins on them", "viewer"),
    ("Units", "/setup/units", "The call signs that the desk offers", "supervisor"),
    ("Test plans", "/setup/plans", "What is tested, and how often", "supervisor"),
    ("Contacts", "/contacts", "Whom the desk calls", "viewer"),
    ("Messages", "/messages", "What alarmd has sent out", "operator"),
    ("Users", "/setup/users", "Who can sign in", "admin"),
    ("Signed in now", "/setup/users/sign-ins", "End a sign-in, or enrol a position", "admin"),
    ("Tokens", "/setup/tokens", "Keys for other programs", "admin"),
    ("Journal", "/setup/journal", "Who did what, and when", "supervisor"),
    ("Your password", "/password", "Change it", "viewer"),
    ("Your second factor", "/second-factor", "A code from your phone", "viewer"),
)


@supervisors.get("/checklist", **returns(Page[Check]))
async def get_checklist(request: Request) -> Response:
    """What is set up and what is not, worked out afresh from the settings in force and the database."""
    items = await read(request, partial(checklist, center_of(request)))
    return reply(Page(items, len(items)))


@pages.get("/setup")
async def setup_page(request: Request) -> Response:
    items = await read(request, partial(checklist, center_of(request)))
    return render(request, "setup.html", items=items, places=PLACES)
