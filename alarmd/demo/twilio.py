"""A stand-in for Twilio's REST API on loopback, for the demo and the tests. It reaches no phone.

It refuses what Twilio's published API description refuses: unknown fields, bad numbers and overlong text.
"""

import base64
import json
import re
import secrets
import threading
from collections.abc import Callable, Mapping
from email.utils import format_datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import parse_qs, urlsplit
from xml.etree import ElementTree

from alarmd.helpers.clock import Clock, system_clock

ACCOUNT, TOKEN, NUMBER = "AC" + "0" * 32, "not-a-real-token", "+12025550100"
API_KEY, API_SECRET = "SK" + "0" * 32, "not-a-real-secret"

Record = dict[str, Any]
Checks = dict[str, tuple[Callable[[str], object], int]]


def _is_twiml(text: str) -> bool:
    try:
        return len(text) <= 4000 and ElementTree.fromstring(text).tag == "Response"
    except ElementTree.ParseError:
        return False


def _up_to(most: int) -> Callable[[str], bool]:
    return lambda text: text.isdecimal() and 1 <= int(text) <= most


_E164, _URL = re.compile(r"\+[1-9]\d{6,14}").fullmatch, re.compile(r"https?://\S{1,4000}").fullmatch
# Each field's check, and Twilio's error code when it fails.
_SHARED: Checks = {"To": (_E164, 21211), "From": (NUMBER.__eq__, 21606), "StatusCallback": (_URL, 21609)}
_FIELDS: dict[str, Checks] = {
    "Messages": _SHARED
    | {
        "Body": (lambda text: 0 < len(text.encode("utf-16-le")) <= 3200, 21617),
        "ValidityPeriod": (_up_to(36000), 21627),
    },
    "Calls": _SHARED
    | {
        "Twiml": (_is_twiml, 32018),
        "Timeout": (_up_to(600), 20001),
        "TimeLimit": (_up_to(14400), 20001),
        "StatusCallbackEvent": (("initiated", "ringing", "answered", "completed").__contains__, 21626),
    },
}
_REQUIRED = {"Messages": {"To", "From", "Body"}, "Calls": {"To", "From", "Twiml"}}


class Twilio(ThreadingHTTPServer):
    request_queue_size = 64

    def __init__(self, clock: Clock = system_clock) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.clock = clock
        self.records: dict[str, list[Record]] = {"Messages": [], "Calls": []}
        self.first_status = {"Messages": "queued", "Calls": "queued"}
        self.account = {"sid": ACCOUNT, "status": "active", "type": "Full"}
        self.opted_out: set[str] = set()
        # Each is used for one request to create something: a status and its headers, or None to hang up.
        self.faults: list[tuple[int, dict[str, str]] | None] = []
        self.settings = (
            f'[twilio]\naccount_sid = "{ACCOUNT}"\nauth_token = "{TOKEN}"\nnumber = "{NUMBER}"\n'
            f'api_url = "http://127.0.0.1:{self.server_port}"\n'
        )
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    def add(self, kind: str, **fields: Any) -> Record:
        sid, now = (
            ("SM" if kind == "Messages" else "CA") + secrets.token_hex(16),
            format_datetime(self.clock()),
        )
        record = {"sid": sid, "account_sid": ACCOUNT, "date_created": now, "date_sent": now, **fields}
        self.records[kind].append(record)
        return record

    def reply(self, sender: str, text: str) -> Record:
        return self.add(
            "Messages", direction="inbound", status="received", to=NUMBER, body=text, **{"from": sender}
        )

    def create(self, kind: str, form: dict[str, list[str]]) -> tuple[int, Record]:
        if _REQUIRED[kind] - form.keys() or form.keys() - _FIELDS[kind].keys():
            return _error(400, 20001)
        for name, (is_valid, code) in _FIELDS[kind].items():
            if not all(map(is_valid, form.get(name, ()))):
                return _error(400, code)
        if kind == "Messages" and form["To"][0] in self.opted_out:
            return _error(400, 21610)
        fields = {re.sub(r"\B([A-Z])", r"_\1", name).lower(): values[0] for name, values in form.items()}
        return 201, self.add(kind, direction="outbound-api", status=self.first_status[kind], **fields)

    def find(self, kind: str, sid: str | None, query: dict[str, list[str]]) -> tuple[int, Record]:
        if sid:
            return next(
                ((200, each) for each in self.records[kind] if each["sid"] == sid), _error(404, 20404)
            )
        wanted = {
            key: query[name][0]
            for name, key in (("To", "to"), ("ParentCallSid", "parent_call_sid"))
            if name in query
        }
        found = [each for each in reversed(self.records[kind]) if wanted.items() <= each.items()]
        return 200, {kind.lower(): found, "next_page_uri": None, "page": 0, "page_size": 50, "uri": ""}


def _error(status: int, code: int) -> tuple[int, Record]:
    return status, {"code": code, "status": status, "message": "Refused by the stand-in."}


class _Handler(BaseHTTPRequestHandler):
    server: Twilio

    def do_GET(self) -> None:
        url, twilio = urlsplit(self.path), self.server
        form = parse_qs(
            self.rfile.read(int(self.headers.get("content-length", 0))).decode(), keep_blank_values=True
        )
        found = re.fullmatch(
            rf"/2010-04-01/Accounts/{ACCOUNT}(?:/(Messages|Calls|IncomingPhoneNumbers)(?:/(\w+))?)?\.json",
            url.path,
        )
        # A standard API key may do anything but read the account.
        allowed = [f"{ACCOUNT}:{TOKEN}", *[f"{API_KEY}:{API_SECRET}"] * bool(found and found[1])]
        if self.headers.get("authorization") not in [
            f"Basic {base64.b64encode(each.encode()).decode()}" for each in allowed
        ]:
            self._answer(*_error(401, 20003))
        elif not (found and found[1]):
            self._answer(*((200, twilio.account) if found else _error(404, 20404)))
        elif found[1] == "IncomingPhoneNumbers":
            ours = [{"phone_number": NUMBER, "capabilities": {"sms": True, "voice": True}}]
            listed = ours if parse_qs(url.query).get("PhoneNumber") == [NUMBER] else []
            self._answer(200, {"incoming_phone_numbers": listed, "next_page_uri": None, "uri": ""})
        elif self.command == "GET":
            self._answer(*twilio.find(found[1], found[2], parse_qs(url.query)))
        elif found[2]:
            status, record = twilio.find(found[1], found[2], {})
            if status == 200:
                record["status"] = form.get("Status", [record["status"]])[0]
            self._answer(status, record)
        elif not twilio.faults:
            self._answer(*twilio.create(found[1], form))
        elif fault := twilio.faults.pop(0):
            self._answer(*_error(fault[0], 20000 + fault[0]), fault[1])

    do_POST = do_GET

    def _answer(self, status: int, body: Record, headers: Mapping[str, str] = {}) -> None:
        self.send_response(status)
        for name, value in {"content-type": "application/json", **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def date_time_string(self, timestamp: float | None = None) -> str:
        return format_datetime(self.server.clock())

    def log_message(self, format: str, *args: Any) -> None:
        pass
