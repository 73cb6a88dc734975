"""aiosmtpd, set to behave as Microsoft 365 does; and a stand-in for its token endpoint."""

import asyncio
import base64
import email
import email.policy
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from alarmd.net import free_port

MAILBOX, SECRET = "alarmd@example.edu", "the-client-secret"


class TokenEndpoint(ThreadingHTTPServer):
    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), _Grant)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.asked, self.valid, self.basic_only = [], set(), False
        self.settings = (
            f'[email.oauth]\ntoken_url = "http{"s" * bool(tls)}://127.0.0.1:{self.server_port}/token"\n'
            f'client_id = "alarmd"\nclient_secret = "{SECRET}"\nscope = "mail"\n'
        )
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown(), self.server_close()


class _Grant(BaseHTTPRequestHandler):
    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["content-length"])).decode()))
        self.server.asked.append(form)
        client = f"{form.get('client_id')}:{form.get('client_secret')}"
        if self.server.basic_only:
            client = base64.b64decode(self.headers.get("authorization", "")[6:]).decode()
        status, answer = (
            401,
            {"error": "invalid_client", "error_description": "AADSTS7000222: Expired.\nTrace"},
        )
        if client == f"alarmd:{SECRET}":
            self.server.valid.add(token := f"token-{len(self.server.asked)}")
            status, answer = 200, {"access_token": token, "token_type": "Bearer", "expires_in": "3599"}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    def log_message(self, *_):
        pass


class Smtp:
    """With `tokens` it refuses passwords. With neither that nor `password`, it asks for no sign-in."""

    def __init__(self, tokens=None, password=None, tls=None, **options):
        self.tokens, self.password, self.port = tokens, password, free_port()
        self.mails, self.sign_ins, self.asked_about, self.uploads = [], [], [], 0
        self.refused, self.verdict, self.delay = {}, "250 OK", 0
        scheme = "smtp+starttls" if tls else "smtp"
        self.settings = f'[email]\nurl = "{scheme}://127.0.0.1:{self.port}"\nsender = "{MAILBOX}"\n'
        self._server = Controller(
            self,
            "127.0.0.1",
            self.port,
            server_hostname="localhost",
            ready_timeout=30,
            authenticator=self._check_password,
            auth_required=bool(tokens or password),
            auth_require_tls=bool(tls),
            tls_context=tls,
            **options,
        )

    def __enter__(self):
        self._server.start()
        return self

    def __exit__(self, *_):
        self._server.stop()

    def _check_password(self, server, session, envelope, mechanism, given):
        self.sign_ins.append(mechanism)
        off = (
            "550 5.7.30 Basic authentication is not supported for Client Submission." if self.tokens else None
        )
        return AuthResult(success=given.password.decode() == self.password, handled=False, message=off)

    async def auth_XOAUTH2(self, server, arguments):
        self.sign_ins.append("XOAUTH2")
        given = base64.b64decode(arguments[1]).decode()
        if any(given == f"user={MAILBOX}\x01auth=Bearer {each}\x01\x01" for each in self.tokens.valid):
            return AuthResult(success=True)
        await server.challenge_auth('{"status":"401"}')
        return AuthResult(success=False, handled=False, message="535 5.7.3 Authentication unsuccessful")

    async def handle_RCPT(self, server, session, envelope, address, options):
        self.asked_about.append(address)
        if address in self.refused:
            return self.refused[address]
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.uploads += 1
        if self.verdict.startswith("250"):
            parsed = email.message_from_bytes(envelope.content, policy=email.policy.default)
            self.mails.append((envelope.rcpt_tos, parsed))
        await asyncio.sleep(self.delay)
        return self.verdict
