"""Registers, SNMP values and genmon's text, through every shipped profile; and SNMP traps."""

import json
import math
import struct
from pathlib import Path

import pytest
from hypothesis import strategies as st
from pyasn1.codec.ber import encoder
from pysnmp.proto.api import v2c

from adapters.generator.decoding import decode, from_words
from adapters.generator.profiles import ENGINES, MODES, load_profiles
from adapters.generator.quantities import QUANTITIES
from adapters.generator.readers import _unwrapped
from adapters.transports.snmp.settings import SnmpSettings
from adapters.transports.snmp.traps import TrapListener
from tests.fuzz.strategies import JSON, damaged, fuzz, one_of, soup

PROFILES = load_profiles(Path("no site"))
WORD = st.integers(0, 0xFFFF) | one_of(0x7FFF, 0x8000, 0xFFFF, 0x7F80, 0x7FC0)
TEXT = soup("13.6", "-", " V", "°F", "%", "Auto", "Running", size=3)
GENMON = (TEXT | st.fixed_dictionaries({"value": JSON, "unit": JSON}).map(json.dumps)).map(_unwrapped)
# An agent may answer with an integer of any length.
SNMP = st.none() | TEXT | st.integers() | one_of(10**400, -(10**400))


@fuzz(one_of(*PROFILES), st.lists(st.tuples(WORD, WORD, SNMP, GENMON), min_size=1, max_size=7))
def test_any_answer_gives_plausible_numbers_or_none(name, answers):
    profile = PROFILES[name]

    def lookup(place):
        *words, snmp, genmon = answers[profile.places.index(place) % len(answers)]
        raw = {"modbus": from_words(words[: place.words], place.type, profile), "snmp": snmp, "mqtt": genmon}
        return [raw[profile.protocol]] * len(place.at)

    seen = decode(profile, lookup)
    assert seen.mode in (None, *MODES) and seen.engine in (None, *ENGINES)
    for quantity, (number, quality) in seen.values.items():
        low, high = profile.points[quantity].range or (QUANTITIES[quantity].low, QUANTITIES[quantity].high)
        assert low <= number <= high if quality == "good" else number is None


@pytest.mark.parametrize(
    ("kind", "code", "values"),
    [
        ("u16", "H", st.integers(0, 2**16 - 1)),
        ("s16", "h", st.integers(-(2**15), 2**15 - 1)),
        ("u32", "I", st.integers(0, 2**32 - 1)),
        ("s32", "i", st.integers(-(2**31), 2**31 - 1)),
        ("f32", "f", st.floats(width=32)),
    ],
)
@fuzz(st.data(), st.booleans())
def test_a_number_comes_back_from_its_registers_in_either_order(kind, code, values, data, low_first):
    packed = struct.pack(f">{code}", value := data.draw(values))
    words = [int.from_bytes(packed[n : n + 2]) for n in range(0, len(packed), 2)]
    profile = PROFILES["dse"].model_copy(update={"word_order": "low first" if low_first else "high first"})
    read = from_words(words[::-1] if low_first else words, kind, profile)
    assert read == (value if math.isfinite(value) else None)


OID = "1.3.6.1.4.1.26122.2.5.18"
VALUES = (
    st.binary(max_size=12).map(v2c.OctetString)
    | st.binary(max_size=12).map(v2c.Opaque)
    | st.binary(min_size=4, max_size=4).map(v2c.IpAddress)
    | st.integers(0, 2**64 - 1).map(v2c.Counter64)
    | st.integers(-(2**31), 2**31 - 1).map(v2c.Integer)
    | one_of(v2c.Null(""), v2c.NoSuchObject(""), v2c.EndOfMibView(""), v2c.ObjectIdentifier(OID))
)


def trap(values, inform):
    pdu, message = (v2c.InformRequestPDU if inform else v2c.SNMPv2TrapPDU)(), v2c.Message()
    v2c.apiPDU.set_defaults(pdu)
    v2c.apiPDU.set_request_id(pdu, 1)
    bound = [("1.3.6.1.6.3.1.1.4.1.0", v2c.ObjectIdentifier(OID))]
    v2c.apiPDU.set_varbinds(pdu, bound + [(f"{OID}.{n}", value) for n, value in enumerate(values)])
    v2c.apiMessage.set_defaults(message)
    v2c.apiMessage.set_pdu(message, pdu)
    return encoder.encode(message)


def read(data):
    return TrapListener(SnmpSettings(community="public"), b"", None, None, None)._read(data, "127.0.0.1")


@fuzz(st.lists(VALUES, max_size=4), st.booleans())
def test_a_press_is_taken_whatever_values_come_with_it(values, inform):
    outcome = read(trap(values, inform))
    assert (outcome.trap.oid, bool(outcome.reply)) == (OID, inform)


@fuzz(damaged(st.builds(trap, st.lists(VALUES, max_size=2), st.booleans())))
def test_a_damaged_trap_is_taken_or_refused_and_never_both(data):
    outcome = read(data)
    assert bool(outcome.trap) != bool(outcome.refusal)
    assert outcome.trap or not outcome.reply
