"""EIDO, PIDF-LO and CAP, against their publishers' schemas and registries."""

import csv
import json
from datetime import UTC, datetime
from functools import cache

import pytest
import yaml
from jsonschema import Draft4Validator
from lxml import etree
from referencing import Registry
from referencing.jsonschema import DRAFT4
from standardwebhooks import Webhook

from alarmd.cad import eido
from alarmd.policy.loading import PRESETS, load_policy
from tests.support.cad import SECRET
from tests.support.desk import Clock
from tests.support.outside import boss, settle
from tests.support.peers import shared

DEVICES = (
    "id,kind,name,campus,building,floor,room,address,person,extension,latitude,longitude\n"
    'P-1,panic,Desk <b>&,North,Ōtani ]]> Hall,2,204,"10B N Example Way, Town",Pat,4101,40.0001,-83.0002\n'
    "P-2,panic,Booth,,,,,Lot C by the river,,,,\n"
)
CAP = {"c": "urn:oasis:names:tc:emergency:cap:1.2"}


@cache
def registry(name):
    with shared(f"schemas/eido/registries/{name}.csv").open() as file:
        return {row["code"].strip() for row in csv.DictReader(file)}


@cache
def eido_schema():
    folder = shared("schemas/eido")

    @cache
    def load(uri):
        return DRAFT4.create_resource(yaml.load((folder / uri).read_text(), yaml.CSafeLoader))

    root = {"$ref": "openapi.yaml#/components/schemas/EmergencyIncidentDataObjectType"}
    return Draft4Validator(root, registry=Registry(retrieve=load)), load("openapi.yaml").contents


@cache
def xsd(path):
    return etree.XMLSchema(etree.parse(shared(f"schemas/{path}")))


def parts(value):
    if isinstance(value, dict):
        yield value
    for each in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from parts(each)


def check_eido(body):
    """The schema is loose, so codes, references, names of keys and the location are checked here too."""
    document, (validator, source) = json.loads(body), eido_schema()
    validator.validate(document)
    known = {name for part in parts(source) for name in part.get("properties", ())}
    assert {key for part in parts(document) for key in part} <= known
    ids = [part["$id"] for part in parts(document) if "$id" in part]
    assert len(ids) == len(set(ids))
    assert {part["$ref"] for part in parts(document) if "$ref" in part} <= set(ids)
    incident, (location,), (agency,) = (document[f"{n}Component"] for n in ("incident", "location", "agency"))
    assert incident["incidentTypeCommonRegistryText"] in registry("incident-type")
    assert set(incident["incidentStatusCommonRegistryText"]) <= registry("incident-status")
    assert 0 <= incident["incidentCommonPriorityNumber"] <= 10
    assert {d["dispositionCommonRegistryCode"] for d in incident.get("dispositionComponent", ())} <= registry(
        "disposition"
    )
    assert location["locationTypeDescriptionRegistryText"] in registry("location-type")
    assert set(agency["agencyRoleDescriptionRegistryText"]) <= registry("agency-role")
    xsd("pidf-lo/all.xsd").assertValid(etree.fromstring(location["locationByValue"]))
    return document


def check_cap(body):
    xsd("cap/CAP-v1.2.xsd").assertValid(alert := etree.fromstring(body))
    return lambda name: alert.findtext(f".//c:{name}", namespaces=CAP)


def test_every_code_that_we_can_send_is_in_the_registries():
    assert set(eido.TYPES.values()) <= registry("incident-type")
    assert set(eido.DISPOSITIONS.values()) <= registry("disposition")
    for policy in map(load_policy, PRESETS):
        assert set(policy.call_types) - set(eido.TYPES) == {"general"}
        assert set(policy.dispositions) <= set(eido.DISPOSITIONS)


@pytest.mark.parametrize(("format", "check"), [("eido", check_eido), ("cap", check_cap)])
def test_opened_updated_and_cleared_events_of_every_kind_validate(make, cad, format, check):
    shared("schemas")
    desk = make(f'{cad.settings}format = "{format}"', devices=DEVICES, clock=Clock(datetime.now(UTC)))
    policy = desk.site.settings.policy
    dispositions = list(policy.dispositions)
    for n, kind in enumerate(policy.call_types):
        entry = {"type": kind, "note": "\uffff <&> 🚨"} | (
            {"device": f"P-{n % 3}"} if n % 3 else {"location": "Gym"}
        )
        alarm = desk.http.post("/api/v1/alarms", json=entry).json()
        desk.act(alarm, "dispatch", units=["236"])
        desk.act(alarm, "arrive", unit="236")
        desk.act(
            alarm, "clear", dispositions=["report_made", dispositions[n % len(dispositions)]], reason="Done."
        )
    boss(desk).post("/api/v1/messages/test", json={"destination": "CAD"}).raise_for_status()
    settle(desk)
    assert len(cad.posts) == 4 * len(policy.call_types) + 1
    for _, headers, body in cad.posts:
        check(body)
        Webhook(SECRET).verify(body, headers, json_parse=False)


def worked(make, cad, format):
    codes = 'agency = "police.example.edu"\ntypes = { panic = "10-33" }\npriorities = { 1 = "HIGH" }\n'
    desk = make(
        f'{cad.settings}format = "{format}"\n{codes}dispositions = {{ report_made = 7 }}', devices=DEVICES
    )
    alarm = desk.act(desk.press("P-1"), "dispatch", units=["236"])
    settle(desk)
    desk.act(alarm, "clear", dispositions=["report_made"], reason="No phone.")
    boss(desk).post("/api/v1/messages/test", json={"destination": "CAD"}).raise_for_status()
    settle(desk)
    return cad.bodies()


def test_an_eido_has_the_place_the_agency_s_codes_and_the_same_ids_throughout(make, cad):
    opened, updated, cleared, test = map(check_eido, worked(make, cad, "eido"))
    assert opened["$id"] == updated["$id"] == cleared["$id"] != test["$id"]
    first, last = opened["incidentComponent"], cleared["incidentComponent"]
    assert [
        first[f"incident{n}"] for n in ("TypeCommonRegistryText", "TypeInternalCode", "PriorityInternalText")
    ] == ["ALRPANS", "10-33", "HIGH"]
    statuses = [
        d["incidentComponent"]["incidentStatusCommonRegistryText"] for d in (opened, updated, cleared)
    ]
    assert statuses == [["Active"], ["Active", "ResourcesAssigned"], ["Closed"]]
    assert [
        (d["dispositionCommonRegistryCode"], d["dispositionCategoryText"])
        for d in last["dispositionComponent"]
    ] == [("01", "7")]
    assert test["incidentComponent"]["incidentTypeCommonRegistryText"] == "NCRTESTF"
    place = etree.fromstring(opened["locationComponent"][0]["locationByValue"])
    assert [(etree.QName(e).localname, e.text) for e in place.iter() if e.text] == [
        *(("country", "US"), ("PRD", "N"), ("RD", "Example"), ("STS", "Way"), ("HNO", "10"), ("HNS", "B")),
        *(("LMK", "North"), ("LOC", "Desk <b>&"), ("FLR", "2"), ("BLD", "Ōtani ]]> Hall"), ("ROOM", "204")),
        *(("method", "Manual"), ("pos", "40.000100 -83.000200"), ("method", "Manual")),
    ]
    assert "Ōtani ]]&gt; Hall" in opened["notesComponent"][0]["notesActionComments"]


def test_an_eido_names_its_agent_once_a_person_has_acted(make, cad):
    opened, *later, _ = map(check_eido, worked(make, cad, "eido"))
    assert not {"agentComponent", "updatedByAgentReference"} & opened.keys()
    for document in later:
        (agent,) = document["agentComponent"]
        assert agent["$id"].startswith("olive") and agent["$id"].endswith("@police.example.edu")
        for part in (document, document["incidentComponent"]):
            assert part["updatedByAgentReference"] == {"$ref": agent["$id"]}


def test_later_cap_messages_refer_to_all_before_them_and_a_test_says_so(make, cad):
    alerts = opened, updated, cleared, _ = list(map(check_cap, worked(make, cad, "cap")))
    assert [(a("msgType"), a("status")) for a in alerts] == [
        ("Alert", "Actual"),
        ("Update", "Actual"),
        ("Cancel", "Actual"),
        ("Alert", "Test"),
    ]
    assert len({a("identifier") for a in alerts}) == 4
    first, second = (",".join(map(alert, ("sender", "identifier", "sent"))) for alert in (opened, updated))
    assert (updated("references"), cleared("references")) == (first, f"{first} {second}")
    assert [a("expires") for a in alerts] == ["2026-03-02T12:00:02-00:00"] * 4
    assert (opened("circle"), opened("value")) == ("40.000100,-83.000200 0", "10-33")
