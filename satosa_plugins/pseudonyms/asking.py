"""Which NameID format to ask an IdP for. It never depends on the service."""

from satosa_plugins.pseudonyms.upstream import NAME_ID_KINDS, Kind
from satosa_plugins.saml import names
from satosa_plugins.saml.peers import Peer, per_peer

# An IdP that supports one of these sends pairwise-id or subject-id.
_CATEGORIES_WITH_AN_ID = (names.PSEUDONYMOUS_CATEGORY, names.PERSONALIZED_CATEGORY)


@per_peer
def format_to_ask(idp: Peer, *kinds: Kind) -> str | None:
    """The operator's choice, or else a persistent NameID where metadata shows no other way."""
    if idp.name_id_format is not None:
        return idp.name_id_format or None
    # A persistent NameID would take the place of a better kind of NameID.
    best = next((NAME_ID_KINDS[kind] for kind in kinds if kind in NAME_ID_KINDS), None)
    if best != names.PERSISTENT:
        return None
    has_scopes = bool(idp.scopes) and not idp.has_only_given_scopes
    if has_scopes and idp.supported_categories.intersection(_CATEGORIES_WITH_AN_ID):
        return None
    # Asked for one, Entra replaces the persistent NameID that it is set up to send with another.
    is_silent = not (idp.name_id_formats or has_scopes or idp.is_microsoft)
    return best if best in idp.name_id_formats or is_silent else None
