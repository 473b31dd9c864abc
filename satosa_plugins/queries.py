"""Reads and writes query strings and forms as urllib does, but quickly."""

import codecs
import re
from collections.abc import Mapping
from urllib.parse import quote_plus, unquote

_IS_BASE64 = re.compile(r"[A-Za-z0-9+/=]*").fullmatch


def unescaped(value: str) -> str:
    """As `unquote`: a plus stays a plus."""
    if "%" not in value:
        return value
    if value.isascii() and "\\" not in value:
        # %2B is Python's \x2B under another name, and that is decoded in C.
        try:
            octets = codecs.unicode_escape_decode(value.replace("%", "\\x"))[0]
        except UnicodeDecodeError:
            return unquote(value)
        return octets if octets.isascii() else octets.encode("latin-1").decode(errors="replace")
    return unquote(value)


def pairs_in(query: str) -> list[tuple[str, str]]:
    """As `parse_qsl`: a field without a value is left out."""
    pairs = []
    for pair in query.replace("+", " ").split("&"):
        name, _, value = pair.partition("=")
        if value:
            pairs.append((unescaped(name), unescaped(value)))
    return pairs


def query_of(fields: Mapping[str, str]) -> str:
    """As `urlencode`."""
    return "&".join([f"{_escaped(name)}={_escaped(value)}" for name, value in fields.items()])


def _escaped(value: str) -> str:
    if _IS_BASE64(value):
        return value.replace("+", "%2B").replace("/", "%2F").replace("=", "%3D")
    return quote_plus(value)
