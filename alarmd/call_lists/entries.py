"""Reading a call list as people type it in a cell, such as "Pat Sample: 202 555 0101; Lee Example"."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from alarmd.escalation.contacts import Contact

_BETWEEN_PEOPLE = re.compile(r"[;|\n]")
_ORDINAL = re.compile(r"^\d\d?[.)]\s+")
_EXTENSION = r"(?:ext(?:ension)?\.?|x) ?"
_GAP = r"[ .\-\u2010-\u2015]"
# Four digits or more, so that "Lab 204" stays a name. A shorter extension has its x.
_NUMBER = re.compile(
    rf"(?<![\w+])(?:\+?\(?\d(?:\)?{_GAP}{{0,3}}\(?\d){{3,}}(?:,? ?{_EXTENSION}\d+)?|{_EXTENSION}\d+)(?!\w)",
    re.IGNORECASE,
)
# A number after one of these is a place.
_PLACE = re.compile(r"\b(?:room|rm|lab|suite|office|building|bldg|unit)\.? ?#?$", re.IGNORECASE)
_LABELS = r"(?:cell|mobile|home|work|office|desk|pager|phone|tel|or|and|[chmw])"
_ONLY_LABELS = re.compile(rf"(?:\W*\b{_LABELS}\b)*\W*", re.IGNORECASE)
_LABEL_AT_END = re.compile(rf"[\s,(]\(?(?:{_LABELS})\)?[:.]?\s*$")
_EDGES = " \t:,/=-\u2013\u2014"
_ROUNDED = re.compile(r"\d[.,]\d+E\+\d+", re.IGNORECASE)
_NOBODY = {"", "n/a", "na", "none", "tbd", "?", "unknown"}


class Entry(NamedTuple):
    name: str
    # As they were written, with any words such as "home". Empty for someone on the Contacts page.
    numbers: str = ""


def _first_number(text: str) -> re.Match[str] | None:
    found = (n for n in _NUMBER.finditer(text) if not _PLACE.search(text[: n.start()]))
    # "Pat Sample, office 4101" has no other number, so that one is the phone.
    return next(found, None) or (_NUMBER.search(text) if re.search("office", text, re.IGNORECASE) else None)


def _people(part: str) -> list[str]:
    """A comma begins another person only after a number, since a name may be written "Sample, Pat"."""
    people, pieces = [""], part.split(",")
    for n, piece in enumerate(pieces):
        words = _NUMBER.sub("", piece)
        another = _first_number(people[-1]) and _first_number(",".join(pieces[n:]))
        if another and re.match(r"\s*[^\W\d]", piece) and not _ONLY_LABELS.fullmatch(words):
            people.append("")
        people[-1] += f",{piece}"
    return people


@lru_cache(maxsize=4096)
def read_list(cell: str) -> tuple[Entry, ...]:
    entries: list[Entry] = []
    for person in (each for part in _BETWEEN_PEOPLE.split(cell) for each in _people(part)):
        text = _ORDINAL.sub("", " ".join(person.strip(_EDGES).split()))
        if text.casefold() in _NOBODY:
            continue
        number = _first_number(text)
        cut = number.start() if number else len(text)
        if number and (label := _LABEL_AT_END.search(text[:cut])):
            cut = label.start()
        name, numbers = text[:cut].strip(_EDGES + "("), text[cut:].strip(_EDGES)
        if numbers.count(")") > numbers.count("(") or re.fullmatch(r"\([^()]*\)", numbers):
            numbers = numbers.removesuffix(")").removeprefix("(" * (numbers.count(")") == 1))
        # A spreadsheet may have made 4101 into 4101.0.
        numbers = re.sub(r"^(\d+)\.0$", r"\1", numbers)
        if not name and not _ONLY_LABELS.fullmatch(words := _NUMBER.sub("", numbers)):
            # The number was written first.
            name, numbers = words.strip(_EDGES + "()"), ", ".join(_NUMBER.findall(numbers))
        if not (number and _ONLY_LABELS.fullmatch(name)):
            entries.append(Entry(name, numbers))
        elif entries:
            # From a file that has the name in one column and the number in the next.
            more = text if name else numbers
            entries[-1] = Entry(entries[-1].name, ", ".join(filter(None, (entries[-1].numbers, more))))
        else:
            entries.append(Entry("No name given", numbers))
    return tuple(entries)


def checked(cell: str) -> str:
    """For an import. Raises ValueError if a number in the cell is lost."""
    if rounded := _ROUNDED.search(cell):
        raise ValueError(f'a spreadsheet has rounded a number to "{rounded[0]}". Format the column as text')
    if any(len(entry.name) > 200 for entry in read_list(cell)):
        raise ValueError("a name is longer than 200 characters. Put ; between people")
    return cell if read_list(cell) else ""


def _name_key(name: str) -> str:
    return " ".join(sorted(re.findall(r"\w+", name.casefold())))


class Directory:
    """The Contacts page by name, whatever the case, and with the surname first or last."""

    def __init__(self, contacts: Iterable[Contact]) -> None:
        self._named: dict[str, list[Contact]] = {}
        for contact in contacts:
            self._named.setdefault(_name_key(contact.name), []).append(contact)

    def numbers(self, entry: Entry, with_home: bool = True) -> str:
        """The list's own number stands alone, since a contact of the same name may be someone else."""
        if entry.numbers:
            return entry.numbers
        namesakes, kinds = self._named.get(_name_key(entry.name), []), ("mobile", "work", "home")
        return "; or ".join(
            f"{contact.title}: {numbers}" if len(namesakes) > 1 and contact.title else numbers
            for contact in namesakes
            if (
                numbers := ", ".join(
                    f"{kind} {getattr(contact, kind)}"
                    for kind in kinds[: 2 + with_home]
                    if getattr(contact, kind)
                )
            )
        )
