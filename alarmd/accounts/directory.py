"""Who is asking. It answers from memory, so the desk can work, and change shift, with the database down."""

import hmac
import secrets
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from hashlib import sha256
from typing import Any, NamedTuple

from itsdangerous import BadData, URLSafeSerializer
from sqlalchemy import Executable, select, update
from sqlalchemy.exc import DBAPIError, IntegrityError

from alarmd.accounts.names import TOKEN_MARK, as_read, is_reserved
from alarmd.accounts.sign_outs import SignOuts
from alarmd.helpers.clock import Clock
from alarmd.helpers.hashing import matches, token_digest
from alarmd.site import sign
from alarmd.store import Store, tables
from alarmd.web.roles import Principal

TRIES = 5
LOCKOUT = timedelta(minutes=10)
TICKET_LIFE = timedelta(hours=24)
_REMEMBERED_NAMES = 10_000


class User(NamedTuple):
    name: str
    role: str
    password: str
    locked_until: datetime | None

    @property
    def stamp(self) -> str:
        """Changes with the password, which ends that user's sign-ins."""
        return token_digest(self.password)[:16]


class Denied(NamedTuple):
    message: str
    locked: bool = False


class Accounts:
    def __init__(
        self, store: Store, secret: str, clock: Clock, remark: Callable[[str, str, str | None], object]
    ) -> None:
        self._store, self._secret, self._clock, self._remark = store, secret, clock, remark
        self._cookies = URLSafeSerializer(secret, "sign-in", signer_kwargs={"digest_method": sha256})
        self._tickets = URLSafeSerializer(secret, "ticket", signer_kwargs={"digest_method": sha256})
        self._users: dict[str, User] = {}
        self._tokens: dict[str, Principal] = {}
        self.sign_outs = SignOuts()
        self._loads = 0
        # By name and password stamp: failures in a row, and the time of the last.
        self._failures: dict[tuple[str, str], tuple[int, datetime]] = {}
        self._unsaved: list[Executable] = []
        self._signing_in, self._reading = threading.Lock(), threading.Lock()

    def load(self, users: Iterable[Mapping[Any, Any]], tokens: Iterable[Mapping[Any, Any]]) -> None:
        """Replaces who is known with these rows of the `users` and `tokens` tables. It needs no database."""
        people = {
            row["name"].casefold(): User(row["name"], row["role"], row["password"], row.get("locked_until"))
            for row in users
        }
        taken, programs = {as_read(name) for name in people}, {}
        for row in tokens:
            # Such a name is refused when a token is added, and an older database may still hold one.
            clashes = as_read(row["name"]) in taken or is_reserved(row["name"])
            programs[row["digest"]] = Principal(row["name"] + TOKEN_MARK * clashes, row["role"])
        if (people, programs) != (self._users, self._tokens):
            self._users, self._tokens = people, programs
            self._loads += 1

    @property
    def revision(self) -> int:
        """Grows whenever somebody may have lost their access."""
        return self._loads + len(self.sign_outs)

    def refresh(self) -> None:
        """Takes in changes made by commands or other nodes, then saves lockouts and sign-outs."""
        try:
            self._read()
        finally:
            self.sign_outs.write_file()
        self.sign_outs.write_table(self._store, self._clock())
        while self._unsaved:
            with suppress(IntegrityError), self._store.write() as connection:
                connection.execute(self._unsaved[0])
            del self._unsaved[0]

    def look_again(self) -> None:
        """For a name or token added a moment ago. With the database down, memory serves."""
        with suppress(DBAPIError):
            self._read()

    def _read(self) -> None:
        if not self._reading.acquire(timeout=0.5):
            return
        try:
            with self._store.read() as connection:
                users = connection.execute(select(tables.users)).mappings().all()
                self.load(users, connection.execute(select(tables.tokens)).mappings().all())
                self.sign_outs.read_table(connection)
        finally:
            self._reading.release()

    @property
    def has_users(self) -> bool:
        return bool(self._users)

    def sign(self, text: str) -> str:
        return sign(self._secret, text)

    def by_token(self, token: str) -> Principal | None:
        return self._tokens.get(token_digest(token))

    def by_cookie(self, cookie: str) -> Principal | None:
        try:
            return self._signed_in(*self._cookies.loads(cookie))
        except (BadData, TypeError):
            return None

    def _signed_in(self, name: str, stamp: str, session: str) -> Principal | None:
        user = self._users.get(name)
        if not user or user.stamp != stamp or session in self.sign_outs:
            return None
        return Principal(user.name, user.role, session)

    def _sign_in_of(self, who: Principal) -> list[str | None]:
        name = who.name.casefold()
        return [name, self._users[name].stamp, who.session]

    def cookie_for(self, who: Principal) -> str:
        return self._cookies.dumps(self._sign_in_of(who))

    def ticket_for(self, who: Principal) -> str:
        """The same sign-in, for a page to show to another node, which its cookie would not be sent to."""
        return self._tickets.dumps([(self._clock() + TICKET_LIFE).timestamp(), *self._sign_in_of(who)])

    def by_ticket(self, ticket: str) -> Principal | None:
        try:
            until, *sign_in = self._tickets.loads(ticket)
        except BadData:
            return None
        return self._signed_in(*sign_in) if self._clock().timestamp() < until else None

    def sign_in(self, name: str, password: str) -> str | Denied:
        """The new cookie. A lockout stops new sign-ins alone, so nobody can use it to blind the desk."""
        user = self.check_password(name, password)
        if isinstance(user, Denied):
            return user
        self._remark("signed_in", f"{user.name} signed in.", user.name)
        return self._cookies.dumps([user.name.casefold(), user.stamp, secrets.token_hex(16)])

    def check_password(self, name: str, password: str) -> User | Denied:
        """Counts a wrong guess toward the lockout, and signs nobody in."""
        name = name.strip().casefold()[:100]
        # One at a time, so that guesses sent together are all counted.
        with self._signing_in:
            user, now = self._users.get(name), self._clock()
            who = name, user.stamp if user else ""
            failures, last = self._failures.pop(who, (0, now))
            if failures >= TRIES and now >= last + LOCKOUT:
                failures = 0
            until = last + LOCKOUT if failures >= TRIES else user and user.locked_until
            if until and until > now:
                self._failures[who] = failures, last
                return _locked(until - now)
            if matches(user.password if user else None, password) and user:
                return user
            return self._count_failure(who, user, failures + 1, now)

    def _count_failure(self, who: tuple[str, str], user: User | None, failures: int, now: datetime) -> Denied:
        self._failures[who] = failures, now
        if len(self._failures) > _REMEMBERED_NAMES:
            # Made-up names go first, so that a flood of them cannot wipe a real user's count.
            del self._failures[next((key for key in self._failures if not key[1]), who)]
        if failures < TRIES:
            return Denied("Wrong username or password.")
        if user:
            lock = update(tables.users).where(tables.users.c.name == user.name)
            self._unsaved.append(lock.values(locked_until=now + LOCKOUT))
            self._remark("locked_out", f"{user.name} is locked out after {TRIES} failed sign-ins.", None)
        return _locked(LOCKOUT)

    def sign_out(self, who: Principal) -> None:
        """Holds on this node at once. `refresh` makes it last."""
        if who.session:
            self.sign_outs.add(who.session)
            self._remark("signed_out", f"{who.name} signed out.", who.name)

    def sign_out_notices(self) -> list[str]:
        """For the other nodes: proof of each sign-out that the database does not have."""
        return [self._notice(session) for session in self.sign_outs.unstored]

    def take_notice(self, notice: str) -> bool:
        session = notice.partition(".")[0]
        if genuine := hmac.compare_digest(notice.encode(), self._notice(session).encode()):
            self.sign_outs.add(session)
        return genuine

    def _notice(self, session: str) -> str:
        return f"{session}.{self.sign(f'signed out {session}')}"


def _locked(remaining: timedelta) -> Denied:
    minutes = -(-remaining // timedelta(minutes=1))
    return Denied(f"Too many failed sign-ins. This name is locked for {minutes} more min.", locked=True)
