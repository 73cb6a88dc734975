"""The quick way for a good signal with a good token: the way to a route costs more than storing it.

Anything else goes on to the route, which gives the refusals.
"""

from concurrent.futures import Future
from typing import ClassVar

from pydantic import ValidationError

from alarmd.bus.events import Result
from alarmd.center import Center
from alarmd.helpers.text import device_text
from alarmd.web.access import sign_ins
from alarmd.web.roles import Principal
from alarmd.web.signal_routes import PostedSignal, as_signal, may_be_posted
from alarmd.web.uvicorn_server import QuickHttp


class SignalShortcut(QuickHttp):
    center: ClassVar[Center]
    # Of the request that is being read.
    _who: Principal | None = None

    def sender_with(self, token: str) -> str | None:
        who = self._who = sign_ins(self.center).by_token(token)
        return who.name if who and who.may("sender") else None

    def submit(self, sender: str, body: bytes) -> Future[Result] | None:
        try:
            posted = PostedSignal.model_validate_json(device_text(body))
        except ValidationError:
            return None
        if not (self._who and self._who.speaks_for(posted.device) and may_be_posted(posted, self.center)):
            return None
        return self.center.bus.submit(as_signal(posted, sender, body))
