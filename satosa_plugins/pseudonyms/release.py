"""The release policy: which identifiers and attributes an SP gets. No I/O."""

from collections.abc import Iterator
from dataclasses import dataclass

from satosa_plugins.errors import Denied
from satosa_plugins.pseudonyms.settings import (
    AFFILIATION,
    ANONYMOUS_BUNDLE,
    HOME_ORGANISATION,
    PseudonymSettings,
)
from satosa_plugins.pseudonyms.upstream import SCOPED_KINDS, UpstreamLogin, is_scoped_to
from satosa_plugins.saml import names
from satosa_plugins.saml.assertions import plain
from satosa_plugins.saml.attribute_names import PAIRWISE_ID, TARGETED_ID
from satosa_plugins.saml.peers import Peer

# After a forced login the SP may allow little age, so the instant is rounded more finely.
FORCED_INSTANT_STEP = 30

_AFFILIATIONS = frozenset(
    ("faculty", "student", "staff", "alum", "member", "affiliate", "employee", "library-walk-in")
)
_UNSCOPED_AFFILIATIONS = ("eduPersonAffiliation", "eduPersonPrimaryAffiliation")
# A shorter identifier turns up inside innocent values by chance.
_MIN_TELLING_LENGTH = 8


@dataclass(frozen=True)
class WantedIDs:
    """`durable_attribute` is for an SP that pairs a transient NameID with pairwise-id."""

    persistent_name_id: bool
    durable_attribute: bool


def is_anonymous(sp: Peer) -> bool:
    return names.ANONYMOUS_CATEGORY in sp.categories


def wanted_ids(sp: Peer, requested_format: str | None) -> WantedIDs:
    if requested_format not in (None, names.PERSISTENT, names.TRANSIENT):
        cause = "only persistent and transient NameIDs are issued"
        raise Denied(cause, "InvalidNameIDPolicy", blame="Requester", peer=sp.entity_id)
    if is_anonymous(sp):
        return WantedIDs(persistent_name_id=False, durable_attribute=False)
    listed = [each for each in sp.name_id_formats if each in (names.PERSISTENT, names.TRANSIENT)]
    persistent = (requested_format or [*listed, names.PERSISTENT][0]) == names.PERSISTENT
    asks_in_metadata = names.PSEUDONYMOUS_CATEGORY in sp.categories or bool(
        sp.requested_attributes & {PAIRWISE_ID, TARGETED_ID}
    )
    return WantedIDs(persistent, persistent or asks_in_metadata)


def released_attributes(
    login: UpstreamLogin, sp: Peer, settings: PseudonymSettings, own_scope: str | None
) -> dict[str, list[str]]:
    """With `own_scope`, affiliations are put under it in place of the IdP's."""
    service = settings.services.get(sp.entity_id)
    allowed = settings.release if service is None or service.release is None else service.release
    identifying = service.identifying_attributes if service else []
    if is_anonymous(sp):
        allowed, identifying = [name for name in allowed if name in ANONYMOUS_BUNDLE], []
    released = {}
    for name in (*allowed, *identifying):
        values = set(_sound_values(name, login))
        if name not in identifying:
            values = {value for value in values if not repeats_an_identifier(value, login)}
        if name == AFFILIATION and own_scope:
            values = {f"{value.partition('@')[0]}@{own_scope}" for value in values}
        if values:
            # Sorted, because the order in which an IdP sends values can mark a user.
            released[name] = sorted(values)
    return released


def repeats_an_identifier(value: str, login: UpstreamLogin) -> bool:
    folded = value.lower()
    for identifier in login.identifier_values():
        local_part = identifier.partition("@")[0]
        telling = local_part if len(local_part) >= _MIN_TELLING_LENGTH else identifier
        if identifier == folded or (len(telling) >= _MIN_TELLING_LENGTH and telling in folded):
            return True
    return False


def rounded_instant(instant: float, step: int, forced_at: int | None) -> int:
    """Never later than `instant`. `forced_at` is when the SP asked for a fresh login.

    The SP knows that time already, so using it gives nothing away.
    """
    if forced_at is None:
        return int(instant // step * step)
    rounded = int(instant // FORCED_INSTANT_STEP * FORCED_INSTANT_STEP)
    return forced_at if rounded < forced_at <= instant else rounded


def _sound_values(name: str, login: UpstreamLogin) -> Iterator[str]:
    for value in map(plain, login.attributes.get(name, ())):
        folded = value.lower()
        if name == AFFILIATION:
            if is_scoped_to(value, login.idp) and folded.partition("@")[0] in _AFFILIATIONS:
                yield folded
        elif name in _UNSCOPED_AFFILIATIONS:
            if folded in _AFFILIATIONS:
                yield folded
        elif name == HOME_ORGANISATION:
            if login.idp.owns_scope(value):
                yield folded
        elif name not in SCOPED_KINDS or is_scoped_to(value, login.idp):
            yield value
