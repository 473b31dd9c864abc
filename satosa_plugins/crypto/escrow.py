"""Public-key sealing (HPKE, RFC 9180): whoever writes a record cannot read it back.

Format: 0x01 | key ID[8] | HPKE output, with X25519, HKDF-SHA256 and AES-256-GCM.
"""

import hashlib
from functools import lru_cache

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hpke, serialization
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

PUBLIC_KEY = "a PEM X25519 public key"
PRIVATE_KEY = "an unencrypted PEM X25519 private key"

HEADER_BYTES = 9

_SUITE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.AES_256_GCM)


def header(key: X25519PublicKey) -> bytes:
    """What every record sealed to this key starts with."""
    return _header(key.public_bytes_raw())


@lru_cache(maxsize=16)
def _header(public_bytes: bytes) -> bytes:
    return b"\x01" + hashlib.sha256(public_bytes).digest()[:8]


def key_id(key: X25519PublicKey) -> str:
    return header(key)[1:].hex()


def seal(plaintext: bytes, key: X25519PublicKey, context: bytes) -> bytes:
    head = header(key)
    return head + _SUITE.encrypt(plaintext, key, info=head + context)


def unseal(record: bytes, key: X25519PrivateKey, context: bytes) -> bytes:
    head = header(key.public_key())
    if not record.startswith(head):
        raise ValueError("the record is sealed to another escrow key")
    try:
        return _SUITE.decrypt(record[len(head) :], key, info=head + context)
    except InvalidTag:
        raise ValueError("the record is damaged or belongs to another row") from None


def load_public_key(pem: bytes) -> X25519PublicKey:
    key = serialization.load_pem_public_key(pem)
    if not isinstance(key, X25519PublicKey):
        raise ValueError("not an X25519 public key")
    return key


def load_private_key(pem: bytes) -> X25519PrivateKey:
    key = serialization.load_pem_private_key(pem, None)
    if not isinstance(key, X25519PrivateKey):
        raise ValueError("not an X25519 private key")
    return key


def public_pem(key: X25519PrivateKey) -> bytes:
    return key.public_key().public_bytes(
        serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
    )
