import io
from datetime import UTC, datetime

import pytest

from alarmd.helpers.errors import Mistake
from alarmd.inventory.csv_file import read_csv, write_csv
from alarmd.inventory.importer import Importer, carry_out
from alarmd.site import create_site
from alarmd.store.devices import load_inventory

CLEAN = "id,kind,name,room,extension,latitude,source\n0012,panic,Café,1E20205,0410,38.5,zone:1234/012\n"


@pytest.fixture
def load(tmp_path):
    """Imports a file, and gives the plan and the export afterwards."""
    site = create_site(tmp_path / "site")
    with site.open_store() as store:

        def inventory():
            with store.read() as connection:
                return load_inventory(connection)

        def run(data, kind=None):
            (tmp_path / "in.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
            plan = Importer(inventory(), site.profiles(), {"panic"}, kind).plan(
                read_csv(tmp_path / "in.csv"), "in.csv"
            )
            carry_out(store, plan, datetime.now(UTC))
            write_csv(inventory(), out := io.StringIO())
            return plan, out.getvalue()

        yield run


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace("38.5", "38,5"),
        CLEAN.replace(",", " , ").replace("id", "ID", 1).replace("panic", "Panic"),
        "Panic buttons, December\n\n" + CLEAN.replace("\n", ",,\n") + ",,,\n",
        CLEAN.replace("Café,", '"Café" ,'),
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(load, saved):
    _, expected = load(CLEAN)
    assert "0012,panic,Café,,,,1E20205,,,0410,,38.5,,zone:1234/012" in expected
    plan, _ = load(saved)
    assert (plan.added, plan.changed, plan.unchanged) == ([], [], 1)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (CLEAN.encode("cp1252"), "line 2: this is not UTF-8"),
        ("", "no header row"),
        ("P-1,panic\n", "no header row"),
        ("id,name\nA,x\n", "line 2: no kind"),
        ("id,kind\nA,panick\n", 'line 2: kind: unknown kind "panick". Did you mean "panic"?'),
        ("id,kind\nA,panic\nA,panic\n", 'line 3: the id "A" is also on line 2'),
        ("id,kind,id\n", 'two columns called "id"'),
        ('id,kind,name\nA,panic,"open\nB,panic,x\n', "line 2: a quotation mark"),
        ("id,kind,name\nA,panic,Desk, front\n", "column with no name"),
        ("id,kind,latitude\nA,panic,nan\n", "latitude"),
        ('id,kind,rated_kw\nA,generator,"1,250"\n', "two ways"),
        ("id,kind,check_in\nA,panic,24\n", "a time with its unit"),
        ("id,kind,source\nA,generator,dse:127.0.0.1:502\n", "HOST:PORT/UNIT"),
        ("id,kind,source\nA,panic,moxa-e1200:127.0.0.1/1/16\n", "0 to 15"),
        ("id,kind,source\nA,panic,moxa-e1200:127.0.0.1/1/3?wireing=nc\n", 'Did you mean "wiring"?'),
        ("id,kind,source\nA,ups,ups:127.0.0.1?ac_volts_scale=x\n", "cannot be used"),
        (
            "id,kind,source\nA,panic,moxa-e1200:127.0.0.1/1/3\nB,panic,moxa-e1200:127.0.0.1:502/1/3?wiring=nc\n",
            "belongs to A",
        ),
        ("id,kind,callback\nA,panic,4101\n", 'The number goes in "extension"'),
        ("id,kind,source\nA,panic,zon:1/2\n", 'Did you mean "zone"?'),
        ("id,kind,source\nA,panic,zone:12-34\n", "ACCOUNT/ZONE"),
        ("id,kind,source\nA,panic,zigbee2mqtt:z/#\n", "no wildcard"),
        ("id,kind,source\nA,panic,shelly:shellies/abc\n", "input_event"),
        ("id,kind,source\nA,panic,zone:1/2\nB,panic,zone:1/002\n", "already belongs to A"),
    ],
)
def test_a_mistake_names_its_line_and_nothing_is_imported(load, data, message):
    with pytest.raises(Mistake) as raised:
        load(data)
    assert message in str(raised.value)
    assert load("id\n")[1].count("\n") == 1


def test_export_then_import_changes_nothing_and_no_cell_is_a_formula(load):
    _, exported = load(
        "id,kind,name,extension,longitude,code_word,notes,Asset tag\n"
        'A,panic,=1+1,+1 202 555 0101,-78.5,Heron,"a, ""b""\nc",\'\'@x\n'
    )
    assert all(cell in exported for cell in ("'=1+1", "'+1 202", ",-78.5,", "Asset tag", "$argon2id$"))
    assert "heron" not in exported.lower()
    assert load(exported)[0].unchanged == load("id,code_word\nA,heron\n")[0].unchanged == 1


def test_an_import_keeps_the_devices_and_columns_that_it_leaves_out(load):
    load(CLEAN)
    plan, exported = load("id,room\n0012,7\nB,8\n", kind="elevator")
    assert [(d.id, d.kind) for d in plan.changed + plan.added] == [("0012", "panic"), ("B", "elevator")]
    assert "Café" in exported


def test_a_missing_id_is_the_same_on_each_import(load):
    assert len(load("name,source\nA,zone:1/1\nB,\n", "panic")[0].added) == 2
    assert load("name,source\nB,\nA,zone:1/1\n", "panic")[0].unchanged == 2


def test_two_devices_can_swap_sources_in_one_import(load):
    load("id,kind,source\nA,panic,zone:1/1\nB,panic,zone:1/2\n")
    assert len(load("id,source\nA,zone:1/2\nB,zone:1/1\n")[0].changed) == 2


def test_a_kind_that_no_adapter_watches_is_kept_with_a_warning(load):
    plan, _ = load("id,kind,source\nE,equipment,acme:127.0.0.1:1\n")
    assert len(plan.added) == 1 and "not watched" in plan.warnings[0]
