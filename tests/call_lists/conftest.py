import pytest

from tests.browser.conftest import chromium, sign_in  # noqa: F401

DEVICES = """\
id,kind,name,building,room,extension,callback,source,Dept.,Building department,call_list,building_call_list
P-101,panic,Desk,Library,204,4101,,,Circulation,,Pat Sample: 202 555 0161; Lee Example,
P-102,panic,Reading room,Library,310,4102,,,,Library Services,,Jo Example: 202 555 0163
P-201,panic,Cashier,Bursar,118,4201,,,,,,
P-401,panic,Counselor,Union,322,4401,never,,,,Alex Fictional: 202 555 0164,
F-1,equipment,Freezer,Science,214,,,zone:1234/7,Biology,,Ada Notional: 202 555 0171; Max Mock x4172; Kim Lost,
"""


@pytest.fixture
def listed(make):
    """A site with call lists, and Lee Example on its Contacts page."""

    def start(settings="", **options):
        desk = make(settings, devices=DEVICES, **options)
        desk.boss = desk._resources.enter_context(desk.client(desk.add_token("boss", "admin")))
        lee = {"name": "Lee Example", "mobile": "202 555 0162", "home": "202 555 0199"}
        desk.boss.post("/api/v1/contacts", json=lee).raise_for_status()
        return desk

    return start
