"""The link in an email by which someone with no account answers for one repair."""

from datetime import UTC, datetime, timedelta
from hashlib import sha256
from typing import NamedTuple

from itsdangerous import BadData, Signer

from alarmd.site.settings import Settings

PATH = "/answer"
# Long enough for the next monthly report to bring a new one.
LIFE = timedelta(days=45)


class Grant(NamedTuple):
    repair: str
    expires_at: datetime


class AnswerLinks:
    """Nothing is stored, so any node with the site's secret honours a link."""

    def __init__(self, settings: Settings, secret: str) -> None:
        # The address that alarmd listens on is seldom one that a reader's phone can open.
        self._public = str(settings.web.public_url or "").rstrip("/")
        self._signer = Signer(secret, "repair answer", digest_method=sha256)

    def url(self, repair: str, now: datetime) -> str:
        """Empty if the site has no public address."""
        token = self._signer.sign(f"{repair}.{int((now + LIFE).timestamp()):x}").decode()
        return self._public and f"{self._public}{PATH}/{token}"

    def read(self, token: str) -> Grant | None:
        try:
            repair, _, expiry = self._signer.unsign(token.encode(errors="replace")).decode().rpartition(".")
        except BadData:
            return None
        return Grant(repair, datetime.fromtimestamp(int(expiry, 16), UTC))
