"""Ed25519, for the messages of our own protocols."""

from collections.abc import Iterable

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from satosa_plugins.crypto.fields import from_base64url, to_base64url
from satosa_plugins.crypto.secret import Secret


class SigningKey:
    """Keys and signatures are text, in base64url."""

    def __init__(self, secret: Secret, purpose: str) -> None:
        self._private = Ed25519PrivateKey.from_private_bytes(secret.derive(purpose))
        self.public = to_base64url(self._private.public_key().public_bytes_raw())

    def sign(self, message: bytes) -> str:
        return to_base64url(self._private.sign(message))


def verify(keys: Iterable[str], signature: str, message: bytes, refusal: Exception) -> None:
    """Raises `refusal` unless one of the keys made the signature."""
    for key in keys:
        try:
            public = Ed25519PublicKey.from_public_bytes(from_base64url(key))
            public.verify(from_base64url(signature), message)
        except (InvalidSignature, ValueError):
            continue
        return
    raise refusal
