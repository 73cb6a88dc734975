"""The form of an MQTT button's profile. The files in `profiles/` are examples."""

import re
from fnmatch import translate
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from adapters.panic.conditions import EMERGENCIES
from alarmd.plugins import ConditionName
from alarmd.sections import Section, load_folders

_SHIPPED = Path(__file__).parent / "profiles"

# What any make says of its battery, signal, firmware, network, clock and name. A profile adds its own.
COMMON_HOUSEKEEPING = """
    batt* bat bat_v batv vbat vcc voltage* *_voltage charg* power_source
    rssi *_rssi snr lqi linkquality link_quality signal signal_* channel
    fw fw_* firmware* *version ver update update_* ota* build* hardware*
    ip ip_* ipaddress* mac ssid* bssid wifi* hostname network* online connected
    time time_* timestamp ts date datetime *_at last_seen uptime* elapsed boot* reset_reason heap free_*
    name device device_* deviceid model manufacturer serial sn seq sequence temperature humidity
    heartbeat* keep_alive* keepalive* checkin* check_in*
"""


def any_of(patterns: list[str]) -> re.Pattern[str]:
    return re.compile("|".join(map(translate, patterns)) or "(?!)", re.IGNORECASE)


def _lower_keys(values: dict[str, str]) -> dict[str, str]:
    return {key.lower(): value for key, value in values.items()}


Meanings = Annotated[dict[str, ConditionName], AfterValidator(_lower_keys)]
Values = Annotated[list[str], AfterValidator(lambda values: [value.lower() for value in values])]


class Rule(Section):
    """Reads one field of a payload as a condition."""

    # Dotted paths; the first that the payload has is used. "" is the whole payload.
    fields: list[str]
    # From a value, in any letter case, to the condition that it raises or restores.
    means: Meanings = {}
    restores: Meanings = {}
    # With this, a value in none of the three is a trouble. Without it, such a value is passed over.
    ignore: Values | None = None
    # Values that mean an emergency even from a device that nobody listed.
    certain: Values = []
    # Values that trail another message about the same press.
    trailing: Values = []
    # The device repeats this field, so only a change counts.
    edge: bool = False
    # A field that marks a new press: a count that changes, or an id that has not been heard.
    counter: str = ""
    id: str = ""
    # A field that is false for a restore.
    active: str = ""
    # What it means when the counter moves and the field is blank. Without this, "it may have been pressed".
    blank_means: ConditionName | None = None
    # Other devices use this field too, so it says nothing about one that nobody listed.
    listed_only: bool = False
    # In place of the topic's, for a message that holds its buttons in more than one way.
    each: str = ""
    # Values that end a press, each with the values that begin it, as in { release = ["hold"] }. One that
    # comes alone is a press itself, unless the broker retained it.
    ends: dict[Annotated[str, AfterValidator(str.lower)], Annotated[Values, Field(min_length=1)]] = {}
    # In a message with one of these fields, empty text normally follows a value.
    # With no value before it, it is a loud trouble, since it may be a press.
    lone_blank: list[str] = []

    @model_validator(mode="after")
    def _ends_are_of_presses(self) -> Self:
        if unknown := [value for values in self.ends.values() for value in values if value not in self.means]:
            raise ValueError(f'ends: "{unknown[0]}" is not in means')
        return self


class Gauge(Section):
    """Reads one field as a number."""

    field: str
    # The name that the number is kept under, such as battery_pct.
    reading: str
    # Not read when any of these fields is true.
    unless: list[str] = []
    low_battery_at: float | None = None
    # Higher than `low_battery_at`, so that a reading that wavers raises one alarm.
    good_at: float | None = None


class Topic(Section):
    # A source's address that matches this is heard on `topic`.
    address: re.Pattern[str] = re.compile("(.+)")
    topic: str = r"\1"
    # Buttons that each have a topic of their own, with {part} in it, when the device is set up another way.
    parts: list[str] = []
    # The filter to subscribe to, and the topics under it that are such devices, for those nobody listed.
    watch: list[str] = []
    unlisted: re.Pattern[str] | None = None
    # Signals are about this gateway, not about one device.
    gateway: str = ""
    # The payload may be bare text.
    text: bool = False
    # A message with none of the fields below is a trouble, not a check-in.
    strict: bool = False
    # The payload is a LoRaWAN uplink, for this decoder.
    lorawan: Literal["milesight-ws101", "dragino-pb01"] | None = None
    # A list whose items are each read by the rules, and the field that names an item's button. Or,
    # with a *, the keys that are each a button.
    each: str = ""
    part: str = ""
    rules: list[Rule] = []
    gauges: list[Gauge] = []
    # Fields that say nothing about a press. With this key, any that is not named or read is loud.
    # Without it such a field is passed over, and `alarmd doctor` says so. A name may hold a *.
    housekeeping: list[str] | None = None
    # Parts that are not buttons, such as the device's own Wi-Fi.
    housekeeping_parts: list[str] = []
    # The sender repeats every field that it knows, so an unexplained one is loud only when it changes.
    cached: bool = False
    # Fields that are reported at start-up, and are loud only when they change, or are first heard active.
    states: list[str] = []

    @cached_property
    def quiet_fields(self) -> re.Pattern[str]:
        return any_of([*COMMON_HOUSEKEEPING.split(), *(self.housekeeping or ())])

    @cached_property
    def quiet_parts(self) -> re.Pattern[str]:
        return any_of(self.housekeeping_parts)

    @cached_property
    def state_fields(self) -> re.Pattern[str]:
        return any_of(self.states)

    @cached_property
    def has_presses(self) -> bool:
        return any(not EMERGENCIES.isdisjoint(rule.means.values()) for rule in self.rules)

    @model_validator(mode="after")
    def _topic_fits(self) -> Self:
        try:
            self.address.sub(self.topic, "")
        except (re.error, IndexError) as error:
            raise ValueError(f"topic: {error}") from None
        return self

    def heard_on(self, address: str) -> str | None:
        found = self.address.fullmatch(address.partition("#")[0])
        return found.expand(self.topic) if found else None

    def part_topics(self, address: str) -> dict[str, str]:
        """By topic, the address of each of `parts` that the source stands for."""
        device, _, listed = address.partition("#")
        found = self.address.fullmatch(device)
        return {
            found.expand(self.topic.replace("{part}", part)): f"{device}#{part.lower()}"
            for part in self.parts
            if found and listed in ("", part.lower())
        }


class Profile(Section):
    example: str
    topics: Annotated[list[Topic], Field(min_length=1)]

    def read_address(self, address: str) -> str:
        """A topic, and after a #, which of the device's buttons."""
        topic, mark, part = address.partition("#")
        if "+" in topic or (mark and (not part or topic.endswith("/"))) or not topic.isprintable():
            raise ValueError(f"name one topic, with no wildcard, such as {self.example}")
        if not any(entry.heard_on(address) for entry in self.topics if entry.rules and not entry.text):
            raise ValueError(f"the topic should be like {self.example}")
        return topic + mark + part.lower()


def load_profiles(site_folder: Path) -> dict[str, Profile]:
    return load_folders(Profile, _SHIPPED, site_folder / "profiles" / "mqtt")
