"""hashedIDs and case references, as people paste them."""

import re
import secrets
import unicodedata
from collections.abc import Iterable

from satosa_plugins.crypto.fields import to_base32
from satosa_plugins.pseudonyms.shapes import HASHED_ID_PATTERN

_HASHED_ID = re.compile(HASHED_ID_PATTERN)
# Even a part of one finds the rest in a leaked log.
ID_LIKE = re.compile(r"[a-z2-7]{32,}", re.IGNORECASE)
_INVISIBLE = re.compile(r"[\s\u00ad\u200b-\u200f\u2060\ufeff]")


def _tidied(text: str) -> str:
    return _INVISIBLE.sub("", unicodedata.normalize("NFKC", text)).strip("\"'<>\u201c\u201d.,;")


def hashed_id_in(text: str) -> str | None:
    """Takes either case, a scope, and Shibboleth's `idp!sp!value`."""
    if sum(bool(_HASHED_ID.fullmatch(run.lower())) for run in ID_LIKE.findall(text)) > 1:
        return None
    value = _tidied(text).rpartition("!")[2].partition("@")[0].lower()
    return value if _HASHED_ID.fullmatch(value) else None


def without_hashed_ids(text: str, reported: Iterable[str]) -> str:
    """An officer may also work for the user's IdP, which must not see the hashedID."""
    for hashed_id in reported:
        # Also where a line was wrapped inside it.
        if hashed_id in "".join(text.lower().split()):
            text = re.sub(r"\s*".join(hashed_id), "[hashedID]", text, flags=re.IGNORECASE)
    return ID_LIKE.sub("[hashedID]", text)


def new_reference() -> str:
    return reference_in(to_base32(secrets.token_bytes(13))[:20])


def reference_in(text: str) -> str:
    """Empty if the text is no reference, so that it is safe to log."""
    letters = _tidied(text[:100]).replace("-", "").upper()
    if not re.fullmatch(r"[A-Z2-7]{20}", letters):
        return ""
    return "-".join(letters[start : start + 5] for start in range(0, 20, 5))
