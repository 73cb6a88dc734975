"""SIP and AMI."""

import asyncio
from types import SimpleNamespace

import pytest
from hypothesis import strategies as st
from sipmessage import Request

from adapters.phones.ami_calls import MOST_CALLS, AmiCalls
from adapters.transports.ami import messages as ami
from adapters.transports.sip import messages as sip
from adapters.transports.sip.member import _via_port
from adapters.transports.sip.registration import Refused, Registration
from adapters.transports.sip.settings import SipSettings
from tests.fuzz.strategies import CUTS, damaged, fuzz, in_pieces, one_of, soup
from tests.support.pbx import invite, ring

ONE_LINE = st.text(st.characters(codec="latin-1", exclude_characters="\r\n"), max_size=20)
REQUESTS = one_of(*(invite(method=method, id="a") for method in ("INVITE", "CANCEL", "OPTIONS", "ACK")))


@fuzz(st.lists(st.tuples(REQUESTS, st.binary(max_size=20), one_of(b"", b"\r\n\r\n")), max_size=4), CUTS)
def test_any_split_of_sip_with_any_bodies_gives_the_same_heads(parts, cuts):
    heads = [head.replace(b"Length: 0", b"Length: %d" % len(body)) for head, body, _ in parts]
    stream = b"".join(head + body + gap for head, (_, body, gap) in zip(heads, parts, strict=True))
    assert in_pieces(sip.Splitter().feed, stream, cuts) == heads


@fuzz(damaged(REQUESTS))
def test_no_request_gets_a_reply_that_would_take_or_end_a_call(data):
    request = sip.parse(data)
    if isinstance(request, Request) and (reply := sip.reply(request, 480)):
        answer = sip.parse(reply)
        assert 400 <= answer.code < 500 or "INVITE" not in answer.headers["CSeq"].upper().split()[1:]
        assert reply.count(b"\r") == reply.count(b"\n") == reply.count(b"\r\n")
        assert 0 < (_via_port(reply) or 1) < 65536
        assert all(isinstance(party.number, str) for party in sip.callers(request.headers))


@fuzz(ONE_LINE, ONE_LINE, ONE_LINE)
def test_a_call_keeps_its_numbers_whatever_its_name_uri_and_other_headers(name, uri, other):
    quoted = name.replace("\\", "\\\\").replace('"', '\\"')
    data = invite(extra=f"X-{other}\r\n").replace(b"From: ", f'From: "{quoted}" '.encode("latin-1"))
    request = sip.parse(data.replace(b"alarmd@127.0.0.1", uri.encode("latin-1"), 1))
    assert [party.number for party in sip.callers(request.headers)] == ["4101"]
    assert sip.called(request.headers) == ["5000"]
    assert sip.reply(request, 480).startswith(b"SIP/2.0 480")


LONG = {
    "spaces in the first line": b"INVITE" + b" " * 60_000 + b"x\r\n\r\n",
    "header names": invite(extra="".join(f"h{n}:\r\n" for n in range(100_000))),
    "quotes": invite(extra="Diversion: " + '"\\' * 300_000 + "\r\n"),
    "schemes": invite(extra="Diversion: " + "sip:" * 300_000 + "\r\n"),
}


@pytest.mark.parametrize("name", LONG)
def test_a_long_sip_message_is_read_in_one_pass(name):
    # At these lengths, a pass for each character would outlast the test's time limit.
    request = sip.parse(LONG[name])
    assert (request and sip.called(request.headers)) == (None if name.startswith("spaces") else ["5000"])


def register(*answers):
    """How long alarmd takes a registrar to have granted, and what it sent."""
    sent = []

    async def send(data):
        status, header = answers[min(len(sent), len(answers) - 1)]
        sent.append(data)
        echoed = [line for line in data.decode().split("\r\n") if line.startswith(("Call-ID", "CSeq"))]
        reply = "\r\n".join([f"SIP/2.0 {status} X", *echoed[:2], header, "", ""])
        registration.answered(sip.parse(reply.encode()))

    settings = SipSettings(registrar="127.0.0.1:9", password="secret")
    registration = Registration(settings, send, lambda reason: None)
    return asyncio.run(registration._register(60)), sent


ANSWERS = st.tuples(
    one_of(200, 401, 423),
    st.builds(
        str.__add__,
        one_of("Expires: ", "Min-Expires: ", "Contact: <sip:a@127.0.0.1:5070>;expires=", "Contact: ")
        | st.just('WWW-Authenticate: Digest realm="a", nonce="b"'),
        soup("0", "60", "9" * 400, ", ", "self=a", "algorithm", "qop", "=", '"', "auth", "MD5", size=4),
    ),
)


@fuzz(st.lists(ANSWERS, min_size=1, max_size=3))
def test_any_answer_from_a_registrar_is_a_refusal_or_a_usable_time(answers):
    try:
        seconds, _ = register(*answers)
    except Refused as refusal:
        assert str(refusal)
    else:
        assert 1 <= seconds <= 86400


@pytest.mark.parametrize(("expires", "seconds"), [("-5", 1), ("9" * 400, 86400)], ids=["negative", "huge"])
def test_a_time_that_makes_no_sense_does_not_end_the_renewals(expires, seconds):
    assert register((200, f"Expires: {expires}"))[0] == seconds


@pytest.mark.parametrize("offer", ['realm="a", qop="auth,auth-int"', 'realm="North, a", qop="auth", self=1'])
def test_a_challenge_may_have_commas_inside_its_quotes(offer):
    seconds, sent = register((401, f'WWW-Authenticate: Digest nonce="b", {offer}'), (200, "Expires: 30"))
    assert (seconds, b"qop=auth," in sent[1], offer.split(", qop")[0].encode() in sent[1]) == (30, True, True)


@fuzz(st.lists(damaged(st.just(ring("1"))), max_size=4), CUTS)
def test_any_split_of_ami_gives_the_same_messages_and_the_call_after_them(blocks, cuts):
    stream = b"".join(blocks) + b"\r\n\r\n" + ring("last")
    whole = list(map(ami.parse, ami.Splitter().feed(stream)))
    assert list(map(ami.parse, in_pieces(ami.Splitter().feed, stream, cuts))) == whole
    assert whole[-1]["uniqueid"] == "last"


@fuzz(soup("Action: Hangup", "\r", "\n", ":", "a"))
def test_a_value_in_an_action_comes_back_or_is_refused_and_never_adds_a_header(value):
    if set(value) & set("\r\n"):
        with pytest.raises(ValueError, match="line break"):
            ami.action("Ping", Event=value)
    else:
        (block,) = ami.Splitter().feed(ami.action("Ping", Event=value))
        assert ami.parse(block) == {"action": "Ping", "event": value.strip()}


def following():
    reports = []
    directory = SimpleNamespace(
        phones=lambda number: [number] * (number == "4101"),
        is_emergency=lambda number, dialled: "5000" in dialled,
        signal=lambda report, earlier: report,
    )
    return AmiCalls(directory, reports.append), reports


EVENTS = st.fixed_dictionaries(
    {"event": one_of("Newchannel", "Hangup", "DialBegin", "DialEnd", "CoreShowChannel", "AgentConnect")},
    optional=dict.fromkeys(("uniqueid", "linkedid", "destuniqueid"), one_of("1", "2", ""))
    | dict.fromkeys(("calleridnum", "exten", "duration", "destchannel"), soup("4101", "5000", ":00", size=2)),
)


@fuzz(st.lists(EVENTS, max_size=8))
def test_no_events_of_other_calls_hide_an_emergency_call(events):
    calls, reports = following()
    for message in (*events, ami.parse(ring("call"))):
        calls.hear(message)
    assert (reports[-1].id, reports[-1].event, reports[-1].number) == ("call", "ringing", "4101")


def test_calls_that_never_end_are_forgotten_but_not_an_emergency():
    calls, reports = following()
    calls.hear(ami.parse(ring("call")))
    for n in range(2 * MOST_CALLS):
        calls.hear({"event": "Newchannel", "uniqueid": str(n)})
    calls.hear({"event": "Hangup", "uniqueid": "call"})
    assert len(calls._calls) <= MOST_CALLS
    assert reports[-1].event == "abandoned"
