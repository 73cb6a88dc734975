"""Links on the card, and an elevator's console."""

import pytest

from alarmd.devices import Device
from alarmd.inventory.values import read_value
from alarmd.links.addresses import CONSOLE_CHECKS, read_links
from tests.scheduler.conftest import due
from tests.support.desk import alarmd
from tests.support.pbx import answer, hang_up, ring

PLAN, VIDEO = "http://127.0.0.1/plan.pdf", "https://127.0.0.1/v;a=1?x=1,2"
CARS = """\
id,kind,name,building,extension,console_url,building_links
EL-1,elevator,Car 1,Tower,4901,http://127.0.0.1/c?car={id},Plan: http://127.0.0.1/{building}.pdf
EL-2,elevator,Car 2,Tower,4901,http://127.0.0.1/c?car={id},
EL-7,elevator,Freight,Science,4907,http://127.0.0.1/c?car={id},
EL-8,elevator,Old car,Gym,4908,,
"""


@pytest.mark.parametrize("between", [" | ", "|", "\n", "; ", ", "])
def test_links_are_parted_as_people_part_them(between):
    cell = f"Plan, north wing: {PLAN}{between}Video = {VIDEO}"
    assert read_links(cell) == [("Plan, north wing", PLAN), ("Video", VIDEO)]
    assert read_links(PLAN + between + VIDEO) == [("127.0.0.1", PLAN), ("127.0.0.1", VIDEO)]


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("card_links", "Plan: javascript:alert(1)", "needs its address|should begin"),
        ("card_links", r"Plan: \\files\plans\a.pdf", "should begin with http"),
        ("card_links", "Emergency plan", "needs its address"),
        ("card_links", f"Plan {PLAN} Video {VIDEO}", "two addresses"),
        ("building_links", "Plan: http://127.0.0.1/{bilding}", 'Did you mean "building"'),
        ("console_url", "http://{id}/", "name of a server"),
        ("snapshot_url", "rtsp://127.0.0.1/stream", "should begin with http"),
        ("snapshot_url", "http://127.0.0.1:99999/", "should begin with http"),
        ("snapshot_url", "http://root:heron@127.0.0.1/a.jpg", "take the user name and password out"),
        ("snapshot_url", "http://root:heron#1@127.0.0.1/a.jpg", "take the user name and password out"),
        ("snapshot_url", "http://127.0.0.1/a.cgi?user=root&pwd=heron", "take the user name and password out"),
    ],
)
def test_a_bad_address_is_refused_without_being_quoted(column, cell, message):
    with pytest.raises(ValueError, match=message) as refusal:
        read_value(column, cell, Device(id="", kind=""))
    assert "heron" not in str(refusal.value)


@pytest.mark.parametrize("column", ["card_links", "building_links", "console_url", "snapshot_url"])
def test_a_secret_is_refused_under_any_of_its_usual_names(column):
    names = "token auth key sig Password loginpass apikey api-key accessKey X-Amz-Signature %74oken pin"
    others = ["#access_token=heron", ";jsessionid=heron", "?next=%2Fa%3Ftoken%3Dheron", "?user[pass]=heron"]
    for rest in [f"?a=1&{name}=heron" for name in names.split()] + others:
        with pytest.raises(ValueError, match="any token or key") as refusal:
            read_value(column, PLAN + rest, Device(id="", kind=""))
        assert "heron" not in str(refusal.value)


def test_an_ordinary_parameter_is_not_taken_for_a_secret():
    query = "?author=a&design=b&signal=c&bypass=d&monkey=e&keyword=f&authuser=0&key={id}&token=&spin=1"
    assert read_value("card_links", PLAN + query, Device(id="", kind="")) == PLAN + query


def test_a_secret_in_a_detail_is_warned_of_and_never_advised(lite, tmp_path):
    listing = tmp_path / "list.csv"
    listing.write_text(f"id,kind,building,Camera\nA,panic,Gym,{PLAN}?token=heron\n")
    done = alarmd("devices", "import", listing, "--dry-run", "--site", lite.folder)
    said = " ".join((done.stdout + done.stderr).split())
    assert '"Camera" has an address with a password or key' in said and "heron" not in said
    listing.write_text(listing.read_text().replace("Camera", "snapshot_url"))
    done = alarmd("devices", "import", listing, "--site", lite.folder)
    assert done.returncode == 1 and "[[cameras]]" in done.stderr
    assert "heron" not in done.stdout + done.stderr and "detail" not in done.stderr


def links(desk, alarm):
    return {link["name"]: link["url"] for link in desk.get(f"alarms/{alarm['id']}/links")["items"]}


def test_a_link_s_values_are_escaped_and_it_shows_with_the_database_down(make):
    cell = "Video: http://127.0.0.1/v?room={room}&at={time}&s=%7Bunix_time%7D"
    desk = make(devices=f"id,kind,building,room,card_links\nA,panic,Gym,R&D/2 #é,{cell}\n")
    with desk.locked_database():
        assert links(desk, desk.press("A")) == {
            "Video": "http://127.0.0.1/v?room=R%26D%2F2%20%23%C3%A9&at=2026-03-01T12%3A00%3A02Z&s=1772366402"
        }
    desk.recovered()


def test_a_silent_call_prompts_for_the_console_only_where_there_is_one(phones, pbx):
    desk = phones(devices=CARS)
    pbx.play(
        desk, ring("1", "4907"), answer("1"), ring("2", "4908"), hang_up("2"), ring("3", "4901"), hang_up("3")
    )
    by_device = {alarm["device"]: alarm for alarm in desk.emergencies()}
    freight, old, shared = (by_device[id] for id in ("EL-7", "EL-8", None))
    assert "elevator_console" not in desk.prompts(freight) + desk.prompts(old)
    desk.act(freight, "acknowledge")
    desk.act(freight, "nature", nature="silent")
    assert "elevator_console" in desk.prompts(freight)
    assert links(desk, freight) == {"Console": "http://127.0.0.1/c?car=EL-7"}
    # Nobody can say which car it is, so the operator is given each.
    assert "elevator_console" in desk.prompts(shared)
    assert list(links(desk, shared)) == ["Console: Car 1", "Console: Car 2", "Plan"]


def test_the_monthly_test_includes_the_console(make):
    desk = make(devices=CARS)
    desk.advance(1)
    assert due(desk, "EL-7")["checklist"] == [*due(desk, "EL-8")["checklist"], *CONSOLE_CHECKS]
    assert "Also for EL-7, EL-1, EL-2." in desk.http.get("/tests/paper").text
