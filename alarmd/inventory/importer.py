"""Working out what a device list adds and changes, and storing it all or not at all."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from msgspec.structs import replace

from alarmd.devices import Device, Inventory
from alarmd.helpers.errors import Mistake, suggest
from alarmd.helpers.text import first_few
from alarmd.inventory import advice, checks, history
from alarmd.inventory.cell_errors import UNCALCULATED, is_error, is_missing
from alarmd.inventory.columns import COLUMNS
from alarmd.inventory.ids import Fields, generated_ids
from alarmd.inventory.lines import Numbering
from alarmd.inventory.markup import JOINERS, is_structure, without_markup
from alarmd.inventory.reading import Listing, Record, plain
from alarmd.inventory.values import known_kind, read_value
from alarmd.plugins import AddressReader
from alarmd.rules.change import Entry
from alarmd.store import Store, device_batches
from alarmd.store.device_batches import Progress, unwatched

_CELL_LIMIT = 2000
_ID_LIMIT = 200
_PROBLEMS_SHOWN = 20
_ALIKE_SHOWN = 5
_KNOWN = frozenset(COLUMNS)
_BLANK = Device(id="", kind="")
_NO_KIND = 'no kind. Add a "kind" column, or choose one for the whole file (--kind)'


@dataclass
class Plan:
    inventory: Inventory
    # The file's name. Empty for a change made in a form.
    name: str = ""
    added: list[Device] = field(default_factory=list)
    changed: list[Device] = field(default_factory=list)
    unchanged: int = 0
    # Those in the file from which nothing would be heard.
    unmonitored: list[Device] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def changes(self, device: Device) -> dict[str, Any]:
        return history.changes(self.inventory.by_id.get(device.id), device)


@dataclass
class Importer:
    inventory: Inventory
    profiles: Mapping[str, AddressReader]
    watched_kinds: Collection[str]
    default_kind: str | None = None
    numbering: Numbering = field(default_factory=Numbering)

    def plan(self, records: list[Record], name: str) -> Plan:
        return self.plan_listing(Listing(name, records=records))

    def plan_listing(
        self, listing: Listing, progress: Progress = unwatched, every_warning: bool = False
    ) -> Plan:
        plan, problems = Plan(self.inventory, listing.name), list[tuple[int, str]]()
        remarks = [("reading", note) for note in listing.notes] + self._kind_remarks(listing)
        remarks += _missing_remarks(listing)
        lines: dict[str, int] = {}
        listed: dict[str, Device] = {}
        with_id = {line for line, cells in listing.records if cells.get("id")}
        for line, fields in self._rows(listing, problems, progress):
            try:
                device = self._device(fields, listing)
            except ValueError as error:
                problems.append((line, str(error)))
                continue
            if lines.setdefault(device.id, line) != line:
                what = f'the id "{device.id}" is' if line in with_id else "with no id, this device is"
                problems.append((line, f"{what} also on {listing.unit} {lines[device.id]}"))
                continue
            before, listed[device.id] = self.inventory.by_id.get(device.id), device
            if device == before:
                plan.unchanged += 1
            else:
                (plan.changed if before else plan.added).append(device)
            if not (device.retired or checks.is_monitored(device)):
                plan.unmonitored.append(device)
            doubts = [*self._unread_sources(device), *checks.doubts(device, before)]
            remarks += [(topic, listing.at(line) + text) for topic, text in doubts]
        touched = {device.id: device for device in plan.added + plan.changed}
        clashes = checks.clashes(touched, self.inventory, self.numbering)
        problems += [(lines[device.id], text) for device, text in clashes]
        if problems:
            raise Mistake(_refusal(problems, listing))
        if alike := checks.lookalikes(listed, self.inventory):
            remarks.append(("alike", advice.for_lookalikes(listing, alike, lines)))
        remarks += [("buildings", text) for text in checks.building_doubts(touched, self.inventory)]
        plan.warnings = [text for _, text in remarks] if every_warning else _shortened(remarks)
        return plan

    def _rows(
        self, listing: Listing, problems: list[tuple[int, str]], progress: Progress
    ) -> list[tuple[int, Fields]]:
        """Each readable row's values, with an id."""
        rows = []
        # A column such as "Type" may say what make it is, rather than what kind.
        lenient = bool(self.default_kind and listing.header_of("kind"))
        for done, (line, cells) in enumerate(listing.records):
            if not done % 200:
                progress("Checking rows", done, len(listing.records))
            if lenient and not known_kind(cells.get("kind", "")):
                cells = cells | {"kind": "", listing.header_of("kind"): cells.get("kind", "")}
            try:
                rows.append((line, self._fields(cells, listing)))
            except ValueError as error:
                problems.append((line, str(error)))
        nameless = [fields for _, fields in rows if not fields.get("id")]
        for fields, made in zip(nameless, generated_ids(nameless, self.inventory), strict=True):
            fields["id"] = made
        return rows

    def _fields(self, cells: dict[str, str], listing: Listing) -> Fields:
        before = self.inventory.by_id.get(cells.get("id", ""), _BLANK)
        fields: Fields = {"details": {}, "errors": {}}
        for column, text in cells.items():
            try:
                if listing.columns and text and text != _stored(before, column):
                    text = _as_words(column, text)
                    # Whether it would wipe a value is known only once the row has its id.
                    if is_error(text) and (is_missing(text) or column not in _KNOWN):
                        fields["errors"][column] = text
                        continue
                if len(text) > (limit := _ID_LIMIT if column == "id" else _CELL_LIMIT):
                    raise ValueError(f"longer than {limit} characters")
                if column not in _KNOWN:
                    fields["details"][column] = text
                else:
                    # A code word is compared with the stored one, so it waits until the id is known.
                    fields[column] = text if column == "code_word" else read_value(column, text, before)
            except ValueError as error:
                guessed = column == "kind" and listing.header_of("kind")
                hint = " Or choose a kind for such rows (--kind)." if guessed else ""
                raise ValueError(f"{listing.label(column)}: {error}{hint}") from None
        return fields

    def _device(self, fields: Fields, listing: Listing) -> Device:
        if not fields["id"]:
            raise ValueError("no id, and no source, name or place to make one from")
        before = self.inventory.by_id.get(fields["id"], _BLANK)
        values = dict(fields)
        for column, error in values.pop("errors").items():
            if column == "id" or _stored(before, column) not in (None, "", False, error):
                what = "is a formula with no saved result" if error == UNCALCULATED else f'shows "{error}"'
                harm = "" if column == "id" else ", which would wipe the stored value"
                raise ValueError(f"{listing.label(column)}: the cell {what}{harm}. Mend it, or empty it")
        values["kind"] = kind = fields.get("kind") or before.kind or self.default_kind
        if not kind:
            raise ValueError(_NO_KIND)
        if "code_word" in fields:
            values["code_word"] = read_value("code_word", fields["code_word"], before)
        values["details"] = {k: v for k, v in (before.details | fields["details"]).items() if v}
        parts = filter(None, (part.strip() for part in fields.get("source", before.source).split("|")))
        try:
            values["sources"] = tuple(dict.fromkeys(self._source(part, kind) for part in parts))
        except ValueError as error:
            raise ValueError(f"{listing.label('source')}: {error}") from None
        return replace(before, **values)

    def _source(self, text: str, kind: str) -> str:
        profile, _, address = (part.strip() for part in text.partition(":"))
        profile = profile.lower()
        if not address:
            raise ValueError(f'"{text}" should be profile:address, such as zone:1234/12')
        if profile in self.profiles:
            try:
                return f"{profile}:{self.profiles[profile](address)}"
            except ValueError as error:
                raise ValueError(f'"{text}": {error}') from None
        # A misspelt profile on a watched device would leave a button that alarms with no place.
        if kind in self.watched_kinds:
            raise ValueError(f'unknown profile "{profile}". {suggest(profile, self.profiles)}')
        return f"{profile}:{address}"

    def _unread_sources(self, device: Device) -> list[tuple[str, str]]:
        return [
            ("adapter", f'no installed adapter reads "{source}", so it is not watched.')
            for source in device.sources
            if source.partition(":")[0] not in self.profiles
        ]

    def _kind_remarks(self, listing: Listing) -> list[tuple[str, str]]:
        written = Counter(cells.get("kind", "") for _, cells in listing.records)
        kinds = {text: known_kind(text) or self.default_kind or "" for text in written if text}
        read = [
            f'"{text}" as {kind} ({written[text]:,})' for text, kind in kinds.items() if kind != text.lower()
        ]
        return [("kinds", f"Kinds were read so: {', '.join(read[:12])}.")] if read else []


def _stored(device: Device, column: str) -> Any:
    return getattr(device, column) if column in _KNOWN else device.details.get(column)


def _as_words(column: str, text: str) -> str:
    if column in JOINERS and column not in ("notes", "source") and is_structure(text):
        raise ValueError("this is nested data, and not words")
    tidied = without_markup(column, text)
    return text if tidied == text else plain(tidied)


def _missing_remarks(listing: Listing) -> list[tuple[str, str]]:
    count = sum(is_missing(text) for _, cells in listing.records for text in cells.values())
    text = f"Cells that show an error, such as #N/A, were read as empty ({count})."
    return [("errors", text)] if count and listing.columns else []


def _refusal(problems: list[tuple[int, str]], listing: Listing) -> str:
    """Each cause once, at the first row that has it."""
    rows: dict[str, list[int]] = {}
    for line, text in sorted(problems):
        rows.setdefault(text.removesuffix("."), []).append(line)
    shown = []
    for text, (first, *others) in list(rows.items())[:_PROBLEMS_SHOWN]:
        also = (
            f" Also {listing.unit}{'s' * (len(others) > 1)} {first_few([*map(str, others)], 3)}."
            if others
            else ""
        )
        shown.append(f"{listing.at(first)}{text}{'' if text.endswith('?') else '.'}{also}")
    if len(rows) > _PROBLEMS_SHOWN:
        shown.append(f"... and {len(rows) - _PROBLEMS_SHOWN:,} more.")
    shown += advice.for_refusal(listing, [text for _, text in problems]) if listing.columns else []
    return "\n".join([*shown, "Nothing was imported." if listing.name else "Nothing was saved."])


def _shortened(remarks: list[tuple[str, str]]) -> list[str]:
    by_topic: dict[str, list[str]] = {}
    for topic, text in remarks:
        by_topic.setdefault(topic, []).append(text)
    shown = []
    for topic, texts in by_topic.items():
        most = _PROBLEMS_SHOWN if topic == "reading" else _ALIKE_SHOWN
        shown += texts[:most] + [f"... and {len(texts) - most:,} more like that."] * (len(texts) > most)
    return shown


def carry_out(
    store: Store, plan: Plan, at: datetime, by: str | None = None, progress: Progress = unwatched
) -> list[str]:
    """Gives any warnings about the storing itself."""
    changes = []
    for device in plan.added + plan.changed:
        before = plan.inventory.by_id.get(device.id)
        stamps: dict[str, Any] = {} if before else {"added_at": at}
        if device.check_in != (before or _BLANK).check_in:
            stamps["listed_at"] = at
        for column in ("call_list", "building_call_list"):
            if getattr(device, column) != getattr(before or _BLANK, column):
                stamps["lists_changed"] = stamps.get("lists_changed", device.lists_changed) | {column: at}
        changes.append((replace(device, **stamps), history.entry(before, device, at, by)))
    text = f"Imported {plan.name}: {len(plan.added):,} added, {len(plan.changed):,} changed."
    summary = [Entry(at, "devices_imported", text, by)] if plan.name else []
    return device_batches.save(store, changes, summary, plan.inventory.version, progress)
