"""What a signal can report. Adapters add the conditions of their own kinds of device."""

from typing import Literal, NamedTuple

# A notice is stored and listed, and raises no alarm.
Category = Literal["emergency", "trouble", "notice"]


class Condition(NamedTuple):
    name: str
    title: str
    category: Category
    # A trouble that may be keeping emergencies from the desk. It sounds like one.
    loud: bool = False


CORE = (
    Condition("reported", "Reported by phone", "emergency"),
    Condition("call", "Emergency phone call", "emergency"),
    Condition("officer_help", "Officer needs help", "emergency"),
    Condition("link_lost", "Feed lost", "trouble", loud=True),
    Condition("undelivered", "Message not delivered", "trouble", loud=True),
    Condition("internal_fault", "Signal could not be handled", "trouble", loud=True),
    Condition("unattended", "No workstation is live", "trouble", loud=True),
    Condition("node_lost", "Server lost", "trouble", loud=True),
    Condition("mail_failed", "Email not delivered", "trouble"),
    Condition("disk_low", "Disk nearly full", "trouble"),
    Condition("out_of_service", "Out of service", "trouble"),
    Condition("storage_failed", "Database was not answering", "trouble"),
    Condition("storage_behind", "Database went back", "trouble", loud=True),
    Condition("record_damaged", "Stored record damaged", "trouble", loud=True),
    Condition("bad_input", "Message refused", "trouble"),
    Condition("missing", "Device missing", "trouble"),
    Condition("unreachable", "Phone unreachable", "trouble"),
    Condition("low_battery", "Low battery", "trouble"),
    Condition("cancel", "Cancel", "notice"),
    Condition("check_in", "Check-in", "notice"),
    Condition("notice", "Notice", "notice"),
)

# These sound like an emergency, and are worked from the call list with no unit sent.
WORKED_BY_PHONE = (
    Condition("freezer", "Freezer or cold room alarm", "trouble", loud=True),
    Condition("leak", "Water leak", "trouble", loud=True),
    Condition("environment", "Room or equipment condition alarm", "trouble", loud=True),
)
