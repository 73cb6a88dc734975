"""Lists that would give a poor place, wipe a value or exhaust memory, and the advice that mends them."""

import io
import re
import shlex
import zipfile

import openpyxl
import pytest

from alarmd.inventory.columns import read_mapping
from alarmd.inventory.markup import without_markup
from tests.inventory.test_files import Lists, geojson, workbook


@pytest.fixture
def load(tmp_path):
    return Lists(tmp_path)


def advised(message):
    """The options that a message gives in brackets."""
    words = shlex.split(" ".join(re.findall(r"\((?:such as )?(--.*?)\)[.]", message)))
    options = list(zip(words[::2], words[1::2], strict=True))
    assert options, message
    row = next((int(value) for option, value in options if option == "--header-row"), None)
    return {
        "mapping": read_mapping(value for option, value in options if option == "--map"),
        "header_row": row,
    }


def places(outcome):
    assert outcome.detail == ""
    return [device.location for device in outcome.added.items + outcome.changed.items]


@pytest.mark.parametrize("with_ids", [True, False])
def test_lookalikes_get_a_warning_whose_advice_mends_the_same_devices(load, with_ids):
    spots = ("the north lot", "the lake path", "the east gate")
    data = geojson(
        *(
            {
                "geometry": {"type": "Point", "coordinates": [-40.5 - n, 30.5]},
                "properties": ({"id": 900 + n} if with_ids else {})
                | {"name": "Emergency Phone", "level": ["0"], "description": f"<p>At <b>{spot}</b></p>"},
            }
            for n, spot in enumerate(spots)
        )
    )
    first = load(data, "codeblue")
    assert places(first) == ["Emergency Phone, floor 0"] * 3
    assert "3 devices cannot be told apart on the air" in first.warnings[-1]
    second = load(data, "codeblue", **advised(first.warnings[-1]))
    assert places(second) == [f"Emergency Phone, At {spot}, floor 0" for spot in spots]
    assert (second.warnings, len(load.devices)) == ([], 3)


def test_a_lookalike_of_a_stored_device_is_found_and_distinct_places_are_quiet(load):
    quiet = "id,building,room,name\nA,Gym,1,\nB,Gym,2,\nC,Gym,2,Far desk\nD,Gym,,North door\n"
    assert load(quiet, "panic").warnings == []
    assert '"Gym, North door" is D, E' in load("id,building,name\nE,gym,north  door\n", "panic").warnings[0]


def test_the_same_words_in_other_columns_are_another_device(load):
    load("building,floor,room\nGym,1,2\n", "panic"), load("building,floor,room\nGym,2,1\n", "panic")
    assert len(load.devices) == 2


@pytest.mark.parametrize(
    ("column", "text", "words"),
    [
        ("name", '<a href="x?a=1&amp;b">Gate&nbsp;4</a><br/>Lot B', "Gate 4, Lot B"),
        ("name", "&lt;p&gt;A&amp;amp;M Hall&lt;/p&gt;", "A&M Hall"),
        ("name", "<![CDATA[<style>p {}</style><o:p>Gym</o:p><img src=x>]]>", "Gym"),
        ("address", "<table><tr><td>At</td><td>1 Way</td></tr></table>", "At 1 Way"),
        ("floor", '["0", "1"]', "0/1"),
        ("floor", "[2]", "2"),
        ("floor", "[G]", "G"),
        ("floor", "{0,G}", "0/G"),
        ("floor", "(2:0,1)", "0/1"),
        ("name", "[North lot, Gate 4]", "North lot, Gate 4"),
        ("name", "**Gate 4** by [the gym](https://example.org/gym)", "Gate 4 by the gym"),
        ("name", '<p>Gate 4</p><a href="https://exa', "Gate 4"),
        ("room", "<Null>", ""),
        ("room", "(rear) 4*", "(rear) 4*"),
        ("room", "[]", ""),
        ("building", "['Gym', None]", "Gym"),
        ("extension", "[4101, 4102]", "4101|4102"),
        *(
            ("name", text, text)
            for text in ("Gate <east>", "A&M; R&D", "Hall [2]", "[East]", "< 5 m, >2", "Rooms <A to C>")
        ),
    ],
)
def test_markup_and_lists_become_words(column, text, words):
    assert without_markup(column, text) == words


ADVISED = {
    "registration_number,location_name,location_address\nXA1,Hall,1 Way\nXA2,Hall,1 Way\n": ["Hall, 1 Way"]
    * 2,
    "OBJECTID,Cost $,Permit,name\n1,5.5,P7,Hall\n2,6.5,P8,Hall\n": ["Hall"] * 2,
    "name,Spot\nPhone,North lot\nPhone,East gate\n": ["Phone North lot", "Phone East gate"],
    "Unit no,name\n1,Gym\n1,Pool\n": ["Gym", "Pool"],
    "name,Phone\nGym,911\nPool,911\n": ["Gym", "Pool"],
    "id,Bldg,Building name\nA,1,Library\n": ["Library"],
    "id,description,title\nA,Police,Elm\nB,Police,Elm\nC,Police,Oak\n": ["Elm", "Elm", "Oak"],
    "equipment,station,serving\nEL1,Elm St,to street\nEL2,Elm St,to trains\n": [
        "Elm St to street",
        "Elm St to trains",
    ],
    "Nummer,Ort\n1,Foyer\n2,Mensa\n": ["Foyer", "Mensa"],
    "Police,Elm St,-76.7169,39.2565\nPolice,Oak St,-76.7146,39.2584\n": ["Elm St", "Oak St"],
    "name,lat,lon\nGym,-117.25,32.75\n": ["Gym"],
    'name,level\nGym,"{""ref"": 1}"\n': ["Gym"],
    f"name,Popup\nGym,{'x' * 3000}\n": ["Gym"],
}


@pytest.mark.parametrize("data", ADVISED, ids=lambda data: data[:24])
def test_a_refusals_advice_leads_to_the_right_import(load, data):
    assert places(load(data, "codeblue", **advised(load(data, "codeblue").detail))) == ADVISED[data]
    assert all(device.latitude is None or device.latitude > 30 for device in load.devices.values())
    assert not {"1", "2"} & set(load.devices)


@pytest.mark.parametrize("order", [1, -1])
def test_the_name_is_the_column_that_tells_them_apart(load, order):
    rows = [("title", "description"), ("1st & Elm", "Police"), ("2nd & Oak", "Police"), ("3rd & Ash", "Fire")]
    outcome = load("".join(",".join(row[::order]) + "\n" for row in rows), "codeblue")
    assert places(outcome) == ["1st & Elm", "2nd & Oak", "3rd & Ash"]


def as_workbook(*rows):
    """This writer stores an error as an error, and a formula with no result."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(out := io.BytesIO())
    return out.getvalue()


@pytest.mark.parametrize("column", ["source", "room", "Make"])
def test_an_error_cell_never_wipes_a_value(load, column):
    load("id,kind,source,room,Make\nP-101,panic,zone:1234/12,204,Acme\n")
    before = load.devices
    files = [as_workbook(["id", column], ["P-101", cell]) for cell in ("#REF!", "#N/A", "#NULL!", "=B9")]
    for data in (*files, *(f"id,{column}\nP-101,{cell}\n" for cell in ("#N/A", "#SPILL!", "#BEZUG!"))):
        assert re.match(rf"list, (row|line) 2: {column}: ", load(data).detail)
    assert load.devices == before


def test_a_lookup_that_found_nothing_is_empty_where_nothing_is_stored(load):
    outcome = load(as_workbook(["id", "name", "room", "ext"], ["A", "Desk #1!", "#N/A", "#N/A"]), "panic")
    assert places(outcome) == ["Desk #1!"] and "read as empty (2)" in outcome.warnings[0]
    assert "row 2: id: " in load(as_workbook(["id", "name"], ["#N/A", "Gym"]), "panic").detail


def test_lookups_filled_down_past_the_last_device_are_left_out(load):
    data = as_workbook(["id", "name"], ["A", "Gym"], ["#N/A", "#N/A"], ["Total", "=COUNTA(B2:B3)"])
    assert places(load(data, "panic")) == ["Gym"]


def with_cells(rows, text="x"):
    """A workbook whose one shared string is `text`, and whose sheet has this XML for its rows."""
    with (
        zipfile.ZipFile(io.BytesIO(workbook(A=[[text]]))) as old,
        zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, re.sub("<row .*</row>", rows, old.read(name).decode()))
    return out.getvalue()


BOMBS = {
    "over 50 MB of text": lambda: with_cells(
        ("<row>" + '<c t="s"><v>0</v></c>' * 6 + "</row>") * 10_000, "x" * 32_000
    ),
    "nearly empty": lambda: workbook(A={0: ["id"], 190_000: [None] * 49 + ["x"]}),
    "column 601": lambda: with_cells("<row>" + "<c/>" * 600 + "<c><v>1</v></c></row>"),
    "far too much for its size": lambda: with_cells(("<row>" + "<c><v>1</v></c>" * 50 + "</row>") * 30_000),
}


@pytest.mark.parametrize("message", BOMBS)
def test_a_small_workbook_that_would_take_much_memory_is_refused(load, message):
    data = BOMBS[message]()
    assert len(data) < 400_000 and message in load(data, "panic").detail
