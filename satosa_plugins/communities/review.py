"""What `check` has to say about communities.yaml. It calls no provider."""

from collections.abc import Iterator
from pathlib import Path

from satosa_plugins.communities.issuer import OPERATOR
from satosa_plugins.communities.settings import CommunitySettings
from satosa_plugins.communities.tables import holdings
from satosa_plugins.communities.wallet import Holding
from satosa_plugins.errors import Fault
from satosa_plugins.persons.rows import Rows
from satosa_plugins.pseudonyms.settings import PseudonymSettings
from satosa_plugins.saml.names import COMMUNITY
from satosa_plugins.site.site import Site, exposed_secret, load_secret, load_signing_keys
from satosa_plugins.storage.database import Database


def review_communities(path: Path, policy: PseudonymSettings, site: Site) -> Iterator[Fault]:
    settings = CommunitySettings.load(path)
    for key in settings.keys:
        yield from exposed_secret(key)
    load_signing_keys(settings.keys, COMMUNITY)
    yield from site.unknown_peers(path, "providers", "IdP", settings.providers or ())
    yield from site.unknown_peers(path, "services", "SP", settings.services)
    database = Database(site.settings.database)
    if database.needs_migration():
        return
    rows = Rows(load_secret(policy.derivation_key), holdings, Holding)
    with database.reading() as connection:
        held = rows.where(connection, holdings.c.owner == rows.mark("owner", OPERATOR)).values()
    may_bind = {each.charter.value for each in held if each.grant and each.grant.may_bind}
    for sp, service in settings.services.items():
        if service.community and service.community not in may_bind:
            problem = "this site holds no token that may bind it, so visitors cannot enter"
            remedy = "Run `satosa-ap community join` with an invitation that may bind."
            yield Fault(str(path), f"services.{sp}.community", problem, remedy, "warning")
