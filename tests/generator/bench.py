"""A device's raw values through its profile and the judge, with no server."""

import struct
from datetime import UTC, datetime, timedelta
from pathlib import Path

from adapters.generator.decoding import decode, from_words
from adapters.generator.judging import Judge, state_of
from adapters.generator.profiles import load_profiles
from adapters.generator.settings import PowerSettings
from adapters.generator.utility import Utility
from adapters.polling.settings import PollingSettings

PROFILES = load_profiles(Path("no site"))
U, A = "1.3.6.1.2.1.33.1", "1.3.6.1.4.1.318.1.1.1"
HEALTH = "Monitor/Generator Monitor Stats/Monitor Health"
ENGINE, SWITCH = "Status/Engine/Engine State", "Status/Engine/Switch State"


def f32(at, value):
    return dict(enumerate(struct.unpack(">HH", struct.pack(">f", value)), at))


def coils(*on, off=()):
    return {(1, at): int(at in on) for at in (*on, *off)}


def apc_flags(*on):
    return {f"{A}.11.1.1.0": "".join(str(int(n in on)) for n in range(1, 65))}


def under(root, values):
    return {f"{root}.{oid}": value for oid, value in values.items()}


# A holding register is keyed by its address, and any other Modbus value by (function, address).
EVOLUTION = {0: 0x15, 9: 243, 10: 136}
AT_REST = {
    "dse": {772: 1, 1027: 80, 1029: 272, 1061: 2770, 1063: 2770, 1065: 2770, 39424: 80}
    | dict.fromkeys(range(39425, 39445), 0x1111),
    "cummins-pc1": {9: 1, 60: 264, 63: 400},
    "cummins-pc2": {63: 1000},
    "kohler-apm603": {9998: 74} | f32(672, 27),
    "generac-h100": {130: 0x0540, 135: 0x0404, 147: 80, 157: 2700},
    "generac-evolution": EVOLUTION,
    "generac-evolution-lc": EVOLUTION | {93: 80},
    "contacts": {},
    "genmon": {HEALTH: "OK", ENGINE: "Off - Ready", SWITCH: "Auto", "Outage/System In Outage": "No"},
    "ups": under(U, {"4.1.0": 3, "2.1.0": 2, "2.4.0": 100, "6.1.0": 0, "7.3.0": 1, "3.3.1.3.1": 120}),
    "apc": under(A, {"4.1.1.0": 2, "2.1.1.0": 2, "2.2.1.0": 100, "2.2.4.0": 1, "7.2.3.0": 1, "8.1.0": 1})
    | apc_flags(4, 6, 19),
    "snmp-alive": {"1.3.6.1.2.1.1.3.0": 100},
}


def lookup_in(profile, values):
    """None stands for a register that is refused."""

    def register(place, at):
        keys = [at + n if place.function == 3 else (place.function, at) for n in range(place.words)]
        words = [values.get(key, 0) for key in keys]
        return None if None in words else from_words(words, place.type, profile)

    def lookup(place):
        if place.walk:
            return [value for oid, value in values.items() if oid.startswith(f"{place.at[0]}.")]
        return [register(place, at) if profile.protocol == "modbus" else values.get(at) for at in place.at]

    return lookup


class Bench:
    def __init__(self, name, profile=None, **stated):
        self.profile, self.rest = profile or PROFILES[name], AT_REST.get(name, {})
        self.settings, self.now, self.open = PowerSettings(), datetime(2026, 1, 1, tzinfo=UTC), {}
        self.utility = Utility(self.settings.utility_low_v, self.profile.lowest_nominal_v, **stated)
        self.judge = Judge(self.settings, PollingSettings(), self.profile.protocol != "snmp", self.utility)

    def hold(self, changes=(), seconds=6):
        """Polls for that long with these values changed from rest, and gives the troubles left open."""
        self.seen = decode(self.profile, lookup_in(self.profile, self.rest | dict(changes)))
        for step in (0, seconds) if seconds <= 6 else (0, seconds - 6, 6):
            self.now += timedelta(seconds=step)
            self.utility.learn(self.seen.utility_phases, self.now)
            state = state_of(self.seen, self.settings, self.utility)
            for condition, active, detail in self.judge.judge(self.seen, state, self.now):
                self.open.pop(condition, None)
                self.open |= {condition: detail} if active and condition != "notice" else {}
        return set(self.open)
