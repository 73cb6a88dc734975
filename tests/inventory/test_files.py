"""Device lists as people save them."""

import io
import json
import zipfile
from datetime import UTC, datetime

import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from alarmd.devices import Inventory
from alarmd.inventory.csv_file import read_csv, write_csv
from alarmd.inventory.grid import SIZE_LIMIT, UNZIPPED_LIMIT
from alarmd.inventory.importer import Importer
from alarmd.inventory.job import Job, run
from alarmd.inventory.reading import Choices, Record, plain
from alarmd.site import create_site
from alarmd.store.device_batches import unwatched
from alarmd.store.devices import load_inventory
from tests.support.desk import alarmd
from tests.support.peers import shared

CLEAN = """\
id,kind,name,building,extension,latitude,longitude
CB-1,codeblue,Café terrace,Müller Hall,4101,38.5,-78.25
EL-1,elevator,Car 1,Müller Hall,4901,38.75,-78.5
"""
HEADER = ["Device #", "Type", " NAME ", "Bldg", "Ext.", "Lat", "Long"]
ROWS = [
    ["CB-1", "Blue Light", "Café terrace", "Müller Hall", 4101.0, 38.5, -78.25],
    ["EL-1", "Lift", "Car 1", "Müller Hall", "x4901", 38.75, -78.5],
]


def text(*rows, by=","):
    return "".join(by.join(map(str, row)) + "\r\n" for row in rows)


def workbook(hidden=(), merged=(), **sheets):
    with xlsxwriter.Workbook(out := io.BytesIO()) as book:
        for title, rows in sheets.items():
            sheet = book.add_worksheet(title)
            for cells in merged:
                sheet.merge_range(cells, "")
            for number, row in rows.items() if isinstance(rows, dict) else enumerate(rows):
                sheet.write_row(number, 0, row)
            if title in hidden:
                sheet.hide()
    return out.getvalue()


def geojson(*features, **more):
    return json.dumps({"type": "FeatureCollection", "features": features, **more})


def feature(row):
    point = {"type": "Point", "coordinates": [row[6], row[5], 12]}
    return {"type": "Feature", "properties": dict(zip(HEADER[:5], row, strict=False)), "geometry": point}


class Lists:
    def __init__(self, folder):
        self.site, self.file = create_site(folder / "site"), folder / "list"

    def __call__(self, data, kind=None, **choices):
        self.file.write_bytes(data if isinstance(data, bytes) else data.encode())
        given = {"choices": Choices(**choices), "kind": kind, "at": datetime.now(UTC), "listed": None}
        return run(
            Job(site="", file=str(self.file), name="list", dry_run=False, **given), self.site, unwatched
        )

    @property
    def devices(self):
        with self.site.open_store() as store, store.read() as connection:
            return load_inventory(connection).by_id


@pytest.fixture
def load(tmp_path):
    return Lists(tmp_path)


SAVED = {
    "synonyms": text(HEADER, *ROWS),
    "windows-1252": text(HEADER, *ROWS).encode("cp1252"),
    "utf-16 with no mark": text(HEADER, *ROWS, by="\t").encode("utf-16-le"),
    "decimal commas": "sep=;\n" + text(HEADER, *ROWS, by=";").replace(".", ","),
    "degrees": CLEAN.replace("38.5,-78.25", "38°30'N,78.25° W"),
    "pasted spaces": CLEAN.replace("r H", "r\xa0H"),
    "title, units, heading and total": text(
        ["Building", "", ""],
        HEADER,
        [*[""] * 5, "deg", "(deg)"],
        ["North campus"],
        *ROWS,
        HEADER,
        ["Total:", 2],
    ),
    "workbook": workbook(Phones=[["Emergency phones"], [], HEADER, ROWS[0], [], ROWS[1], ["TOTAL", 2]]),
    "cover and hidden sheets": workbook(
        ["Old"], Cover=[["Read me"]], Old=[HEADER, ["X", "Lift"]], Now=[HEADER, *ROWS]
    ),
    "merged cells": workbook(merged=["D2:D3"], Now=[HEADER, ROWS[0], [*ROWS[1][:3], "", *ROWS[1][4:]]]),
    "geojson": geojson(*map(feature, ROWS)).encode("utf-8-sig"),
}


@pytest.mark.parametrize("how", SAVED)
@pytest.mark.parametrize("ids", ["given", "generated"])
def test_each_gives_the_same_devices_as_a_clean_file(load, how, ids):
    mapping = {} if ids == "given" else {"1": "ignore"}
    assert load(CLEAN, mapping=mapping).added.total == 2
    outcome = load(SAVED[how], mapping=mapping)
    assert (outcome.detail, outcome.added.items, outcome.changed.items, outcome.unchanged) == ("", [], [], 2)


def test_what_was_assumed_or_left_out_is_said(load):
    assert 'Windows-1252, which gives "Café", "Müller"' in load(SAVED["windows-1252"]).warnings[0]
    assert '"Old" (hidden)' in load(SAVED["cover and hidden sheets"]).warnings[0]
    said = load(SAVED["title, units, heading and total"]).warnings
    assert 'list, line 8: left out, as a total: "Total:".' in said
    assert '"Blue Light" as codeblue (1)' in said[-1]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Библиотека", "cp1251"), ("Wydział Głowny", "cp1250"), ("Café", "mac-roman"), ("Café", "cp850")],
)
def test_another_code_page_is_refused_until_it_is_named(load, name, encoding):
    data = f"id,kind,name\nA,panic,{name}\n".encode(encoding)
    assert "line 2: this is not UTF-8" in load(data).detail
    assert load(data, encoding=encoding).added.items[0].name == name


def zipped(name, data):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(name, data)
    return out.getvalue()


REFUSED = {
    'line 2: column "Lat" (latitude): "138" should be a number from -90': lambda: "id,Lat\nA,138\n",
    'row 3: column "Ext." (extension): a spreadsheet has rounded': lambda: workbook(
        A=[["id", "Ext."], [], ["A", "2.02556E+09"]]
    ),
    '"Bldg" and "Building name" could both be the building': lambda: "id,Bldg,Building name\nA,1,Library\n",
    'line 3: the extension "4101" already belongs to A': lambda: "id,ext\nA,4101\nB,x4101\n",
    'the extension "4101" already belongs to B': lambda: "id,kind,ext\nB,elevator,4101\nA,,4101\n",
    'the source "zone:1/2" already belongs to A': lambda: (
        "id,kind,source\nA,lift,zone:1/2\nB,lift,zone:1/2\n"
    ),
    '"#REF!" is a broken formula': lambda: "id,room\nA,#REF!\n",
    "though other parts of the file are": lambda: "id,name\nA,Zoë\n".encode() + b"B,Caf\xe9\n",
    'has the sheets "North", "South"': lambda: workbook(North=[HEADER, ROWS[0]], South=[HEADER, ROWS[1]]),
    "cannot be read as a workbook": lambda: workbook(A=[HEADER])[:900],
    "not an XLSX workbook": lambda: zipped("word/document.xml", "x"),
    "larger than 50 MB": lambda: b"x" * (SIZE_LIMIT + 1),
    "larger than 200 MB once unzipped": lambda: zipped("xl/workbook.xml", bytes(UNZIPPED_LIMIT + 1)),
    "reaches row 1,000,001 and column 16,001": lambda: workbook(A={0: HEADER, 10**6: [None] * 16000 + ["x"]}),
    "feature 1: its geometry is not a single point": lambda: geojson({"geometry": {"type": "Polygon"}}),
    "Export it as WGS 84": lambda: geojson(crs={"properties": {"name": "EPSG:3857"}}),
    "line 1: this is not valid JSON": lambda: geojson(feature(ROWS[0]))[:-5],
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_refusal_gives_its_cause_and_stores_nothing(load, message):
    assert message in load(REFUSED[message](), "codeblue").detail
    assert load.devices == {}


def test_elevator_cars_share_a_line_and_desks_share_a_callback_number(load):
    outcome = load(
        "id,kind,ext\nA,elevator,4901\nB,elevator,4901\nC,panic,4901\nD,panic,4901\nE,codeblue,n/a\n"
    )
    assert (outcome.added.total, [d.id for d in outcome.unmonitored.items]) == (5, ["C", "D", "E"])
    assert "already belongs to B" in load("id,kind,ext\nF,codeblue,4901\n").detail


def test_columns_and_sheets_can_be_chosen_by_hand(load):
    data = workbook(
        North=[HEADER, ROWS[0]], South=[["Nummer", "Ort", "Preis", "Name"], ["A", "Foyer", 9, "Acme"]]
    )
    mapping = {"nummer": "id", "Ort": "Room", "3": "ignore", "Name": "detail"}
    assert load(data, "panic", sheet="south", mapping=mapping).stored
    assert (load.devices["A"].room, load.devices["A"].details) == ("Foyer", {"Name (4)": "Acme"})
    assert 'Did you mean "room"?' in load(data, sheet="South", mapping={"Ort": "rooom"}).detail
    assert 'no column "Orte"' in load(data, sheet="South", mapping={"Orte": "room"}).detail


@pytest.mark.parametrize("written", ["1250.5", "1250,5", "1,250.5", "1.250,5", "1 250,5 kW"])
def test_a_rating_is_read_wherever_it_can_mean_one_thing(load, written):
    load(f'id,kind,kW\nG,genset,"{written}"\n')
    assert load.devices["G"].rated_kw == 1250.5


def test_filling_in_extensions_later_changes_the_same_devices(load):
    load("name\nLot 4\nLot 5\n", "codeblue")
    wired = "name,ext\nLot 4,4101\nLot 4,4102\nLot 5,\n"
    outcome = load(wired, "codeblue")
    assert (outcome.added.total, outcome.changed.total, outcome.unchanged) == (1, 1, 1)
    assert load(wired, "codeblue").unchanged == len(load.devices) == 3


WORDS = st.lists(st.sampled_from([*"\"', ;=+-@\n\t|#é\xa0", "Total", "x1", "0", ".0"]), max_size=8).map(
    "".join
)


@settings(max_examples=100)
@given(st.fixed_dictionaries(dict.fromkeys(["name", "room", "notes", "extension", "Ext.", "=Type"], WORDS)))
def test_export_then_import_changes_nothing_whatever_the_text(tmp_path, cells):
    cells = {"id": "A", "kind": "panic"} | {column: plain(value) for column, value in cells.items()}
    inventory = Inventory(Importer(Inventory(), {}, ()).plan([Record(1, cells)], "first").added)
    with (tmp_path / "out.csv").open("w", encoding="utf-8") as out:
        write_csv(inventory, out)
    assert Importer(inventory, {}, ()).plan(read_csv(tmp_path / "out.csv"), "again").unchanged == 1


def real(name):
    return shared(f"cases/inventories/{name}").read_bytes()


def test_the_virginia_list_needs_a_kind_and_has_rows_that_stand_for_several_phones(load):
    data = real("uva-blue-light-phones.csv")
    assert "line 2: no kind" in load(data).detail
    outcome = load(data, "codeblue")
    assert outcome.added.total == outcome.unmonitored.total == load(data, "codeblue").unchanged == 100
    assert "stands for 40 devices" in outcome.warnings[0] and len(outcome.warnings) == 53


def test_the_boston_map_gives_points_and_says_that_they_have_no_names(load):
    outcome = load(real("boston-college-bluelights.geojson"), "codeblue")
    assert outcome.added.total == 44 and "has no name" in outcome.warnings[0]
    assert all(42 < d.latitude < 43 and "ObjectID" in d.details for d in load.devices.values())


def test_the_new_york_list_keeps_its_ids_and_joins_its_addresses(load):
    data = real("nyc-elevators-excerpt.csv")
    assert 'line 154: column "Device Type" (kind): unknown kind "Sidewalk (S)"' in load(data).detail
    assert load(data, "elevator").added.total == 162
    assert (load.devices["1E20205"].kind, load.devices["1E20205"].address) == ("equipment", "2930 BROADWAY")
    assert sum(device.kind == "elevator" for device in load.devices.values()) == 155


def test_the_maryland_list_has_no_header_and_the_options_that_the_command_suggests_import_it(load):
    file = shared("cases/inventories/umbc-sos-phones.csv")
    command = ("devices", "import", file, "--kind", "Blue light", "--site", load.site.folder)
    refused = alarmd(*command)
    assert refused.returncode == 1 and "no header row" in refused.stderr
    options = refused.stderr.partition("such as ")[2].partition(")")[0].split()
    assert "40 added" in alarmd(*command, *options, "--dry-run").stdout and not load.devices
    assert "Not yet monitored" in alarmd(*command, *options).stdout
    assert sum(39 < device.latitude < 40 for device in load.devices.values()) == 40
