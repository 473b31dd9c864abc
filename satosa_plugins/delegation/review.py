"""What `check` has to say about delegation. It calls no source."""

from collections.abc import Iterator
from pathlib import Path

from satosa_plugins.delegation.oauth import load_client_secret
from satosa_plugins.delegation.settings import DelegationSettings
from satosa_plugins.errors import ConfigError, Fault
from satosa_plugins.extras import require_installed
from satosa_plugins.pseudonyms.release import is_anonymous
from satosa_plugins.pseudonyms.settings import PseudonymSettings
from satosa_plugins.site.models import nearest
from satosa_plugins.site.site import Site, exposed_secret


def review_delegation(
    path: Path, policy: PseudonymSettings, policy_path: Path, site: Site
) -> Iterator[Fault]:
    require_installed("delegation")
    settings = DelegationSettings.load(path)
    if not settings.sources:
        yield Fault(str(path), "sources", "there is no source to link", "Add one.", "warning")
    for name, source in settings.sources.items():
        yield from exposed_secret(source.client_secret_file)
        try:
            load_client_secret(source.client_secret_file)
        except ConfigError as error:
            yield from error.faults
        if source.endpoints and not source.endpoints.revocation:
            problem = "unlinking cannot revoke the grant at this source"
            key = f"sources.{name}.endpoints.revocation"
            yield Fault(str(path), key, problem, "Set it, if the source has one.", "warning")

    vouched = [pair for each in settings.sources.values() for pair in each.attributes.items()]
    for sp, service in policy.services.items():
        peer = site.peers.find("SP", sp) if service.delegated else None
        for name in service.delegated:
            tables = [vouching.values for attribute, vouching in vouched if attribute == name]
            if not tables:
                problem, remedy = "no source vouches for it", nearest(name, dict(vouched))
            elif peer and is_anonymous(peer):
                problem, remedy = "an SP of the anonymous category never gets it", "Remove it."
            elif not all(tables) and name not in service.identifying_attributes:
                problem = "a source may send any text for it, which could mark the user"
                remedy = "List its `values` at the source, or add it to identifying_attributes."
            else:
                continue
            yield Fault(str(policy_path), f"services.{sp}.delegated.{name}", problem, remedy)
