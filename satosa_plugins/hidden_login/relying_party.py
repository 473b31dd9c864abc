"""The service's side.

Invariants:
- It never calls an IdP or a metadata service.
- A user is returned only for an answer that a trusted IdP signed, that is current, for this
  endpoint and a request that this browser began, and that has not been used before.
"""

import os
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from satosa_plugins.crypto import escrow, signing
from satosa_plugins.crypto.fields import from_base64url, to_base64url
from satosa_plugins.crypto.secret import SECRET_BYTES, Box, Secret
from satosa_plugins.errors import BadMessage, StaleMessage, TooLarge, UnknownPeer
from satosa_plugins.hidden_login import pages
from satosa_plugins.hidden_login.messages import (
    BUNDLES,
    LIFETIME,
    MAX_CIPHERTEXT_LENGTH,
    TIME_STEP,
    Contents,
    Delivery,
    Scope,
    token_for,
)
from satosa_plugins.pseudonyms.settings import AFFILIATION, HOME_ORGANISATION
from satosa_plugins.pseudonyms.upstream import is_scoped_to
from satosa_plugins.saml.names import HIDDEN_LOGIN
from satosa_plugins.saml.peers import Peer
from satosa_plugins.saml.verification import DEFAULT_CLOCK_SKEW
from satosa_plugins.site.live_peers import LivePeers
from satosa_plugins.web.reply import Reply
from satosa_plugins.web.urls import is_confidential

MAX_ANSWER_LENGTH = MAX_CIPHERTEXT_LENGTH + 8000


@dataclass(frozen=True)
class Started:
    """`request` is for the extension. Keep `state` where only this browser can present it."""

    request: dict[str, Any]
    state: str = field(repr=False)

    def page(self, language: str = "en", ordinary_url: str | None = None) -> Reply:
        """A WSGI application. Without the extension it offers `ordinary_url`."""
        return pages.start_page(self.request, language, ordinary_url)


@dataclass(frozen=True)
class HiddenUser:
    """`subject` is unique within `idp`. In the scope `member` it is new at each login."""

    idp: str
    scope: Scope
    subject: str = field(repr=False)
    attributes: dict[str, list[str]] = field(repr=False)
    authn_instant: int
    context_class: str


class RelyingParty:
    def __init__(
        self,
        endpoint: str,
        metadata: Iterable[str | Path] | LivePeers,
        secret: bytes,
        first_use: Callable[[str], bool],
        clock_skew: int = DEFAULT_CLOCK_SKEW,
    ) -> None:
        """`metadata` names files or folders. `secret` is 32 random bytes that all workers share.

        `first_use` stores a nonce for 30 minutes, and says in the same step whether it was new.
        """
        if not is_confidential(endpoint) or "#" in endpoint or not endpoint.isascii():
            raise ValueError("the endpoint must be an https URL in ASCII, with no fragment")
        if len(secret) < SECRET_BYTES:
            raise ValueError(f"the secret must have at least {SECRET_BYTES} bytes")
        self._endpoint, self._first_use, self._clock_skew = endpoint, first_use, clock_skew
        self._box = Box(Secret(secret), "hidden login state")
        self._peers = metadata if isinstance(metadata, LivePeers) else LivePeers.of_files(metadata)

    def begin(self, scope: Scope = "member") -> Started:
        if scope not in BUNDLES:
            raise ValueError(f"the scope must be one of {', '.join(BUNDLES)}")
        self._peers.keep_fresh()
        private = X25519PrivateKey.generate()
        key, nonce = (
            to_base64url(private.public_key().public_bytes_raw()),
            to_base64url(os.urandom(32)),
        )
        timestamp = int(time.time()) // TIME_STEP * TIME_STEP
        token = token_for(self._endpoint, nonce, timestamp, scope, key)
        request = {
            "endpoint": self._endpoint,
            "nonce": nonce,
            "timestamp": timestamp,
            "scope": scope,
            "key": key,
            "token": token,
            "idps": [idp.endpoints[0].location for idp in self._peers.offering(HIDDEN_LOGIN)],
        }
        kept = private.private_bytes_raw() + timestamp.to_bytes(8)
        return Started(request, self._box.seal(kept, f"{nonce} {scope} {key}"))

    def landing_page(self, language: str = "en") -> Reply:
        """For a GET of the endpoint. It posts the answer there, as the field `answer`."""
        return pages.landing_page(language)

    def finish(self, answer: str, state: str | None) -> HiddenUser:
        """Raises `satosa_plugins.errors.Refusal`, whose `cause` is safe to show."""
        return self.open(self.verified(answer), state)

    def verified(self, answer: str) -> Delivery:
        """The checks that do not depend on the browser."""
        self._peers.keep_fresh()
        if len(answer) > MAX_ANSWER_LENGTH:
            raise TooLarge.over(MAX_ANSWER_LENGTH)
        sent = Delivery.read(answer.encode(errors="replace"))
        edited = BadMessage("the answer was changed, or not signed by the IdP", peer=sent.idp)
        message = sent.signed(sent.idp, sent.ciphertext)
        signing.verify(self._idp(sent.idp).protocol_keys, sent.signature, message, edited)
        sent.require_current(self._clock_skew)
        if sent.token != token_for(
            self._endpoint, sent.nonce, sent.timestamp, sent.scope, sent.key
        ):
            raise BadMessage("the answer was made for another service", peer=sent.idp)
        return sent

    def open(self, sent: Delivery, state: str | None) -> HiddenUser:
        try:
            kept = self._box.open(state or "", f"{sent.nonce} {sent.scope} {sent.key}")
        except ValueError:
            raise StaleMessage(
                "the answer is for a login that this browser did not begin"
            ) from None
        # The answer has the browser's time. Ours bounds how long a use has to be remembered.
        if time.time() >= int.from_bytes(kept[32:]) + LIFETIME:
            raise StaleMessage("this login has expired")
        private = X25519PrivateKey.from_private_bytes(kept[:32])
        try:
            plaintext = escrow.unseal(
                from_base64url(sent.ciphertext), private, sent.context(sent.idp)
            )
        except ValueError:
            raise BadMessage("the answer cannot be decrypted", peer=sent.idp) from None
        contents, idp = Contents.read(plaintext), self._idp(sent.idp)
        if not self._first_use(sent.nonce):
            raise StaleMessage("this answer has been used already", peer=sent.idp)
        attributes = {
            name: values
            for name in BUNDLES[sent.scope]
            if (values := [v for v in contents.attributes.get(name, ()) if _may_say(idp, name, v)])
        }
        instant = min(contents.authn_instant, int(time.time()))
        return HiddenUser(
            sent.idp, sent.scope, contents.subject, attributes, instant, contents.context_class
        )

    def _idp(self, entity_id: str) -> Peer:
        for idp in self._peers.offering(HIDDEN_LOGIN):
            if idp.entity_id == entity_id:
                return idp
        raise UnknownPeer("the IdP is not in trusted metadata", peer=entity_id)


def _may_say(idp: Peer, name: str, value: str) -> bool:
    if name == AFFILIATION:
        return is_scoped_to(value, idp)
    return name != HOME_ORGANISATION or idp.owns_scope(value)
