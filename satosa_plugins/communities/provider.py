"""One site as a provider: all the parts, and what spans them."""

from pathlib import Path

from satosa_plugins.communities.exchange import Exchange
from satosa_plugins.communities.gates import Gates
from satosa_plugins.communities.issuer import Issuer
from satosa_plugins.communities.matching import Matching
from satosa_plugins.communities.settings import CommunitySettings
from satosa_plugins.communities.tokens import Charter, Definition
from satosa_plugins.communities.wallet import Wallet
from satosa_plugins.persons.people import People
from satosa_plugins.site.site import Site, load_secret
from satosa_plugins.storage.one_time import OneTimeValues


class Provider:
    def __init__(self, path: Path, people: People, site: Site) -> None:
        self.settings = settings = CommunitySettings.load(path)
        self.people = people
        database, secret = site.database, load_secret(people.converter.settings.derivation_key)
        self.exchange = exchange = Exchange(settings, site)
        self.issuer = Issuer(database, secret, exchange, settings)
        self.wallet = Wallet(database, secret, exchange)
        self.gates = Gates(database, secret, settings, self.wallet, people)
        used = OneTimeValues(database, "proof")
        self.matching = Matching(exchange, self.wallet, self.issuer, site.state_secret, used)

    def create(self, owner: str, definition: Definition) -> Charter:
        """The creator gets the first token."""
        charter = self.issuer.create(owner, definition)
        code = self.issuer.invite(owner, definition.name, "(creator)", may_bind=True)
        self.wallet.join(owner, charter, code)
        return charter

    def require_member(self, account: str | None, community: str) -> None:
        holding, grant = self.wallet.usable(account, community)
        self.issuer.require_current(holding.charter, grant.holder)

    def erase(self, account: str) -> None:
        """Calls no one, and needs no signing key: upkeep tells the other providers."""
        for holding in self.wallet.of(account):
            self.wallet.give_up(account, holding.charter.value)
        for charter in self.issuer.owned_by(account):
            self.issuer.close(account, charter.definition.name)
        self.gates.forget(account)
