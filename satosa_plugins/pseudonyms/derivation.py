"""The MACs behind the table store's hashedIDs.

docs/formats.md fixes them. Changing one changes every user's account at every SP.
"""

import hmac
import os

from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.hmac import HMAC

from satosa_plugins.crypto.fields import framed, from_base32, to_base32
from satosa_plugins.crypto.secret import Secret
from satosa_plugins.pseudonyms.upstream import UpstreamID

TRANSIENT_LENGTH = 56

_NONCE_BYTES = 15
_TRANSIENT_MAC_BYTES = 20


class Derivation:
    def __init__(self, secret: Secret) -> None:
        self._targeted = HMAC(secret.derive("hashedTargetedID"), SHA256())
        self._transient_key = secret.derive("hashedTransientID")

    def targeted(self, upstream: UpstreamID, audience: str) -> str:
        mac = self._targeted.copy()
        mac.update(framed("hashedTargetedID", upstream.issuer, upstream.canonical, audience))
        return to_base32(mac.finalize())

    def transient(self, upstream: UpstreamID, audience: str) -> str:
        """The nonce travels in the ID, so that it can be recomputed after its record is erased."""
        nonce = os.urandom(_NONCE_BYTES)
        return to_base32(nonce + self._transient_mac(upstream, audience, nonce))

    def made_transient(
        self, hashed_id: str, candidates: list[UpstreamID], audience: str
    ) -> UpstreamID | None:
        """The candidate that this hashedTransientID was made from."""
        data = from_base32(hashed_id)
        nonce, mac = data[:_NONCE_BYTES], data[_NONCE_BYTES:]
        return next((c for c in candidates if self._transient_mac(c, audience, nonce) == mac), None)

    def _transient_mac(self, upstream: UpstreamID, audience: str, nonce: bytes) -> bytes:
        message = framed("hashedTransientID", upstream.issuer, upstream.canonical, audience, nonce)
        return hmac.digest(self._transient_key, message, "sha256")[:_TRANSIENT_MAC_BYTES]
