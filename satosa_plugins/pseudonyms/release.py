"""The release policy: which identifiers and attributes an SP gets. No I/O."""

import re
from collections.abc import Iterable, Mapping, Sequence

from satosa_plugins.errors import Denied
from satosa_plugins.plain_data import PlainData
from satosa_plugins.pseudonyms.settings import (
    AFFILIATION,
    ANONYMOUS_BUNDLE,
    ASSURANCE,
    HOME_ORGANISATION,
    Need,
    PseudonymSettings,
)
from satosa_plugins.pseudonyms.shapes import HASHED_ID_PATTERN
from satosa_plugins.pseudonyms.upstream import SCOPED_KINDS, UpstreamLogin, is_scoped_to
from satosa_plugins.pseudonyms.vocabulary import AFFILIATIONS, ASSURANCE_URIS
from satosa_plugins.saml import names
from satosa_plugins.saml.assertions import plain
from satosa_plugins.saml.attribute_names import PAIRWISE_ID, TARGETED_ID
from satosa_plugins.saml.peers import Peer, per_peer

# After a forced login the SP may allow little age, so the instant is rounded more finely.
FORCED_INSTANT_STEP = 30
ISSUED_FORMATS = (names.PERSISTENT, names.TRANSIENT)

_UNSCOPED_AFFILIATIONS = ("eduPersonAffiliation", "eduPersonPrimaryAffiliation")
# A shorter identifier turns up inside innocent values by chance.
_MIN_TELLING_LENGTH = 8
_MAX_IDENTIFIERS = 32


class WantedIDs(PlainData, frozen=True):
    """`durable_attribute` is for an SP that pairs a transient NameID with pairwise-id."""

    persistent_name_id: bool
    durable_attribute: bool


def is_anonymous(sp: Peer) -> bool:
    return names.ANONYMOUS_CATEGORY in sp.categories


def wanted_ids(sp: Peer, requested_format: str | None) -> WantedIDs:
    if requested_format not in ISSUED_FORMATS and sp.name_id_format in ISSUED_FORMATS:
        requested_format = sp.name_id_format
    if requested_format and requested_format not in ISSUED_FORMATS:
        cause = "only persistent and transient NameIDs are issued"
        note = (
            f"samlp:NameIDPolicy asks for {names.short_format(requested_format)}; to answer with"
            " a hashedID all the same, give the SP a `name_id_format` in site.yaml's peers"
        )
        raise Denied(cause, "InvalidNameIDPolicy", blame="Requester", peer=sp.entity_id, note=note)
    return _wanted_ids(sp, requested_format)


@per_peer
def _wanted_ids(sp: Peer, requested_format: str | None) -> WantedIDs:
    if is_anonymous(sp):
        return WantedIDs(persistent_name_id=False, durable_attribute=False)
    listed = [each for each in sp.name_id_formats if each in ISSUED_FORMATS]
    persistent = (requested_format or [*listed, names.PERSISTENT][0]) == names.PERSISTENT
    asks_in_metadata = names.PSEUDONYMOUS_CATEGORY in sp.categories or bool(
        sp.requested_attributes & {PAIRWISE_ID, TARGETED_ID}
    )
    return WantedIDs(persistent, persistent or asks_in_metadata)


def refuse_unreachable_subject(subject: str | None, sp: Peer, wanted: WantedIDs) -> None:
    """A request may name the user, but only by a hashedID that a login can give again."""
    if subject and not (wanted.persistent_name_id and re.fullmatch(HASHED_ID_PATTERN, subject)):
        cause = "saml:Subject in the request is not a persistent hashedID, so no login can match it"
        raise Denied(cause, "UnknownPrincipal", blame="Requester", peer=sp.entity_id)


def allowed_attributes(sp: Peer, settings: PseudonymSettings) -> tuple[list[str], list[str]]:
    """Those of the IdP's attributes that may pass: the shared ones, and the identifying ones."""
    service = settings.services.get(sp.entity_id)
    allowed = settings.release if service is None or service.release is None else service.release
    if is_anonymous(sp):
        return [name for name in allowed if name in ANONYMOUS_BUNDLE], []
    return allowed, service.identifying_attributes if service else []


def released_attributes(
    login: UpstreamLogin, sp: Peer, settings: PseudonymSettings, own_scope: str | None
) -> dict[str, list[str]]:
    """With `own_scope`, affiliations are put under it in place of the IdP's."""
    allowed, identifying = allowed_attributes(sp, settings)
    released, delegated = {}, delegated_need(sp, settings)
    for name in (*allowed, *identifying):
        # An IdP must not be able to say what the service takes for a source's word.
        if name in delegated or name not in login.attributes:
            continue
        sound = _sound_values(name, login, settings, free_text=name in identifying)
        values = set(not_forged(sound))
        if name == AFFILIATION and own_scope:
            values = {f"{value.partition('@')[0]}@{own_scope}" for value in values}
        if values:
            # Sorted, because the order in which an IdP sends values can mark a user.
            released[name] = sorted(values)
    return released


def delegated_need(sp: Peer, settings: PseudonymSettings) -> Mapping[str, Need]:
    service = settings.services.get(sp.entity_id)
    return service.delegated if service else {}


def may_receive_delegated(
    sp: Peer, name: str, settings: PseudonymSettings, *, free_text: bool
) -> bool:
    if name not in delegated_need(sp, settings) or is_anonymous(sp):
        return False
    return not free_text or name in settings.services[sp.entity_id].identifying_attributes


def not_forged(values: Iterable[str]) -> Iterable[str]:
    """Without those that claim to be the AP's own, such as a community's."""
    return (value for value in values if names.OWN_URN not in value.casefold())


def released_context(
    stated: str | None, requested: Sequence[str], settings: PseudonymSettings
) -> str:
    if stated and (stated in requested or settings.knows_assurance(stated)):
        return stated
    return names.UNSPECIFIED_CONTEXT


def refuse_telling_contexts(classes: Sequence[str], sp: Peer) -> None:
    """The classes go to the IdP as they are."""
    if not classes:
        return
    host = re.sub(r"^https?://([^/:]+).*", r"\1", sp.entity_id.lower())
    if any(host in each.lower() for each in classes if each not in ASSURANCE_URIS):
        cause = "the requested authentication context would name the SP to the IdP"
        raise Denied(cause, "NoAuthnContext", blame="Requester", peer=sp.entity_id)


def rounded_instant(instant: float, step: int, forced_at: int | None) -> int:
    """Never later than `instant`. `forced_at` is when the SP asked for a fresh login.

    The SP knows that time already, so using it gives nothing away.
    """
    if forced_at is None:
        return int(instant // step * step)
    rounded = int(instant // FORCED_INSTANT_STEP * FORCED_INSTANT_STEP)
    return forced_at if rounded < forced_at <= instant else rounded


def _sound_values(
    name: str, login: UpstreamLogin, settings: PseudonymSettings, *, free_text: bool
) -> Iterable[str]:
    values = [*map(plain, login.attributes[name])]
    folded = map(str.lower, values)
    if name == AFFILIATION:
        idp = login.idp
        return [v for v in folded if v.partition("@")[0] in AFFILIATIONS and is_scoped_to(v, idp)]
    if name in _UNSCOPED_AFFILIATIONS:
        return AFFILIATIONS.intersection(folded)
    if name == HOME_ORGANISATION:
        return filter(login.idp.owns_scope, folded)
    if name == ASSURANCE:
        return filter(settings.knows_assurance, values)
    if name in SCOPED_KINDS:
        return (each for each in values if is_scoped_to(each, login.idp))
    if free_text:
        return values
    identifiers = login.identifier_values(settings.kinds_for(login.idp.entity_id))
    telling = sorted(map(_telling_part, identifiers))[:_MAX_IDENTIFIERS]
    return (each for each in values if not any(part in each.lower() for part in telling if part))


def _telling_part(identifier: str) -> str:
    parts = (identifier.partition("@")[0], identifier)
    return next((part for part in parts if len(part) >= _MIN_TELLING_LENGTH), "")
