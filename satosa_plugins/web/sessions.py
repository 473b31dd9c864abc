"""A logged-in browser at one of our own pages."""

import hmac
import secrets
from dataclasses import dataclass, field
from typing import Any

from satosa_plugins.crypto.secret import Secret
from satosa_plugins.errors import Denied, Unauthenticated
from satosa_plugins.web.cookies import SealedCookies
from satosa_plugins.web.reply import Reply, redirect
from satosa_plugins.web.visit import Visit

SESSION_LIFETIME = 1800


@dataclass(frozen=True)
class Session:
    content: Any = field(repr=False)
    csrf_token: str = field(repr=False)

    def require_own_form(self, visit: Visit) -> None:
        if not hmac.compare_digest(visit.text("csrf_token").encode(), self.csrf_token.encode()):
            raise Denied("the form did not come from this site; reload the page")


def session_ended() -> Unauthenticated:
    return Unauthenticated("your session has ended; log in again")


class Sessions:
    def __init__(
        self, secret: Secret, name: str, url: str, lifetime: int = SESSION_LIFETIME
    ) -> None:
        self._url = url
        self._cookies = SealedCookies(secret, name, url, lifetime, cross_site=False)

    def begin(self, content: Any, path: str) -> Reply:
        """Leads to `path` under the pages' URL."""
        return self.begin_with(content, redirect(self._url + path))

    def begin_with(self, content: Any, reply: Reply) -> Reply:
        reply.extra_headers.append(self._cookies.write("", [content, secrets.token_urlsafe()]))
        return reply

    def of(self, visit: Visit) -> Session | None:
        found = self._cookies.read(visit.cookie, "")
        return Session(*found) if found and len(found) == 2 else None

    def require(self, visit: Visit) -> Session:
        if session := self.of(visit):
            return session
        raise session_ended()

    def end(self, reply: Reply) -> Reply:
        reply.extra_headers.append(self._cookies.delete(""))
        return reply
