"""What people write: sources, addresses, numbers, durations and appointments."""

import re
from datetime import time, timedelta
from pathlib import Path

import pytest
from hypothesis import strategies as st

from adapters.inputs.profiles import load_profiles as input_profiles
from adapters.transports import modbus
from alarmd.helpers.durations import in_words, read_duration
from alarmd.helpers.phone_numbers import bare_number, dial_string
from alarmd.helpers.text import clean, device_text
from alarmd.plugins import installed
from alarmd.sections import read_host_port
from scheduler.periods import read_appointment
from tests.fuzz.strategies import damaged, fuzz, one_of, soup, unless_refused

READERS = {name: read for load in installed().profiles for name, read in load(Path("no site")).items()}
INPUTS = input_profiles(Path("no site"))
SOURCES = one_of(
    ("zone", "1234/012"),
    ("zigbee2mqtt", "zigbee2mqtt/desk1"),
    ("shelly", "a/events/rpc#input:0"),
    ("tasmota", "stat/a/RESULT#Button2"),
    ("json", "buttons/a"),
    ("milesight-ws101", "application/a/device/1/event/up"),
    ("dse", "127.0.0.1:502/10?word_order=low-first"),
    ("dse", "serial:///dev/ttyS0@9600-8E1/1"),
    ("contacts", "rtu://[::1]:502/1?running=3&inverted=running"),
    ("moxa-e1200", "gateway.example/1/3?wiring=nc&counter=7"),
    ("ups", "127.0.0.1:161?version=1"),
    ("genmon", "generator/one"),
    ("zenitel", "::1"),
)


@fuzz(SOURCES.flatmap(lambda source: st.tuples(st.just(source[0]), damaged(st.just(source[1])))))
def test_a_source_is_refused_or_has_one_form_that_reads_as_itself(source):
    profile, written = source
    if (address := unless_refused(READERS[profile], written)) is not None:
        assert READERS[profile](address) == address


@fuzz(one_of(*READERS), SOURCES)
def test_one_profiles_address_under_another_is_refused_or_read(profile, source):
    assert unless_refused(READERS[profile], source[1]) != ""


@fuzz(damaged(one_of("a.example:502/1", "rtu://[::1]/2", "serial:///dev/a@9600/3")))
def test_a_modbus_address_that_is_read_can_be_dialled(written):
    if read := unless_refused(modbus.read_address, written):
        endpoint, unit, _ = read
        assert modbus.read_address(f"{endpoint}/{unit}")[:2] == (endpoint, unit)
        assert endpoint.scheme == "serial" or endpoint.host.encode("idna")


@fuzz(one_of(*INPUTS), st.integers(0, 70_000))
def test_an_input_that_is_read_is_within_modbus(profile, channel):
    if wire := unless_refused(INPUTS[profile].wire, f"127.0.0.1/1/{channel}"):
        assert all(s.address + s.words <= 65536 for s in (wire.level, wire.counter, wire.counting) if s)


@fuzz(damaged(one_of("127.0.0.1:8470", "[::1]:1", "a.example:65535")))
def test_an_address_and_port_is_refused_or_comes_back(written):
    if address := unless_refused(read_host_port, written):
        assert 0 <= address.port <= 65535
        assert read_host_port(str(address)).port == address.port


@fuzz(st.text("0123456789", min_size=1, max_size=12), one_of("{}", "x{}", "Ext. {}", "<sip:{}@a;b>", "({})"))
def test_a_number_comes_back_however_it_is_written(digits, form):
    assert bare_number(form.format(digits)) == dial_string(form.format(digits)) == digits


@fuzz(soup("sip:", "tel:", "%0d%0a", "4101", "+", "*", "@", ";", "|", "x", ".0", "\r\n"))
def test_only_dial_characters_are_ever_dialled(written):
    assert re.fullmatch(r"\+?[0-9*#]{1,32}", dial_string(written) or "0")


@fuzz(soup("1", "0", ".5", "400", " ", "s", "min", "h", "d", "weeks", size=4))
def test_a_duration_is_refused_or_in_range_and_its_words_read_back(written):
    if span := unless_refused(read_duration, written):
        assert timedelta(seconds=1) <= span <= timedelta(days=400)
        assert span / 2 <= read_duration(in_words(span)) <= span + timedelta(seconds=0.5)


DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


@fuzz(one_of("", "first ", "last "), one_of(*DAYS), st.times(), st.data())
def test_an_appointment_comes_back_and_a_damaged_one_is_refused_or_a_real_day(which, day, at, data):
    written = f"{which}{day} at {at:%H:%M}"
    assert read_appointment(written)[1:] == (DAYS.index(day), time(at.hour, at.minute))
    if other := unless_refused(read_appointment, data.draw(damaged(st.just(written)))):
        assert 0 <= other.weekday <= 6


@fuzz(st.binary() | soup("\ud800", "\r\n").map(lambda text: text.encode(errors="surrogatepass")))
def test_any_bytes_become_text_that_any_database_stores(data):
    assert b"\x00" not in clean(device_text(data)).encode()


@pytest.mark.parametrize("written", ["[]:8470", "[ ]:8470"])
def test_empty_brackets_are_not_every_address(written):
    with pytest.raises(ValueError, match="should be an address"):
        read_host_port(written)


@pytest.mark.parametrize("written", ["a..example/1", ".example/1", "a" * 64 + "/1", "[:]/1", "[a]/1"])
def test_a_modbus_host_that_can_never_be_reached_is_refused(written):
    with pytest.raises(ValueError, match="not a host"):
        modbus.read_address(written)
