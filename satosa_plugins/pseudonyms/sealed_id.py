"""The sealed ID: an upstream ID that an IdP has encrypted for the AP, for one SP to carry.

IdPs write this format in PHP and JavaScript too; docs/formats.md fixes it.
"""

import hashlib
import os
import struct
from dataclasses import dataclass, field

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from satosa_plugins.crypto.fields import from_base64url, to_base64url
from satosa_plugins.crypto.secret import Secret
from satosa_plugins.errors import Denied, UnusableSubject

MAX_ID_BYTES = 256
LIFETIME = 300

_VERSION = b"\x01"
_PLAINTEXT = struct.Struct(f">QBH{MAX_ID_BYTES}s")
_HEAD_END, _NONCE_END = 9, 21
_LENGTH = _NONCE_END + _PLAINTEXT.size + 16


@dataclass(frozen=True)
class Contents:
    upstream_id: str = field(repr=False)
    transient: bool
    expires: int


def key_id(key: Secret) -> str:
    return hashlib.sha256(key.value).digest()[:8].hex()


def seal(contents: Contents, key: Secret, sp: str) -> str:
    value = contents.upstream_id.encode()
    if not 0 < len(value) <= MAX_ID_BYTES:
        raise Denied(f"the ID to seal is empty or over {MAX_ID_BYTES} bytes", "AuthnFailed")
    head, nonce = _VERSION + bytes.fromhex(key_id(key)), os.urandom(12)
    plaintext = _PLAINTEXT.pack(contents.expires, contents.transient, len(value), value)
    ciphertext = AESGCM(key.value).encrypt(nonce, plaintext, head + sp.encode())
    return to_base64url(head + nonce + ciphertext)


class SealedID:
    def __init__(self, text: str) -> None:
        try:
            self._data = from_base64url(text)
        except ValueError:
            self._data = b""
        if len(self._data) != _LENGTH or not self._data.startswith(_VERSION):
            raise UnusableSubject("the sealed ID has the wrong length, alphabet or version")
        self.key_id = self._data[1:_HEAD_END].hex()

    def open(self, key: Secret, sp: str) -> Contents:
        """The caller checks the expiry."""
        head, nonce = self._data[:_HEAD_END], self._data[_HEAD_END:_NONCE_END]
        try:
            plaintext = AESGCM(key.value).decrypt(
                nonce, self._data[_NONCE_END:], head + sp.encode()
            )
        except InvalidTag:
            raise UnusableSubject("the sealed ID is damaged or for another SP") from None
        expires, kind, length, padded = _PLAINTEXT.unpack(plaintext)
        value = padded[:length]
        try:
            if kind > 1 or not 0 < length <= MAX_ID_BYTES or 0 in value or any(padded[length:]):
                raise ValueError
            return Contents(value.decode(), bool(kind), expires)
        except ValueError:
            raise UnusableSubject("the IdP has sealed something that is not an ID") from None
