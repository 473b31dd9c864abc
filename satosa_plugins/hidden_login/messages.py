"""What the service, the extension and the IdP send one another. No I/O.

extension/protocol.js computes the same token, and holds the same scopes and times.
"""

import hashlib
import time
from typing import Annotated, Literal

from pydantic import Field

from satosa_plugins.crypto.fields import framed, to_base64url
from satosa_plugins.errors import StaleMessage
from satosa_plugins.pseudonyms.settings import ANONYMOUS_BUNDLE
from satosa_plugins.web.messages import Bytes32, Message, Signature

# A rare scope or an exact time would tell the IdP which service it is.
Scope = Literal["member", "returning", "named"]
NAMING_ATTRIBUTES = ("displayName", "mail")
BUNDLES: dict[Scope, tuple[str, ...]] = {
    "member": ANONYMOUS_BUNDLE,
    "returning": ANONYMOUS_BUNDLE,
    "named": (*ANONYMOUS_BUNDLE, *NAMING_ATTRIBUTES),
}
TIME_STEP = 300
# From the timestamp, which is up to one step old at the start.
LIFETIME = 1200

MAX_CIPHERTEXT_LENGTH = 16_000


def token_for(endpoint: str, nonce: str, timestamp: int, scope: str, key: str) -> str:
    fields = framed("hidden login token 1", endpoint, nonce, str(timestamp), scope, key)
    return to_base64url(hashlib.sha256(fields).digest())


class Request(Message):
    """All that the IdP is told."""

    token: Bytes32
    timestamp: int = Field(ge=0, lt=2**40, multiple_of=TIME_STEP)
    scope: Scope
    key: Bytes32

    def require_current(self, clock_skew: int) -> None:
        if not self.timestamp - clock_skew <= time.time() < self.timestamp + LIFETIME:
            raise StaleMessage("this login has expired")

    def context(self, idp: str) -> bytes:
        """Binds the ciphertext to the request and its sender."""
        return framed("hidden login contents 1", self.token, idp)

    def signed(self, idp: str, ciphertext: str) -> bytes:
        fields = self.token, str(self.timestamp), self.scope, self.key, idp, ciphertext
        return framed("hidden login answer 1", *fields)


class Answer(Request):
    idp: str = Field(max_length=1024)
    ciphertext: str = Field(max_length=MAX_CIPHERTEXT_LENGTH, pattern=r"^[\w-]+$")
    signature: Signature


class Delivery(Answer):
    """The extension adds the nonce, which the IdP never sees."""

    nonce: Bytes32


_Value = Annotated[
    str, Field(min_length=1, max_length=1024, pattern=r"^[^\x00-\x1f\ufffe\uffff]*$")
]


class Contents(Message):
    """What the ciphertext holds."""

    subject: _Value
    attributes: dict[str, list[_Value]]
    authn_instant: int = Field(ge=0, lt=2**40)
    context_class: _Value
