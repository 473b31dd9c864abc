"""Finds out whether the partner is down, before a browser is sent there to meet an error.

Each worker asks at most once a second, and only while people log in. It does not ask again while
the partner's signed messages keep arriving. The call says nothing of a login. A name that does not
resolve here, or a certificate that is not trusted here, proves nothing about what the browser will
find, so the login goes on.
"""

import socket
import ssl
import time
from functools import partial
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from urllib.parse import urlsplit

from satosa_plugins.errors import Unavailable
from satosa_plugins.pseudonyms.sides import PING, address_of
from satosa_plugins.saml.peers import Peer
from satosa_plugins.web.deadlines import Errands

FRESH_SECONDS = 1
TIMEOUT = 3


class PartnerDown(Unavailable):
    def __init__(self, partner: Peer, why: str) -> None:
        cause = "the other half of this login service is not answering"
        note = f"{why}; if only a firewall keeps this site from it, set watch_partner to false"
        super().__init__(cause, peer=partner.entity_id, note=note)


class Watch:
    def __init__(self, *, is_on: bool) -> None:
        self._is_on, self._errands = is_on, dict[str, Errands]()
        self._up_until: dict[str, float] = {}
        self._tls = ssl.create_default_context() if is_on else None

    def require_up(self, partner: Peer) -> None:
        url = address_of(partner, PING)
        if not (self._is_on and url) or time.monotonic() < self._up_until.get(url, 0):
            return
        errands = self._errands.get(url) or self._errands.setdefault(url, Errands("the partner"))
        try:
            errands.within(TIMEOUT, partial(self._ping, url))
        except Unavailable as error:
            raise PartnerDown(partner, error.cause) from None
        self._up_until[url] = time.monotonic() + FRESH_SECONDS

    def heard_from(self, partner: Peer) -> None:
        """A browser may have held the message back, so it only prolongs what a call has shown."""
        url, now = address_of(partner, PING), time.monotonic()
        if url and now < self._up_until.get(url, 0):
            self._up_until[url] = now + FRESH_SECONDS

    def _ping(self, url: str) -> None:
        parts = urlsplit(url)
        secure = partial(HTTPSConnection, context=self._tls)
        connection = (secure if parts.scheme == "https" else HTTPConnection)(
            parts.netloc, timeout=TIMEOUT
        )
        try:
            connection.request("GET", parts.path)
            status = connection.getresponse().status
        except (socket.gaierror, ssl.SSLError):
            return
        except (OSError, HTTPException) as error:
            raise Unavailable(f"{parts.netloc} did not answer ({type(error).__name__})") from None
        finally:
            connection.close()
        if status >= 500:
            raise Unavailable(f"{parts.netloc} answered with the HTTP status {status}")
