"""What the plugins that issue hashedIDs have in common."""

from pathlib import Path

from satosa_plugins.bridge.attributes import AttributeMap
from satosa_plugins.errors import ConfigError
from satosa_plugins.pseudonyms.converter import Converter
from satosa_plugins.pseudonyms.release import released_context, rounded_instant
from satosa_plugins.pseudonyms.settings import PseudonymSettings
from satosa_plugins.saml.authn_request import AuthnRequest
from satosa_plugins.site.site import Site


def converter_for_issuing(pseudonyms: Path, site: Site, mapping: AttributeMap) -> Converter:
    """Refuses an attribute map or settings that would change anyone's hashedID."""
    converter = Converter(pseudonyms, site, site.database)
    if faults := list(mapping.faults(converter.settings)):
        raise ConfigError(*faults)
    converter.pins.enforce()
    return converter


def released_authentication(
    instant: float,
    context_class: str | None,
    request: AuthnRequest | None,
    policy: PseudonymSettings,
) -> tuple[int, str]:
    """When and how the service is told that the person logged in."""
    forced_at = request.issued_at if request and request.demands.force_authn else None
    requested = request.demands.context_classes if request else []
    return (
        rounded_instant(instant, policy.authn_instant_step, forced_at),
        released_context(context_class, requested, policy),
    )
