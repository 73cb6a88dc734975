"""The contact list. It is kept in memory too, since it is most needed when other things have failed."""

import msgspec
import phonenumbers

from alarmd.escalation.settings import Channel
from alarmd.store import Store
from alarmd.store.entries import Entries


class Contact(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    name: str
    # Their post, firm or agency.
    title: str = ""
    # In lower case. Ladders name these.
    groups: tuple[str, ...] = ()
    work: str = ""
    mobile: str = ""
    home: str = ""
    email: str = ""
    notes: str = ""

    def address(self, channel: Channel, region: str) -> str | None:
        if channel == "email":
            return self.email or None
        numbers = (self.mobile,) if channel == "text" else (self.mobile, self.home, self.work)
        return next(filter(None, (whole_number(number, region) for number in numbers)), None)


stored = Entries("contacts", Contact)


def whole_number(written: str, region: str) -> str | None:
    """In E.164, if it can be dialled from anywhere."""
    try:
        number = phonenumbers.parse(written, region)
    except phonenumbers.NumberParseException:
        return None
    is_whole = (
        phonenumbers.is_possible_number_with_reason(number) == phonenumbers.ValidationResult.IS_POSSIBLE
    )
    return (
        phonenumbers.format_number(number, phonenumbers.PhoneNumberFormat.E164)
        if is_whole and not number.extension
        else None
    )


class ContactList:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.by_id: dict[str, Contact] = {}

    def refresh(self) -> None:
        with self._store.read() as connection:
            self.by_id = stored.all(connection)

    def in_groups(self, groups: list[str]) -> list[Contact]:
        return sorted((c for c in self.by_id.values() if set(groups) & set(c.groups)), key=lambda c: c.name)
