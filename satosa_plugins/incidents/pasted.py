"""hashedIDs and case references, as people paste them."""

import re
import secrets
import unicodedata

from satosa_plugins.crypto.fields import to_base32

_HASHED_ID = re.compile(r"[a-z2-7]{52}|[a-z2-7]{56}|[a-z2-7]{127}|[a-z2-7]{256}")
# Even a part of one finds the rest in a leaked log.
_INSIDE_TEXT = re.compile(r"[a-z2-7]{32,}", re.IGNORECASE)
_INVISIBLE = re.compile(r"[\s\u00ad\u200b-\u200f\u2060\ufeff]")


def _tidied(text: str) -> str:
    return _INVISIBLE.sub("", unicodedata.normalize("NFKC", text)).strip("\"'<>\u201c\u201d.,;")


def hashed_id_in(text: str) -> str | None:
    """Takes either case, a scope, and Shibboleth's `idp!sp!value`."""
    value = _tidied(text).rpartition("!")[2].partition("@")[0].lower()
    return value if _HASHED_ID.fullmatch(value) else None


def without_hashed_ids(text: str) -> str:
    """An officer may also work for the user's IdP, which must not see the hashedID."""
    return _INSIDE_TEXT.sub("[hashedID]", text)


def new_reference() -> str:
    return reference_in(to_base32(secrets.token_bytes(13))[:20])


def reference_in(text: str) -> str:
    """Empty if the text is no reference, so that it is safe to log."""
    letters = _tidied(text[:100]).replace("-", "").upper()
    if not re.fullmatch(r"[A-Z2-7]{20}", letters):
        return ""
    return "-".join(letters[start : start + 5] for start in range(0, 20, 5))
