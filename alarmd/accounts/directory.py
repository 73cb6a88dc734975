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
from sqlalchemy import Executable, update
from sqlalchemy.exc import DBAPIError, IntegrityError

from alarmd.accounts import codes, records
from alarmd.accounts.failures import Failures
from alarmd.accounts.lockouts import LOCKOUT as LOCKOUT
from alarmd.accounts.lockouts import TRIES as TRIES
from alarmd.accounts.lockouts import UNTIL_RELEASED, Guesser, Lockouts
from alarmd.accounts.names import TOKEN_MARK, as_read, is_reserved, name_from_provider
from alarmd.accounts.sessions import Sessions
from alarmd.accounts.settings import ALL_OFF, SignInSettings
from alarmd.accounts.sign_outs import SignOuts
from alarmd.helpers.clock import Clock
from alarmd.helpers.hashing import matches, token_digest
from alarmd.site import sign
from alarmd.store import Store, tables
from alarmd.store.last_known import people_in
from alarmd.web.access import Offers
from alarmd.web.roles import ROLES, Principal, Proof, split_role

TICKET_LIFE = timedelta(hours=24)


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


class Visitor(NamedTuple):
    """Where a sign-in comes from."""

    # The digest of the cookie that outlasts a change of operator.
    browser: str = ""
    address: str = ""


_UNSEEN = Visitor()


class Accounts:
    def __init__(
        self,
        store: Store,
        secret: str,
        clock: Clock,
        remark: Callable[[str, str, str | None], object],
        rules: SignInSettings = ALL_OFF,
        is_banned: Callable[[str, str], bool] = lambda name, password: False,
    ) -> None:
        self._store, self._secret, self._clock, self._remark = store, secret, clock, remark
        self.rules, self._is_banned = rules, is_banned
        self._cookies = URLSafeSerializer(secret, "sign-in", signer_kwargs={"digest_method": sha256})
        self._tickets = URLSafeSerializer(secret, "ticket", signer_kwargs={"digest_method": sha256})
        self._users: dict[str, User] = {}
        self._tokens: dict[str, Principal] = {}
        self.records = records.Records()
        self.sign_outs = SignOuts()
        self.sessions = Sessions(store, clock)
        self.failures = Failures(rules.record_failures, clock, remark)
        self._loads = 0
        self._lockouts = Lockouts()
        # What the database does not have yet.
        self._unsaved: list[Executable] = []
        self._used: dict[str, datetime] = {}
        self._new_names: dict[str, str] = {}
        self._signing_in, self._reading = threading.Lock(), threading.Lock()

    def load(
        self,
        users: Iterable[Mapping[Any, Any]],
        tokens: Iterable[Mapping[Any, Any]],
        lists: records.Lists | None = None,
    ) -> None:
        """Replaces who is known with these rows of the `users` and `tokens` tables. It needs no database."""
        self.records = records.records_in(lists or {})
        people = {
            row["name"].casefold(): User(row["name"], row["role"], row["password"], row.get("locked_until"))
            for row in users
        }
        taken, programs = {as_read(name) for name in people}, {}
        for row in tokens:
            # Such a name is refused when a token is added, and an older database may still hold one.
            clashes = as_read(row["name"]) in taken or is_reserved(row["name"])
            role, device = split_role(row["role"])
            programs[row["digest"]] = Principal(row["name"] + TOKEN_MARK * clashes, role, device=device)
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

    def keep_records(self) -> None:
        """Stores who has been here. Nothing that lets someone in waits for this."""
        if self.sessions.is_sync_due:
            self.sessions.sync(self.sign_outs)
        known, now = self.records, self._clock()
        # The idle days of a user with no record count from when the rule first finds them.
        used = (
            dict.fromkeys(self._users.keys() - known.last_used.keys(), now)
            if self.rules.disable_after
            else {}
        )
        used |= {name: at for name, at in self._used.copy().items() if name in self._users}
        used = {n: at for n, at in used.items() if n not in known.last_used or self._is_news(n, at)}
        names = {id: name for id, name in self._new_names.copy().items() if id not in known.provider_names}
        if used or names:
            with self._store.write() as connection:
                for name, at in used.items():
                    records.last_used.save(connection, name, at)
                for id, name in names.items():
                    records.provider_names.save(connection, id, name)
            self._read()

    def _is_news(self, name: str, used: datetime) -> bool:
        return used - self.records.last_used.get(name, used) > timedelta(hours=1)

    def look_again(self) -> None:
        """For a name or token added a moment ago. With the database down, memory serves."""
        with suppress(DBAPIError):
            self._read()

    def _read(self) -> None:
        if not self._reading.acquire(timeout=0.5):
            return
        try:
            with self._store.read() as connection:
                people = people_in(connection)
                self.load(people.users, people.tokens, people.entries)
                self.sign_outs.read_table(connection)
        finally:
            self._reading.release()

    @property
    def has_users(self) -> bool:
        return bool(self._users)

    @property
    def offers(self) -> Offers:
        return Offers(self.rules.notice, bool(self.rules.oidc), bool(self.records.second_factors))

    def sign(self, text: str) -> str:
        return sign(self._secret, text)

    def by_token(self, token: str) -> Principal | None:
        return self._tokens.get(token_digest(token))

    def by_cookie(self, cookie: str) -> Principal | None:
        try:
            return self._signed_in(*self._cookies.loads(cookie))
        except (BadData, TypeError):
            return None

    def _signed_in(self, name: str, stamp: str, session: str, *proved: Any) -> Principal | None:
        proof = Proof(*proved)
        if session in self.sign_outs:
            return None
        if proof.method == "sso":
            # The cookie holds the role itself, so neither the provider nor the database is needed again.
            who = self._as_now_mapped(Principal(name, stamp, session, proof=proof))
        elif (user := self._users.get(name)) and user.stamp == stamp:
            who = Principal(user.name, user.role, session, proof=proof)
        else:
            return None
        return who._replace(due=who.due or self._due(who))

    def _as_now_mapped(self, who: Principal) -> Principal:
        """A role that the site no longer maps is lost, but an operator is limited to the desk instead."""
        mapped = self.rules.oidc.roles_by_digest if self.rules.oidc else {}
        ranks = (ROLES.index(mapped[group]) for group in who.proof.groups.split() if group in mapped)
        had, has = ROLES.index(who.role), max(ranks, default=-1)
        for_the_desk = min(had, ROLES.index("operator"))
        if has < for_the_desk:
            return who._replace(role=ROLES[for_the_desk], due="unmapped")
        return who._replace(role=ROLES[min(had, has)])

    def _due(self, who: Principal) -> str:
        """Why this sign-in is limited to the desk, if it is. None of these ends it."""
        rules, proof, now, name = self.rules, who.proof, self._clock(), who.name.casefold()
        if rules.idle_lock and proof.browser not in self.records.positions:
            active = self.sessions.last_active(who.session or "", proof)
            if now - active >= rules.idle_lock:
                return "idle"
        if rules.again_after and now.timestamp() - proof.at >= rules.again_after.total_seconds():
            return "expired"
        if proof.method == "sso":
            return ""
        if self.is_disabled(name):
            return "held"
        lacks_code = proof.method != "code" and rules.second_factor_from and who.may(rules.second_factor_from)
        if lacks_code and name in self.records.second_factors:
            return "expired"
        return proof.limit or ("code" if lacks_code else "")

    def is_disabled(self, name: str) -> bool:
        """It has not been used for too long."""
        after, stored = self.rules.disable_after, self.records.last_used.get(name)
        return bool(after and stored and self._clock() - max(stored, self._used.get(name, stored)) >= after)

    def note_use(self, who: Principal, address: str, by_hand: bool) -> None:
        name, stamp = self._name_and_stamp(who)
        # Only signing in again lifts the idle lock.
        self.sessions.note(who, name, stamp, address, by_hand and who.due != "idle")
        if not who.due and who.proof.method != "sso":
            self._used[name] = self._clock()

    def note_refusal(self, who: Principal, request: str) -> None:
        self.failures.note(f"{who.name} was refused for want of a role", request, "sign_in_role_refused")

    def signed_in(self) -> list[Principal]:
        found = (self._signed_in(s.name, s.stamp, id, *s.proof) for id, s in self.sessions.all().items())
        return [who for who in found if who]

    def _name_and_stamp(self, who: Principal) -> tuple[str, str]:
        if who.proof.method == "sso":
            return who.name, who.role
        # The user may have been removed a moment ago, and then no cookie will fit.
        user = self._users.get(name := who.name.casefold())
        return name, user.stamp if user else ""

    def _sign_in_of(self, who: Principal) -> list[Any]:
        return [*self._name_and_stamp(who), who.session, *who.proof]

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

    def sign_in(self, name: str, password: str, code: str = "", visitor: Visitor = _UNSEEN) -> str | Denied:
        """The new cookie. A lockout stops new sign-ins alone, so nobody can use it to blind the desk."""
        user = self._check(name, password, code, visitor)
        if isinstance(user, Denied):
            return user
        name, now = user.name.casefold(), self._clock()
        held = self.is_disabled(name) or bool(self._locked_until(self._guesser(name), now))
        if held and visitor.browser not in self.records.positions:
            self.failures.note(f"{user.name} could not sign in: the account is disabled", _from(visitor))
            return Denied("This account has not been used for too long. Ask an admin to release it.", True)
        limit = "held" if held else "password" if self._is_banned(user.name, password) else ""
        method = "code" if name in self.records.second_factors else "password"
        how = " at a dispatch position, for alarms only: the account is locked or disabled" * held
        return self._begin(
            user.name, user.role, Proof(now.timestamp(), method, visitor.browser, limit), visitor, how
        )

    def sign_in_from_provider(
        self, subject: str, wanted_name: str, role: str, groups: str, visitor: Visitor
    ) -> str:
        """`subject` stands for one person for good. They keep the name that they first got."""
        names = self._new_names | self.records.provider_names
        if not (name := names.get(subject)):
            taken = [*self._users, *(token.name for token in self._tokens.values()), *names.values()]
            name = self._new_names[subject] = name_from_provider(wanted_name, subject, taken)
        proof = Proof(self._clock().timestamp(), "sso", visitor.browser, groups=groups)
        return self._begin(name, role, proof, visitor, f" by single sign-on, as {role}")

    def _begin(self, name: str, role: str, proof: Proof, visitor: Visitor, how: str) -> str:
        who = Principal(name, role, secrets.token_hex(16), proof=proof, due=proof.limit)
        self.note_use(who, visitor.address, by_hand=True)
        self._remark("signed_in", f"{name} signed in{how}.", name)
        return self.cookie_for(who)

    def check_password(self, name: str, password: str, visitor: Visitor = _UNSEEN) -> User | Denied:
        """Counts a wrong guess toward the lockout, and signs nobody in."""
        return self._check(name, password, None, visitor)

    def _check(self, name: str, password: str, code: str | None, visitor: Visitor) -> User | Denied:
        name = name.strip().casefold()[:100]
        # One at a time, so that guesses sent together are all counted.
        with self._signing_in:
            user, now = self._users.get(name), self._clock()
            who = self._guesser(name, visitor.browser in self.records.positions)
            if until := self._locked_until(who, now):
                self._note_failure(user, "the name is locked", visitor)
                return _locked(until, now)
            # People type passwords into the name field, so an unknown name is never recorded.
            if not (matches(user.password if user else None, password) and user):
                self._note_failure(user, "wrong password", visitor)
                return self._count_failure(who, user, now, "Wrong username or password.")
            if factor := self.records.second_factors.get(name):
                # The password alone must not start the count of wrong codes again.
                if code is None:
                    return user
                if not code.strip():
                    self._note_failure(user, "no code", visitor)
                    return Denied("Enter the code from your authenticator app too, or a recovery code.")
                if not ((mark := codes.code_digest(factor, code, now)) and self.spend(mark)):
                    self._note_failure(user, "a used code" if mark else "wrong code", visitor)
                    said = "That code has been used. Use the next one." if mark else "Wrong code."
                    return self._count_failure(who, user, now, said)
                if mark in factor.recovery:
                    left = sum(each not in self.sign_outs for each in factor.recovery)
                    self._remark(
                        "sign_in_recovery", f"{user.name} used a recovery code; {left} left.", user.name
                    )
            self._lockouts.forget(who)
            return user

    def spend(self, mark: str) -> bool:
        """False if this code has been used, at any node."""
        return self.sign_outs.claim(mark, self._store, self._clock())

    def _guesser(self, name: str, at_position: bool = False) -> Guesser:
        user = self._users.get(name)
        return Guesser(
            name, f"{user.stamp} {self.records.releases.get(name, 0)}" if user else "", at_position
        )

    def _locked_until(self, who: Guesser, now: datetime) -> datetime | None:
        user = None if who.at_position else self._users.get(who.name)
        stored = user.locked_until if user else None
        return self._lockouts.until(who, now) or (stored if stored and stored > now else None)

    def _note_failure(self, user: User | None, why: str, visitor: Visitor) -> None:
        what = f"{user.name} could not sign in: {why}" if user else "A sign-in under an unknown name failed"
        self.failures.note(what, _from(visitor))

    def _count_failure(self, who: Guesser, user: User | None, now: datetime, message: str) -> Denied:
        until = UNTIL_RELEASED if self.rules.admin_release else now + LOCKOUT
        here = now + LOCKOUT if who.at_position else until
        if not self._lockouts.count(who, here):
            return Denied(message)
        self._lockouts.lock(who._replace(at_position=False), until)
        if user:
            lock = update(tables.users).where(tables.users.c.name == user.name)
            self._unsaved.append(lock.values(locked_until=until))
            self._remark("locked_out", f"{user.name} is locked out after {TRIES} failed sign-ins.", None)
        return _locked(here, now)

    def sign_out(self, who: Principal) -> None:
        """Holds on this node at once. `refresh` makes it last."""
        if who.session:
            self.sign_outs.add(who.session)
            self._remark("signed_out", f"{who.name} signed out.", who.name)

    def end(self, who: Principal, by: str) -> None:
        """Somebody else's sign-in."""
        self.sign_outs.add(who.session or "")
        self._remark("signed_out", f"A sign-in of {who.name} was ended.", by)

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


def _from(visitor: Visitor) -> str:
    return f"from {visitor.address or 'an unknown address'}"


def _locked(until: datetime, now: datetime) -> Denied:
    minutes = -((now - until) // timedelta(minutes=1))
    how_long = "until an admin releases it" if until == UNTIL_RELEASED else f"for {minutes} more min"
    return Denied(f"Too many failed sign-ins. This name is locked {how_long}.", locked=True)
