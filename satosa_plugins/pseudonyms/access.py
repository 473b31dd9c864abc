"""What a service demands of a login beyond admission: some IdPs only, and a second factor.

Each rule is checked twice: before the person logs in, so that they are told why in time, and
before a hashedID is issued, whichever way the login came.
"""

from satosa_plugins.errors import Denied, TurnedAway
from satosa_plugins.plain_data import changed
from satosa_plugins.pseudonyms.settings import PseudonymSettings
from satosa_plugins.saml import names
from satosa_plugins.saml.authn_request import Demands
from satosa_plugins.saml.peers import Peer


def idps_for(sp: str, settings: PseudonymSettings) -> frozenset[str] | None:
    """None if any will do. A renamed IdP is in it under all its names."""
    service = settings.services.get(sp)
    if service is None or service.idps is None:
        return None
    renamed = (settings.names_of(idp) for idp, its in settings.idps.items() if its.formerly)
    return service.idps.union(*(each for each in renamed if not service.idps.isdisjoint(each)))


def require_idp_allowed(idp: Peer, sp: str, settings: PseudonymSettings | None) -> None:
    if idp.turned_away:
        raise TurnedAway(idp.turned_away, peer=idp.entity_id)
    allowed = settings and idps_for(sp, settings)
    if allowed and idp.entity_id not in allowed:
        # The log must not hold a service and an IdP on one line.
        raise TurnedAway("this service is not open to your organisation", peer=sp)


def needs_mfa(sp: str, settings: PseudonymSettings | None) -> bool:
    service = settings.services.get(sp) if settings else None
    return bool(service and service.require_mfa)


def with_mfa_if_needed(demands: Demands, sp: str, settings: PseudonymSettings | None) -> Demands:
    if needs_mfa(sp, settings):
        return changed(demands, context_classes=[names.MFA], comparison="exact")
    return demands


def require_mfa_if_needed(context_class: str | None, sp: str, settings: PseudonymSettings) -> None:
    if needs_mfa(sp, settings) and context_class != names.MFA:
        cause = "this service requires multi-factor authentication, which this login does not show"
        raise Denied(cause, "NoAuthnContext", peer=sp)
