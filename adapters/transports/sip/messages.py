"""Reading SIP leniently, and the few replies that a silent member gives."""

import hashlib
import re
from typing import NamedTuple

from sipmessage import Headers, Message, Request, Response

from alarmd.helpers.phone_numbers import bare_number
from alarmd.helpers.text import device_text

LARGEST = 64 * 1024
# Not a real header: `parse` drops any that arrives, and the member adds the address that an INVITE came from.
SENDER = "Received-From"

# An INVITE only ever gets a 4xx. A 1xx would ring, a 2xx or 3xx take the call, and a 6xx end it for everyone.
_PHRASES = {
    200: "OK",
    400: "Bad Request",
    404: "Not Found",
    405: "Method Not Allowed",
    480: "Temporarily Unavailable",
    481: "Call/Transaction Does Not Exist",
    486: "Busy Here",
}
_STATUS = {"OPTIONS": 200, "NOTIFY": 200, "CANCEL": 200, "BYE": 481}
_QUOTED = r'"((?:[^"\\]|\\.)*)"'
# sipmessage searches all the names so far for each one that it adds, so it is given only those that are used.
_USED = re.compile(
    r"via|from|to|call-id|cseq|contact|(min-)?expires|(www|proxy)-authenticate|[vftim]"
    r"|p-asserted-identity|remote-party-id|diversion|history-info|p-called-party-id",
    re.IGNORECASE | re.ASCII,
)
_LONGEST_PARTY = 2048


class Splitter:
    """Finds the messages in a TCP stream."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[bytes]:
        """Raises ValueError when a message is too large, since the stream cannot be trusted after it."""
        heads, self._rest = [], self._rest + data
        while end := re.search(rb"\r?\n\r?\n", rest := self._rest.lstrip(b"\r\n")):
            length = re.search(rb"(?im)^(?:content-length|l)\s*:\s*(\d{1,9})", rest[: end.start()])
            size = end.end() + (int(length[1]) if length else 0)
            if len(rest) < size <= LARGEST:
                break
            # The body is never needed, so a wrong length costs only what follows it.
            heads.append(rest[: end.end()])
            self._rest = rest[size if size <= LARGEST else end.end() :]
        self._rest = self._rest.lstrip(b"\r\n")
        if len(self._rest) > LARGEST and not heads:
            raise ValueError("too large")
        return heads


def parse(data: bytes) -> Request | Response | None:
    """Header values come back as Latin-1, so that they can be echoed byte for byte."""
    head = re.split(rb"\r?\n\r?\n", data.lstrip(b"\r\n"), maxsplit=1)[0].decode("latin-1")
    first, *lines = re.split(r"\r?\n", re.sub(r"\r?\n[ \t]+|\r(?!\n)", " ", head))
    # sipmessage refuses folded lines, odd spacing and a URI that it cannot read. None may cost an alarm.
    named = (line.partition(":") for line in lines)
    headers = [
        f"{name.strip()}:{value}" for name, colon, value in named if colon and _USED.fullmatch(name.strip())
    ]
    words = first.split()
    if len(words) > 1 and re.fullmatch("[A-Za-z]+", words[0]) and words[-1].upper() == "SIP/2.0":
        first = f"{words[0].upper()} sip:invalid SIP/2.0"
        headers.insert(0, f"Request-URI:{' '.join(words[1:-1])}")
    elif not re.match(r"SIP/2\.0 [1-6]\d\d ", first := f"{first} "):
        return None
    try:
        return Message.parse("\r\n".join([first, *headers, "", ""]).encode())
    except ValueError:
        return None


def reply(request: Request, decline: int) -> bytes | None:
    """The same request always gets the same reply, so there is no state to keep or lose."""
    headers, method = request.headers, request.method
    if method == "ACK" or not headers.get("Via"):
        return None
    status = decline if method == "INVITE" else _STATUS.get(method, 405)
    # A proxy matches a reply by its CSeq. A 200 that named INVITE there would answer the call.
    if not is_whole(request):
        status = 400
    to = headers.get("To") or ""
    tag = "" if re.search(r";\s*tag\s*=", to.rpartition(">")[2]) else f";tag={call_id(request)[:12]}"
    lines = [
        f"SIP/2.0 {status} {_PHRASES[status]}",
        *(f"Via: {via}" for via in headers.getlist("Via")),
        *(f"{name}: {headers.get(name) or ''}" for name in ("From", "Call-ID", "CSeq")),
        f"To: {to}{tag}",
        "Allow: INVITE, ACK, CANCEL, OPTIONS, NOTIFY",
        "Content-Length: 0",
    ]
    return "\r\n".join([*lines, "", ""]).encode("latin-1", errors="replace")


def is_whole(request: Request) -> bool:
    headers = request.headers
    named = (headers.get("CSeq") or "").upper().split()[1:] == [request.method]
    return named and all(headers.get(name) for name in ("Via", "From", "To", "Call-ID"))


def call_id(request: Request) -> str:
    """The same for a retransmission, and for a proxy's second try at the same call."""
    tag = re.search(r";\s*tag\s*=\s*([^;\s]+)", request.headers.get("From") or "")
    identity = (request.headers.get("Call-ID") or str(request.headers), tag and tag[1])
    return hashlib.sha256(repr(identity).encode()).hexdigest()[:32]


class Party(NamedTuple):
    number: str
    name: str


def callers(headers: Headers) -> list[Party]:
    """The most trustworthy first."""
    return _parties(headers, "P-Asserted-Identity", "Remote-Party-ID", "From")


def called(headers: Headers) -> list[str]:
    """Every number that the call was sent to on its way here, the dialled one first."""
    return [
        party.number for party in _parties(headers, "To", "Diversion", "History-Info", "P-Called-Party-ID")
    ]


def _parties(headers: Headers, *names: str) -> list[Party]:
    parties = []
    for written in (value for name in names for value in headers.getlist(name)):
        value = device_text(written[:_LONGEST_PARTY].encode("latin-1"))
        quoted = re.search(_QUOTED, value)
        name = re.sub(r"\\(.)", r"\1", quoted[1]) if quoted else value.partition("<")[0] * ("<" in value)
        # A display name is not a number, whatever it says. Nor is a URI that is only a host.
        for uri in re.findall(r"(?i)sips?:[^@\s<>]*@|tel:[^\s<>,]+", re.sub(_QUOTED, "", value)):
            parties.append(Party(bare_number(uri), name.strip()))
    return parties
