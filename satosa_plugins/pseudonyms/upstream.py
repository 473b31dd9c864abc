"""Finds the upstream IDs in what an IdP sent.

An identifier that is present but wrong refuses the login: falling back to another one could
give the user a different hashedID, or someone else's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

from satosa_plugins.errors import Denied
from satosa_plugins.saml import names
from satosa_plugins.saml.assertions import Attributes, NameID, plain
from satosa_plugins.saml.attribute_names import wire_name
from satosa_plugins.saml.peers import Peer

MAX_ID_BYTES = 1024

Kind = Literal[
    "pairwise-id",
    "subject-id",
    "persistent-name-id",
    "eduPersonTargetedID",
    "eduPersonUniqueId",
    "eduPersonPrincipalName",
]
DEFAULT_KINDS: tuple[Kind, ...] = (
    "pairwise-id",
    "subject-id",
    "persistent-name-id",
    "eduPersonTargetedID",
    "eduPersonUniqueId",
)
# These are also the case-insensitive ones.
SCOPED_KINDS = ("pairwise-id", "subject-id", "eduPersonUniqueId", "eduPersonPrincipalName")
# The kinds that an IdP is known to identify its users by.
KNOWN_KINDS: frozenset[str] = frozenset(get_args(Kind))
ATTRIBUTE_KINDS = (*SCOPED_KINDS, "eduPersonTargetedID")


@dataclass(frozen=True)
class UpstreamID:
    """`name_id` is as the IdP issued it; an attribute's name stands in for the format."""

    issuer: str
    kind: Kind | Literal["transient-name-id", "sealed", "sealed-scoped"]
    name_id: NameID

    @property
    def canonical(self) -> bytes:
        # Folds ASCII alone: Unicode's rules would make distinct IDs collide.
        value = self.name_id.value.encode()
        return value.lower() if self.kind in (*SCOPED_KINDS, "sealed-scoped") else value


@dataclass(frozen=True)
class UpstreamLogin:
    """What a verified assertion said. `audience` is our entityID towards the IdP, if known."""

    idp: Peer
    name_id: NameID | None
    attributes: Attributes = field(repr=False)
    audience: str | None = None

    def durable_ids(self, kinds: Sequence[Kind]) -> list[UpstreamID]:
        found = [(kind, self._candidate(kind)) for kind in kinds]
        return [self._checked(UpstreamID(self.idp.entity_id, k, each)) for k, each in found if each]

    def transient_id(self) -> UpstreamID | None:
        if self.name_id is None or self.name_id.format != names.TRANSIENT:
            return None
        return self._checked(UpstreamID(self.idp.entity_id, "transient-name-id", self.name_id))

    def identifier_values(self) -> set[str]:
        """Every identifier that was sent, used or not, in lower case."""
        values = [each for kind in ATTRIBUTE_KINDS for each in self.attributes.get(kind, ())]
        if self.name_id:
            values.append(self.name_id)
        return {plain(each).lower() for each in values} - {""}

    def _candidate(self, kind: Kind) -> NameID | None:
        if kind == "persistent-name-id":
            persistent = self.name_id and self.name_id.format == names.PERSISTENT
            return self.name_id if persistent else None
        values = self.attributes.get(kind, ())
        # eduPersonTargetedID may come twice: nested, and in its older form of a scoped string.
        values = [each for each in values if isinstance(each, NameID)] or values
        if not values:
            return None
        if len(set(map(plain, values))) > 1:
            raise self._refuse(kind, "has several values")
        return values[0] if isinstance(values[0], NameID) else NameID(values[0], wire_name(kind))

    def _checked(self, upstream: UpstreamID) -> UpstreamID:
        kind, name_id = upstream.kind, upstream.name_id
        if not 0 < len(name_id.value.encode()) <= MAX_ID_BYTES or "\0" in name_id.value:
            raise self._refuse(kind, f"is empty or over {MAX_ID_BYTES} bytes")
        if kind in SCOPED_KINDS and not is_scoped_to(name_id.value, self.idp):
            raise self._refuse(kind, "is not in a scope that the IdP's metadata lists")
        if kind == "transient-name-id":
            return upstream
        if name_id.format == names.TRANSIENT:
            raise self._refuse(kind, "holds a transient NameID")
        # Qualifiers are no input to the MAC, so a value from another namespace could collide.
        if name_id.name_qualifier not in (None, "", self.idp.entity_id):
            raise self._refuse(kind, "has another IdP's NameQualifier")
        if self.audience and name_id.sp_name_qualifier not in (None, "", self.audience):
            raise self._refuse(kind, "has another SP's SPNameQualifier")
        return upstream

    def _refuse(self, kind: str, problem: str) -> Denied:
        return Denied(f"the IdP's {kind} {problem}", "AuthnFailed", peer=self.idp.entity_id)


def readings_of_sealed(value: str, idp: Peer, kinds: Sequence[Kind]) -> list[UpstreamID]:
    """A sealed ID does not say which kind it holds, so each that it could be is a candidate."""
    readings = []
    if is_scoped_to(value, idp) and any(kind in SCOPED_KINDS for kind in kinds):
        readings.append(UpstreamID(idp.entity_id, "sealed-scoped", NameID(value)))
    if any(kind not in SCOPED_KINDS for kind in kinds):
        readings.append(UpstreamID(idp.entity_id, "sealed", NameID(value)))
    return readings


def is_scoped_to(value: str, idp: Peer) -> bool:
    local_part, _, scope = value.partition("@")
    return bool(local_part) and bool(scope) and "@" not in scope and idp.owns_scope(scope)
