"""Symmetric secrets, and authenticated encryption under them."""

import base64
import os
from dataclasses import dataclass, field
from typing import Self

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.ciphers.aead import AESGCMSIV
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from satosa_plugins.crypto.fields import framed, from_base64url, to_base64url

SECRET_BYTES = 32


@dataclass(frozen=True)
class Secret:
    value: bytes = field(repr=False)

    @classmethod
    def generate(cls) -> Self:
        return cls(os.urandom(SECRET_BYTES))

    @classmethod
    def from_base64(cls, text: str | bytes) -> Self:
        try:
            value = base64.b64decode(text.strip(), validate=True)
        except ValueError:
            value = b""
        if len(value) != SECRET_BYTES:
            raise ValueError(f"not {SECRET_BYTES} bytes in base64")
        return cls(value)

    def to_base64(self) -> str:
        return base64.b64encode(self.value).decode()

    def derive(self, purpose: str, length: int = 32) -> bytes:
        """A key for one purpose."""
        return HKDF(hashes.SHA256(), length, None, framed("satosa-ap key", purpose)).derive(
            self.value
        )

    def fingerprint(self) -> str:
        return self.derive("fingerprint", 16).hex()


class Box:
    """Encrypts values that we hand out and expect back unchanged, such as cookies.

    Anyone can make us seal a value, so the mode is one that survives a repeated random nonce.
    """

    _VERSION = b"\x01"
    _NONCE_END = 13

    def __init__(self, secret: Secret, purpose: str) -> None:
        self._cipher = AESGCMSIV(secret.derive(purpose))

    def seal(self, plaintext: bytes, context: str) -> str:
        nonce = os.urandom(12)
        sealed = self._cipher.encrypt(nonce, plaintext, self._VERSION + context.encode())
        return to_base64url(self._VERSION + nonce + sealed)

    def open(self, token: str, context: str) -> bytes:
        """Raises ValueError unless this box sealed the token for the same context."""
        data = from_base64url(token)
        nonce, sealed = data[1 : self._NONCE_END], data[self._NONCE_END :]
        try:
            return self._cipher.decrypt(nonce, sealed, data[:1] + context.encode())
        except InvalidTag:
            raise ValueError("the value was changed or sealed under another key") from None
