"""The import paths of release 0.2.0, which go on working for programs written against it.

alarmd's own code uses the new paths.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType

# Each old module, and the one that it now is.
MODULES = {
    "adapters.transports.turns": "adapters.transports.fair_queue",
    "alarmd.accounts.hashing": "alarmd.helpers.hashing",
    "alarmd.accounts.roles": "alarmd.web.roles",
    "alarmd.aside": "alarmd.operations.background",
    "alarmd.board": "alarmd.bus.board",
    "alarmd.bus.setback": "alarmd.bus.clock_step",
    "alarmd.bus.tests": "alarmd.bus.test_mode",
    "alarmd.cad.markup": "alarmd.helpers.markup",
    "alarmd.checks": "alarmd.site.checks",
    "alarmd.cli.accounts": "alarmd.accounts.commands",
    "alarmd.cli.devices": "alarmd.inventory.commands",
    "alarmd.cli.options": "alarmd.site.options",
    "alarmd.clock": "alarmd.helpers.clock",
    "alarmd.crowd": "alarmd.helpers.connection_limit",
    "alarmd.destinations": "alarmd.operations.destinations",
    "alarmd.dialler": "alarmd.bus.dialling",
    "alarmd.durations": "alarmd.helpers.durations",
    "alarmd.errors": "alarmd.helpers.errors",
    "alarmd.inventory_csv": "alarmd.inventory.csv_file",
    "alarmd.inventory_import": "alarmd.inventory.importer",
    "alarmd.mail": "alarmd.outbox.mail",
    "alarmd.nodes.duties": "alarmd.bus.leader_feeds",
    "alarmd.nodes.leadership": "alarmd.bus.leadership",
    "alarmd.nodes.locks": "alarmd.store.locks",
    "alarmd.nodes.waking": "alarmd.bus.freeze_detection",
    "alarmd.numbers": "alarmd.helpers.phone_numbers",
    "alarmd.operations.reaching": "alarmd.operations.destination_checks",
    "alarmd.refusals": "alarmd.bus.refusals",
    "alarmd.roster": "alarmd.desk.unit_roster",
    "alarmd.rules.covers": "alarmd.rules.test_mode",
    "alarmd.server": "alarmd.operations.server",
    "alarmd.settings": "alarmd.site.settings",
    "alarmd.store.copying": "alarmd.operations.copying",
    "alarmd.store.journal_search": "alarmd.operations.journal_search",
    "alarmd.store.search_index": "alarmd.desk.search_index",
    "alarmd.store.signals": "alarmd.desk.signal_log",
    "alarmd.supervision.attendance": "alarmd.bus.attendance",
    "alarmd.supervision.feeds": "alarmd.bus.feeds",
    "alarmd.supervision.readings": "alarmd.bus.readings",
    "alarmd.sweeps": "alarmd.bus.sweeps",
    "alarmd.text": "alarmd.helpers.text",
    "alarmd.views": "alarmd.web.views",
    "alarmd.web.alarm_routes": "alarmd.desk.alarm_routes",
    "alarmd.web.cad_routes": "alarmd.cad.routes",
    "alarmd.web.contact_routes": "alarmd.escalation.contact_routes",
    "alarmd.web.device_pages": "alarmd.inventory.form_pages",
    "alarmd.web.device_routes": "alarmd.inventory.edit_routes",
    "alarmd.web.dial_routes": "alarmd.desk.dial_routes",
    "alarmd.web.health_pages": "alarmd.supervision.pages",
    "alarmd.web.import_routes": "alarmd.inventory.import_routes",
    "alarmd.web.message_routes": "alarmd.operations.message_routes",
    "alarmd.web.pages": "alarmd.desk.pages",
    "alarmd.web.record_routes": "alarmd.desk.record_routes",
    "alarmd.web.repair_routes": "alarmd.repairs.routes",
    "alarmd.web.setup.accounts": "alarmd.accounts.routes",
    "alarmd.web.setup.checklist": "alarmd.operations.setup_checklist",
    "alarmd.web.setup.home": "alarmd.operations.setup_page",
    "alarmd.web.setup.journal": "alarmd.operations.journal_page",
    "alarmd.web.setup.map_pages": "alarmd.maps.pages",
    "alarmd.web.setup.map_routes": "alarmd.maps.routes",
    "alarmd.web.setup.units": "alarmd.desk.unit_routes",
    "alarmd.web.sign_in": "alarmd.accounts.sign_in",
    "alarmd.web.twilio": "alarmd.escalation.twilio_requests",
    "alarmd.web.twilio_routes": "alarmd.escalation.twilio_routes",
    "reports.making": "reports.report_files",
}
# By old module and then by new, the names that went somewhere else. "Old=New" is one that was renamed.
NAMES = {
    "adapters.transports.turns": {"adapters.transports.fair_queue": "Turns=FairQueue"},
    "alarmd.accounts": {
        "alarmd.accounts.directory": "TRIES LOCKOUT TICKET_LIFE User Denied Accounts",
        "alarmd.web.access": "COOKIE_LIFE",
    },
    "alarmd.bus.setback": {"alarmd.bus.clock_step": "Setback=ClockStep"},
    "alarmd.cad": {
        "alarmd.rules.cad_event": "UnitTimes CadEvent cad_event unit_times needs_alert_tone air_line"
    },
    "alarmd.crowd": {"alarmd.helpers.connection_limit": "Crowd=ConnectionLimit"},
    "alarmd.escalation.contacts": {"alarmd.escalation.contacts": "Roster=ContactList"},
    "alarmd.nodes.duties": {"alarmd.bus.leader_feeds": "Duties=LeaderFeeds"},
    "alarmd.nodes.members": {"alarmd.site.node": "NodeSettings Node this_node"},
    "alarmd.nodes.waking": {"alarmd.bus.freeze_detection": "Waking=FreezeDetector"},
    "alarmd.policy": {"alarmd.policy.loading": "PRESETS load_policy"},
    "alarmd.repairs.keeper": {"alarmd.plugins": "Step"},
    "alarmd.settings": {"alarmd.repairs.settings": "RepairSettings"},
    "alarmd.store.alarms": {"alarmd.desk.search": "Search search"},
    "alarmd.web": {"alarmd.web.app": "NAVIGATION REFERENCE create_app"},
    "alarmd.web.health_pages": {
        "alarmd.inventory.pages": "device_page",
        "alarmd.repairs.faults": "what_is_down",
        "alarmd.repairs.pages": "repair_list repair_record",
    },
    "alarmd.web.pages": {
        "alarmd.web.replies": "PAGE older_link",
        "alarmd.inventory.pages": "DEVICES_SHOWN device_list",
    },
    "alarmd.web.record_routes": {
        "alarmd.cad.routes": "get_cad_event",
        "alarmd.inventory.read_routes": "list_devices get_device",
    },
    "alarmd.web.signal_routes": {"alarmd.desk.manual_entry": "Caller ManualAlarm enter_alarm"},
    "alarmd.web.setup": {},
}


def _look_up(module: str, name: str) -> object:
    for home, names in NAMES[module].items():
        for old, _, new in (each.partition("=") for each in names.split()):
            if old == name:
                return getattr(import_module(home), new or old)
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


class _Loader(Loader):
    """Loads what the old name now stands for, and lets it answer for the names that have left it."""

    def __init__(self, real: ModuleSpec | None) -> None:
        self._real = real

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__
        if old in MODULES:
            # The same module under both names, so that what is set through one shows in the other.
            module = sys.modules[old] = import_module(MODULES[old])
        elif self._real and self._real.loader:
            module.__spec__, module.__loader__ = self._real, self._real.loader
            self._real.loader.exec_module(module)
        if old in NAMES:
            vars(module)["__getattr__"] = lambda name: _look_up(old, name)


class _Finder(MetaPathFinder):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in MODULES and name not in NAMES:
            return None
        real = None if name in MODULES else PathFinder.find_spec(name, path)
        spec = ModuleSpec(name, _Loader(real), origin=real.origin if real else None, is_package=not real)
        if real:
            spec.submodule_search_locations = real.submodule_search_locations
            spec.has_location = real.has_location
        return spec


def install() -> None:
    sys.meta_path.insert(0, _Finder())
