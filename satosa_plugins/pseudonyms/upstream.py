"""Finds the upstream IDs in what an IdP sent.

An identifier that is present but wrong refuses the login: falling back to another one could
give the user a different hashedID, or someone else's.
"""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Literal, get_args
from urllib.parse import quote, unquote

from satosa_plugins.errors import Denied
from satosa_plugins.plain_data import PlainData
from satosa_plugins.saml import names
from satosa_plugins.saml.assertions import Attributes, NameID, plain
from satosa_plugins.saml.attribute_names import wire_name
from satosa_plugins.saml.peers import Peer

MAX_ID_BYTES = 1024

# The kinds that any IdP may use, since it never gives one of them to another person.
DefaultKind = Literal[
    "pairwise-id", "subject-id", "persistent-name-id", "eduPersonTargetedID", "eduPersonUniqueId"
]
DEFAULT_KINDS: tuple[DefaultKind, ...] = get_args(DefaultKind)
# One of those, a key of NAME_ID_KINDS, or the name of any attribute.
Kind = str
NAME_ID_KINDS = {
    "persistent-name-id": names.PERSISTENT,
    "email-name-id": names.EMAIL,
    "unspecified-name-id": names.UNSPECIFIED,
}
SCOPED_KINDS = ("pairwise-id", "subject-id", "eduPersonUniqueId", "eduPersonPrincipalName")
_ADDRESS_KINDS = ("email-name-id", "mail", "email", "emailAddress", "upn")
CASE_INSENSITIVE_KINDS = (*SCOPED_KINDS, *_ADDRESS_KINDS)
REASSIGNABLE_KINDS = (
    *("eduPersonPrincipalName", "unspecified-name-id", "uid", "name"),
    *_ADDRESS_KINDS,
)
ATTRIBUTE_KINDS = (*SCOPED_KINDS, "eduPersonTargetedID")
# These say nothing of what an IdP identifies its users by.
UNNAMED_KINDS = ("transient-name-id", "sealed", "sealed-scoped")

_FOLDED_KINDS = frozenset((*CASE_INSENSITIVE_KINDS, "sealed-scoped"))
_MAX_NAMES_LOGGED = 40


def stored_kind(name: str) -> Kind:
    """Kinds are stored with spaces between, and some products put spaces in a claim's name."""
    return re.sub(r"[\s%]", lambda found: quote(found[0]), name)


@lru_cache(maxsize=256)
def attribute_of(kind: Kind) -> str | None:
    return None if kind in NAME_ID_KINDS else unquote(kind)


def named_kinds(ids: Iterable["UpstreamID"]) -> set[Kind]:
    return {each.kind for each in ids}.difference(UNNAMED_KINDS)


class UpstreamID(PlainData, frozen=True):
    """`name_id` is as the IdP issued it; an attribute's name stands in for the format."""

    issuer: str
    kind: Kind
    name_id: NameID

    @property
    def canonical(self) -> bytes:
        # Folds ASCII alone: Unicode's rules would make distinct IDs collide.
        value = self.name_id.value.encode()
        return value.lower() if self.kind in _FOLDED_KINDS else value


class UpstreamLogin(PlainData, frozen=True):
    """What a verified assertion said. `audience` is our entityID towards the IdP, if known.

    `sent_names` has the names of all its attributes, also of those that are not in `attributes`.
    `idp_names` has the entityIDs of an IdP that has been renamed.
    """

    idp: Peer
    name_id: NameID | None
    attributes: Attributes
    audience: str | None = None
    sent_names: Sequence[str] = ()
    idp_names: Sequence[str] = ()

    def durable_ids(self, kinds: Sequence[Kind]) -> list[UpstreamID]:
        found = []
        for kind in kinds:
            if name_id := self._candidate(kind):
                found.append(self._checked(UpstreamID(self.idp.entity_id, kind, name_id)))
        return found

    def transient_id(self) -> UpstreamID | None:
        if self.name_id is None or self.name_id.format != names.TRANSIENT:
            return None
        return self._checked(UpstreamID(self.idp.entity_id, "transient-name-id", self.name_id))

    def what_arrived(self) -> str:
        """For the log, when no identifier can be used: formats and names, and never a value."""
        subject = names.short_format(self.name_id.format) if self.name_id else "none"
        # A name is the IdP's own text, and some put a value into it.
        values = {plain(each).lower() for found in self.attributes.values() for each in found}
        values = {each for each in values | self.identifier_values(()) if len(each) > 7}
        sent = sorted({*self.sent_names, *self.attributes})[:_MAX_NAMES_LOGGED]
        safe = [name[:200] for name in sent if not any(each in name.lower() for each in values)]
        return f"the NameID's format: {subject}; the attributes: {safe!r}"

    def identifier_values(self, kinds: Iterable[Kind]) -> set[str]:
        """Every identifier that was sent, used or not, in lower case."""
        wanted = filter(None, map(attribute_of, (*ATTRIBUTE_KINDS, *kinds)))
        values = [each for name in wanted for each in self.attributes.get(name, ())]
        if self.name_id:
            values.append(self.name_id)
        return {plain(each).lower() for each in values} - {""}

    def _candidate(self, kind: Kind) -> NameID | None:
        name = attribute_of(kind)
        if name is None:
            fits = self.name_id and self.name_id.format == NAME_ID_KINDS[kind]
            return self.name_id if fits else None
        if not (values := self.attributes.get(name)):
            return None
        # eduPersonTargetedID may come twice: nested, and in its older form of a scoped string.
        values = [each for each in values if isinstance(each, NameID)] or values
        if len(set(map(plain, values))) > 1:
            raise self._refuse(kind, "has several values")
        # The last, which is the one that is left of equal values in SATOSA's fields.
        return last if isinstance(last := values[-1], NameID) else NameID(last, wire_name(name))

    def _checked(self, upstream: UpstreamID) -> UpstreamID:
        kind, name_id = upstream.kind, upstream.name_id
        if not 0 < len(name_id.value.encode()) <= MAX_ID_BYTES or "\0" in name_id.value:
            raise self._refuse(kind, f"is empty or over {MAX_ID_BYTES} bytes")
        if kind in SCOPED_KINDS and not is_scoped_to(name_id.value, self.idp):
            remedy = (
                "" if self.idp.scopes else "it lists none: give it `scopes` in site.yaml's peers"
            )
            raise self._refuse(kind, "is not in a scope that the IdP's metadata lists", remedy)
        if kind == "transient-name-id":
            return upstream
        if name_id.format == names.TRANSIENT:
            raise self._refuse(kind, "holds a transient NameID")
        # Qualifiers are no input to the MAC, so a value from another namespace could collide.
        if name_id.name_qualifier not in (None, "", self.idp.entity_id, *self.idp_names):
            raise self._refuse(kind, "has another IdP's NameQualifier")
        if self.audience and name_id.sp_name_qualifier not in (None, "", self.audience):
            raise self._refuse(kind, "has another SP's SPNameQualifier")
        return upstream

    def _refuse(self, kind: str, problem: str, note: str = "") -> Denied:
        cause = f"the IdP's {kind} {problem}"
        return Denied(cause, "AuthnFailed", peer=self.idp.entity_id, note=note)


def readings_of_sealed(value: str, idp: Peer, kinds: Sequence[Kind]) -> list[UpstreamID]:
    """A sealed ID does not say which kind it holds, so each that it could be is a candidate."""
    readings = []
    could_be_scoped = is_scoped_to(value, idp) and any(kind in SCOPED_KINDS for kind in kinds)
    if could_be_scoped or any(kind in _ADDRESS_KINDS for kind in kinds):
        readings.append(UpstreamID(idp.entity_id, "sealed-scoped", NameID(value)))
    if any(kind not in CASE_INSENSITIVE_KINDS for kind in kinds):
        readings.append(UpstreamID(idp.entity_id, "sealed", NameID(value)))
    return readings


def is_scoped_to(value: str, idp: Peer) -> bool:
    local_part, _, scope = value.partition("@")
    return bool(local_part) and bool(scope) and "@" not in scope and idp.owns_scope(scope)
