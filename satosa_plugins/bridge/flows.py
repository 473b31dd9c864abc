"""Keeps each login's state in a cookie of its own while the user is away at an IdP.

SATOSA's cookie holds one login and has no MAC. The backend parks that state here instead, so
two tabs can log in at once, with any frontend and under plain SATOSA too.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterator
from typing import Any

from satosa.context import Context
from satosa.response import Response

from satosa_plugins.bridge.handover import is_only_a_request
from satosa_plugins.crypto.secret import Box, Secret
from satosa_plugins.errors import Denied, StaleMessage
from satosa_plugins.plain_data import PlainData, as_dict, field
from satosa_plugins.saml.assertions import Login
from satosa_plugins.saml.authn_request import Demands
from satosa_plugins.saml.peers import Peer
from satosa_plugins.web.cookies import Header, SealedCookies, site_mark

FLOW_LIFETIME = 1800

# Web servers refuse a Cookie header of about 8 KB, so the oldest logins give way before that.
_MAX_TOTAL_BYTES = 6000
_MAX_HEADER_BYTES = 7500
_FLOW_ID = re.compile(r"[0-9a-f]{24}")


class Flow(PlainData, frozen=True):
    """`idps` limits what discovery may choose. `idp` and what follows are set once it is asked."""

    demands: Demands
    idps: list[str]
    state: dict[str, Any]
    named_people_only: bool = False
    idp: str | None = None
    request_id: str = ""
    requested_at: int = 0
    # Set if the IdP was asked for a NameID format that only its metadata spoke for.
    guessed_format: bool = False
    # What a plugin other than the SAML backend has to remember.
    notes: dict[str, Any] = field(default_factory=dict)
    id: str = field(default_factory=lambda: os.urandom(12).hex())

    def require_demands_met(self, login: Login, idp: str, clock_skew: int) -> None:
        if self.demands.force_authn and login.authn_instant < self.requested_at - clock_skew:
            raise Denied("the IdP did not authenticate the user afresh", "AuthnFailed", peer=idp)
        if not self.demands.met_by(login.context_class):
            cause = "the IdP did not use the requested authentication context"
            raise Denied(cause, "NoAuthnContext", peer=idp)

    def allows(self, idp: Peer) -> bool:
        if idp.protocol or (self.named_people_only and idp.is_anonymous_idp):
            return False
        return not self.idps or idp.entity_id in self.idps


def flow_id_of(nonce: str) -> str:
    """For a protocol whose answer carries a nonce of ours, and no RelayState."""
    return hashlib.sha256(nonce.encode()).hexdigest()[:24]


class Flows:
    """All of a site's plugins share one family of cookies, and so one limit on their size."""

    def __init__(self, secret: Secret, base_url: str, owner: str) -> None:
        self._owner, self._box = owner, Box(secret, "form of a login")
        prefix = f"login-{site_mark(secret, base_url)}-"
        self._cookies = SealedCookies(secret, prefix, base_url, FLOW_LIFETIME)

    def park(self, context: Context, flow: Flow, response: Response) -> Response:
        fields = as_dict(flow) | {"owner": self._owner}
        header = self._cookies.write(flow.id, fields, is_all_ours=is_only_a_request(flow.state))
        response.headers.append(header)
        if context.cookie:
            response.headers += self._giving_way(context.cookie, flow.id, len(header[1]))
        context.state.delete = True
        return response

    def _giving_way(self, cookies: str, new_id: str, new_size: int) -> Iterator[Header]:
        sizes = self._cookies.sizes(cookies)
        foreign = len(cookies) - sum(sizes.values())
        room = min(_MAX_TOTAL_BYTES, _MAX_HEADER_BYTES - foreign) - new_size
        for other, size in reversed(sizes.items()):
            if other != new_id and _FLOW_ID.fullmatch(other):
                room -= size
                if room < 0:
                    yield self._cookies.delete(other)

    def resume(self, context: Context, flow_id: object) -> Flow:
        """Puts the parked state back in the context."""
        fields = self._cookies.read(context.cookie, flow_id) if isinstance(flow_id, str) else None
        if fields is None or fields.pop("owner") != self._owner:
            raise StaleMessage("this browser has no login in progress that matches the answer")
        flow = Flow(**fields | {"demands": Demands(**fields["demands"])})
        context.state.data = flow.state
        return flow

    def for_a_form(self, flow: Flow, content: Any) -> str:
        """For what may be too long for a cookie. It opens only with this flow."""
        return self._box.seal(json.dumps(content).encode(), flow.id)

    def from_a_form(self, flow: Flow, sealed: str) -> Any:
        try:
            return json.loads(self._box.open(sealed, flow.id))
        except ValueError:
            raise StaleMessage("the form is not of this login") from None

    def end(self, flow: Flow, response: Response) -> Response:
        response.headers.append(self._cookies.delete(flow.id))
        return response
