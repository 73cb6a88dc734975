"""Call lists as people type them in a spreadsheet."""

import io

import pytest

from alarmd.call_lists.entries import Directory, Entry, read_list
from alarmd.devices import Device
from alarmd.escalation.contacts import Contact
from alarmd.helpers.errors import Mistake
from alarmd.inventory.csv_file import write_csv
from tests.inventory.test_importing import load  # noqa: F401

PAT, LEE = ("Pat Sample", "202 555 0161"), ("Lee Example", "202 555 0162")


@pytest.mark.parametrize(
    ("cell", "people"),
    [
        ("Pat Sample: 202 555 0161; Lee Example: 202 555 0162", [PAT, LEE]),
        ("1. Pat Sample - 202 555 0161\n2) Lee Example (202 555 0162)\n", [PAT, LEE]),
        ("Pat Sample 202 555 0161, Lee Example, 202 555 0162", [PAT, LEE]),
        ("202 555 0161 Pat Sample | 202 555 0162 (Lee Example)", [PAT, LEE]),
        ("Pat Sample; 202 555 0161; Lee Example; 202 555 0162", [PAT, LEE]),
        ("Sample, Pat (202) 555-0161", [("Sample, Pat", "(202) 555-0161")]),
        ("Pat cell 202.555.0161, home +1 202 555 0199", [("Pat", "cell 202.555.0161, home +1 202 555 0199")]),
        ("Pat 202 555 0161, after 6 pm", [("Pat", "202 555 0161, after 6 pm")]),
        ("Lab 2140 manager x41; Zoë 4101.0", [("Lab 2140 manager", "x41"), ("Zoë", "4101")]),
        ("Lee Example;; n/a", [("Lee Example", "")]),
        ("202 555 0161", [("No name given", "202 555 0161")]),
    ],
)
def test_a_cell_is_read_as_its_writer_meant(cell, people):
    assert list(read_list(cell)) == people


def test_a_name_finds_its_contact_and_namesakes_are_both_shown():
    one, other = (Contact(id=n, name="Pat Sample", title=n, work=f"410{len(n)}") for n in ("Dean", "Porter"))
    assert Directory([one]).numbers(Entry("SAMPLE, pat")) == "work 4104"
    assert Directory([one]).numbers(Entry("Pat Sample", "x12")) == "x12"
    assert Directory([one, other]).numbers(Entry("Pat Sample")) == "Dean: work 4104; or Porter: work 4106"


def test_lists_come_back_from_an_export_unchanged(load):  # noqa: F811
    _, exported = load('id,kind,name,Keyholders\nA,panic,Desk,"+1 202 555 0161 Pat\nLee: x12"\n')
    assert load(exported)[0].unchanged == 1 and "Lee: x12" in exported


def test_a_number_that_a_spreadsheet_rounded_is_refused(load):  # noqa: F811
    with pytest.raises(Mistake, match=r"line 2.*call_list.*rounded"):
        load("id,kind,name,call_list\nA,panic,Desk,1.20256E+10\n")


def test_rows_that_disagree_on_their_building_or_carry_its_list_away_are_warned_of(load):  # noqa: F811
    plan, _ = load("id,kind,building,room,building_call_list\nA,panic,Gym,1,Pat\nB,panic,GYM,2,Lee\n")
    assert any("differ in building_call_list" in text for text in plan.warnings)
    assert any("leaves Gym" in text for text in load("id,building\nA,Pool\n")[0].warnings)


def test_a_detail_stored_before_the_column_existed_does_not_spoil_the_export(load):  # noqa: F811
    write_csv(
        [Device(id="A", kind="panic", name="Desk", details={"Call list": "Binder 2"})], out := io.StringIO()
    )
    assert load(out.getvalue())[0].added[0].details == {"Call list (detail)": "Binder 2"}
