"""Unambiguous byte encodings of several fields."""

import base64
import binascii

_TO_URL_SAFE, _FROM_URL_SAFE = bytes.maketrans(b"+/", b"-_"), bytes.maketrans(b"-_", b"+/")
_BASE32 = "abcdefghijklmnopqrstuvwxyz234567"


def framed(label: str, *fields: str | bytes) -> bytes:
    """Length-prefix the fields under a label that names their purpose."""
    parts: list[bytes] = []
    for field in (label, *fields):
        part = field.encode() if isinstance(field, str) else field
        parts += len(part).to_bytes(4), part
    return b"".join(parts)


def to_base64(data: bytes) -> str:
    return binascii.b2a_base64(data, newline=False).decode()


def to_base64url(data: bytes) -> str:
    return binascii.b2a_base64(data).translate(_TO_URL_SAFE).rstrip(b"=\n").decode()


def from_base64url(text: str) -> bytes:
    """Decode the one unpadded spelling of a value; raises ValueError for anything else."""
    data = binascii.a2b_base64(text.encode("ascii").translate(_FROM_URL_SAFE) + b"==")
    if to_base64url(data) != text:
        raise ValueError("not canonical base64url")
    return data


def to_base32(data: bytes) -> str:
    """In lower case, without padding. For short values, on which it is quicker than `base64`."""
    padding = -8 * len(data) % 5
    number, text = int.from_bytes(data) << padding, ""
    for shift in range(8 * len(data) + padding - 5, -1, -5):
        text += _BASE32[number >> shift & 31]
    return text


def from_base32(text: str) -> bytes:
    """Decode the one unpadded lowercase spelling of a value; raises ValueError otherwise."""
    data = base64.b32decode(text.upper() + "=" * (-len(text) % 8))
    if base64.b32encode(data).rstrip(b"=").decode().lower() != text:
        raise ValueError("not canonical base32")
    return data
