"""A CAD event as a NENA EIDO (STA-021.1b). Each message is the whole state, and its ids never change.

The location is a PIDF-LO, and units are named in the notes. Whoever made the change or wrote a note is an
agent, always with the role Dispatching. NENA's registry of agent roles is the one that was not checked.
"""

import html
import json
from datetime import datetime
from typing import Any
from urllib.parse import quote

from alarmd.cad import pidf
from alarmd.cad.messages import Outgoing
from alarmd.helpers.text import spaced
from alarmd.rules.cad_event import CadEvent

# Ours, to the registries' codes. A site's own call type is an unknown alarm; its disposition, "no report".
TYPES = {
    "panic": "ALRPANS",
    "holdup": "ALRROBS",
    "officer_help": "TROUBLE",
    "duress": "ALMH",
    "medical": "ALRMED",
    "fire": "ALRF",
    "burglary": "ALRBS",
    "alarm_trouble": "ALRU",
    "call": "TROUBLE",
    "codeblue_call": "TROUBLE",
    "elevator_call": "TROUBLE",
    "alarm_bell": "NCRELEV",
    "entrapment": "NCRELEV",
    "crime": "INVEST",
    "fire_report": "FUNK",
    "silent": "TROUBLE",
    "accidental": "NONEMERG",
    "injured_person": "TRAUMA",
    "ill_person": "SICK",
    "escort": "CITASST",
    "information": "INFO",
}
DISPOSITIONS = {
    "handled_by_officer": "18",
    "report_made": "01",
    "arrest_made": "03",
    "citation_issued": "04",
    "verbal_warning": "04",
    "written_warning": "04",
    "unable_to_locate": "14",
    "cancelled": "10",
    "accidental_press": "18",
    "equipment_fault": "17",
    "test": "13",
    "false_alarm_business": "17",
    "false_alarm_residence": "17",
    "false_alarm_bank": "17",
}
# There, 10 is the most urgent.
_PRIORITIES = (10, 8, 5, 2)


def document(outgoing: Outgoing) -> dict[str, Any]:
    event, agency, codes = outgoing.event, outgoing.cad.agency, outgoing.codes

    by, narrative = outgoing.stored.by, outgoing.narrative()

    def agent(name: str) -> dict[str, str]:
        """An agent's identifier has the form of an email address at the agency."""
        return {"$ref": f"{quote(name, safe='')}@{agency}"}

    def component(
        name: str, at: datetime = outgoing.stored.timestamp, by: str | None = None, **fields: Any
    ) -> dict[str, Any]:
        return {
            "$id": f"urn:emergency:uid:eidodatacomponent:{event.alarm}{name}:{agency}",
            "lastUpdateTimeStamp": at.astimezone(outgoing.zone).isoformat(timespec="milliseconds"),
            "updatedByAgencyReference": {"$ref": agency},
            **({"updatedByAgentReference": agent(by)} if by else {}),
            **{key: value for key, value in fields.items() if value not in ([], None)},
        }

    location = component(
        "location",
        locationTypeDescriptionRegistryText="CurrentIncident",
        locationDescriptionText=spaced(
            event.location, event.address * (event.address not in event.location), by=", "
        ),
        locationByValue=pidf.presence(outgoing),
    )
    # The standard's notes are HTML.
    notes = [
        component(
            name,
            note.at,
            note.by,
            notesActionComments=html.escape(spaced(note.by, note.text, by=": "), quote=False),
            agentReference=agent(note.by) if note.by else None,
        )
        for name, note in narrative.items()
    ]
    dispositions = [
        component(
            f"disposition{n}",
            by=by,
            dispositionCommonRegistryCode=DISPOSITIONS.get(name, "02"),
            dispositionPrimaryIndicator=n == 0,
            dispositionCategoryText=codes.dispositions[n],
            dispositionDescriptionText=outgoing.policy.dispositions.get(name, name),
        )
        for n, name in enumerate(event.dispositions)
    ]
    incident = component(
        "incident",
        by=by,
        incidentTypeCommonRegistryText="NCRTESTF" if outgoing.test else TYPES.get(event.type, "ALRU"),
        incidentTypeInternalCode=codes.type,
        incidentTypeInternalText=outgoing.title,
        internalIncidentId=event.number,
        incidentStatusCommonRegistryText=_status(event),
        incidentCommonPriorityNumber=0 if outgoing.test else _PRIORITIES[event.priority],
        incidentPriorityInternalText=codes.priority,
        locationReference=[{"$ref": location["$id"]}],
        notesReference=[{"$ref": note["$id"]} for note in notes],
        dispositionComponent=dispositions,
    )
    us = component(
        "", event.received_at, agencyRoleDescriptionRegistryText=["CallReceiving"], agencyType=["police"]
    )
    agents = [
        component(
            "",
            agentRoleRegistryText=["Dispatching"],
            agencyReference={"$ref": agency},
            agentJcard=json.dumps(["vcard", [["version", {}, "text", "4.0"], ["fn", {}, "text", name]]]),
        )
        | {"$id": agent(name)["$ref"]}
        for name in dict.fromkeys(filter(None, [by, *(note.by for note in narrative.values())]))
    ]
    return component("", by=by, agentComponent=agents) | {
        "$id": f"urn:emergency:uid:incidentid:{event.alarm}:{agency}",
        "eidoVersion": "1.0",
        "issuingElementIdentification": f"alarmd.{agency}",
        "agencyComponent": [us | {"$id": agency}],
        "incidentComponent": incident,
        "locationComponent": [location],
        "notesComponent": notes,
    }


def _status(event: CadEvent) -> list[str]:
    if event.cleared_at:
        return ["Closed"]
    if units := [unit for unit in event.unit_times if not unit.cleared_at]:
        return ["Active", "ResourcesOnscene" if any(u.arrived_at for u in units) else "ResourcesAssigned"]
    return ["Active"]
