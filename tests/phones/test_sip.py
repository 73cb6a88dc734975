"""The silent member, against recordings of Kamailio and inputs from public bug reports."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sipmessage import AuthChallenge, AuthCredentials, Request

from adapters.transports.sip import messages
from adapters.transports.sip.registration import credentials
from tests.support.pbx import PHONES, invite
from tests.support.peers import case, recording
from tests.support.waiting import until


@pytest.fixture
def site(proxy, make):
    return make('[phones]\nemergency_numbers = ["5000"]\n' + proxy.settings, devices=PHONES)


def status(reply):
    return int(reply.split()[1])


def converse(desk, proxy, requests, tcp=False):
    """Each request's method, and the status of its reply."""
    with proxy.line(tcp) as connection:
        answered = []
        for request in requests:
            connection.sendall(request)
            if not request.startswith(b"ACK"):
                answered.append((request.split()[0].decode(), status(connection.recv(65536))))
    desk.http.get("/healthz")
    return answered


@pytest.mark.parametrize("tcp", [False, True])
@pytest.mark.parametrize("name", ["abandoned", "answered", "obs-dead", "obs480"])
def test_recorded_calls_are_one_alarm_and_are_declined(site, proxy, name, tcp):
    requests = [
        r for r in re.split(rb"(?m)^(?=(?:INVITE|ACK|CANCEL) sip:)", recording(f"sip/{name}.sip")) if r
    ]
    assert set(converse(site, proxy, requests, tcp)) - {("CANCEL", 200)} == {("INVITE", 480)}
    (alarm,) = site.alarms()
    assert (alarm["device"], alarm["count"], alarm["call"]["state"]) == ("CB-1", 1, "unknown")


@pytest.mark.parametrize(
    ("id", "replies", "devices"),
    [
        ("sip-two-reason-headers", [("INVITE", 480), ("CANCEL", 200)], ["CB-1"]),
        ("sip-6xx-kills-fork", [("INVITE", 480)], [None]),
        ("sip-options-keepalive", [("OPTIONS", 200), ("NOTIFY", 200)], []),
        ("sip-asserted-identity", [("INVITE", 480)], ["CB-1"]),
    ],
)
def test_messages_from_the_field(site, proxy, id, replies, devices):
    assert converse(site, proxy, [m.encode() for m in case("phones.json", id)[0]["messages"]]) == replies
    assert [alarm["device"] for alarm in site.alarms()] == devices


def test_a_proxys_challenge_is_answered_with_qop():
    given, expected = case("phones.json", "sip-407-qop")
    challenge = AuthChallenge.parse(given["header"].partition(": ")[2]).parameters
    proof = credentials(challenge, given["username"], given["password"], given["uri"], given["cnonce"])
    assert {k: v for k, v in expected.items() if k != "header_name"}.items() <= dict(
        AuthCredentials.parse(proof).parameters
    ).items()


def test_a_retransmission_gets_the_same_reply_with_every_via_and_no_second_alarm(site, proxy):
    request = invite(extra="v: SIP/2.0/UDP 127.0.0.1:8;branch=z9hG4bKb\r\n")
    first = proxy.offer(site, request)
    site.finish(site.alarms()[0])
    assert proxy.offer(site, request) == first
    assert (re.findall(rb"Via: .*:(\d)", first), first.count(b";tag=")) == ([b"9", b"8"], 2)
    assert site.alarms() == []


def test_a_sender_that_listens_on_another_port_hears_the_decline_when_it_repeats_itself(site, proxy):
    with proxy.line() as sending, proxy.line() as listening:
        request = invite().replace(b":9;rport", b":%d" % listening.getsockname()[1])
        sending.send(request), sending.send(request)
        assert status(listening.recv(4096)) == 480


@pytest.mark.parametrize(
    "odd",
    [
        b'f: "Caf\xe9 \xff" <sip:4101@pbx.example>;tag=a',
        b"FROM : sip:4101@pbx.example;tag=a",
        b'From: "sip:4907@x"\r\n <sip:%34101;npdi@pbx.example;user=phone>;tag=a',
        b"From: <tel:4101>;tag=a\r\nno colon here",
        b"From: <sip:anonymous@x.invalid>;tag=a\r\nRemote-Party-ID: <sip:4101@pbx.example>;privacy=full",
    ],
)
def test_an_oddly_written_caller_costs_no_alarm(site, proxy, odd):
    assert status(proxy.offer(site, re.sub(rb"From: [^\r]*", lambda _: odd, invite()))) == 480
    assert [alarm["device"] for alarm in site.alarms()] == ["CB-1"]


@pytest.mark.parametrize(
    ("request_", "alarms"),
    [
        (invite("4555", "6000"), 0),
        (invite("4555", "alarmd"), 1),
        (invite("4555", "6000", "Diversion: <sip:5000@pbx.example>\r\n"), 1),
    ],
)
def test_an_unlisted_caller_is_an_alarm_unless_it_plainly_dialled_an_ordinary_number(
    site, proxy, request_, alarms
):
    assert status(proxy.offer(site, request_)) == 480
    assert len(site.alarms()) == len(site.signals()) == alarms


@pytest.mark.parametrize("tcp", [False, True])
def test_an_untrusted_address_is_declined_and_counted_and_raises_no_alarm(site, proxy, tcp):
    assert status(proxy.offer(site, invite(), tcp=tcp, source="127.0.0.2")) == 480
    assert [(a["condition"], a["location"]) for a in site.alarms()] == [
        ("bad_input", "Phone messages from 127.0.0.2")
    ]


@pytest.mark.parametrize("tcp", [False, True])
def test_junk_is_counted_and_stops_nothing(site, proxy, tcp):
    with proxy.line(tcp) as connection:
        for message in (
            b"\xff\x00junk\r\n\r\n",
            b"SIP/2.0 abc\r\n\r\n",
            invite().replace(b"CSeq: 1 INVITE", b"CSeq: x"),
        ):
            connection.sendall(message)
        assert status(connection.recv(4096)) == 400
    until(lambda: [(a["condition"], a["count"]) for a in site.alarms()] == [("call", 1), ("bad_input", 3)])


def test_a_request_in_pieces_over_tcp_gets_only_its_reply(site, proxy):
    with proxy.line(tcp=True) as connection:
        for piece in (invite()[:-4], b"\r\n\r\n"):
            connection.sendall(piece)
            site.http.get("/healthz")
        assert connection.recv(4096).startswith(b"SIP/2.0 480")


@given(st.integers(0, 700), st.sampled_from([b"", b"\r\n\r\n"]))
def test_any_split_of_a_tcp_stream_gives_the_same_requests(cut, keep_alive):
    first = invite(id="a").replace(b"Length: 0\r\n\r\n", b"Length: 9\r\n\r\nv=0\r\n\r\n\xff\xff")
    stream, splitter = first + keep_alive + invite(id="b"), messages.Splitter()
    heads = splitter.feed(stream[:cut]) + splitter.feed(stream[cut:])
    assert [messages.parse(head).headers["Call-ID"] for head in heads] == ["a", "b"]


@given(
    st.sampled_from(["INVITE", "invite", "OPTIONS", "CANCEL", "PRACK"]),
    st.sampled_from([b"INVITE", b"OPTIONS", b"CANCEL"]),
    st.lists(st.tuples(st.integers(0, 250), st.integers(0, 9), st.binary(max_size=6)), max_size=3),
)
def test_nothing_ever_makes_it_ring_answer_redirect_or_end_a_call(method, named, damage):
    data = re.sub(rb"CSeq: 1 \w+", b"CSeq: 1 " + named, invite(method=method, id="a"))
    for at, length, junk in damage:
        data = data[:at] + junk + data[at + length :]
    request = messages.parse(data)
    if isinstance(request, Request):
        messages.callers(request.headers), messages.called(request.headers)
        reply = messages.reply(request, 480)
        if reply and (request.method == "INVITE" or re.search(rb"(?i)\nCSeq:[^\r]*INVITE", reply)):
            assert 400 <= status(reply) < 500
