"""Which community each service is bound to. A service stays closed if its binder is gone."""

from satosa_plugins.communities.issuer import OPERATOR
from satosa_plugins.communities.settings import CommunitySettings
from satosa_plugins.communities.tables import gates
from satosa_plugins.communities.wallet import Wallet
from satosa_plugins.crypto.secret import Secret
from satosa_plugins.errors import Denied
from satosa_plugins.persons.people import People, Person
from satosa_plugins.persons.rows import Rows
from satosa_plugins.persons.vault import Sealable
from satosa_plugins.storage.database import Database


class Gate(Sealable):
    """`binder` is the account whose token this provider shows to visitors' providers."""

    community: str
    binder: str | None


class Gates:
    def __init__(
        self,
        database: Database,
        secret: Secret,
        settings: CommunitySettings,
        wallet: Wallet,
        people: People,
    ) -> None:
        self._database, self._services = database, settings.services
        self._wallet, self._people = wallet, people
        self._rows = Rows(secret, gates, Gate)

    def of(self, sp: str) -> Gate | None:
        service = self._services.get(sp)
        if service is None:
            return None
        if service.community:
            return Gate(community=service.community, binder=OPERATOR)
        with self._database.reading() as connection:
            return self._rows.get(connection, self._rows.mark(sp))

    def managed_by(self, person: Person) -> list[str]:
        return [
            sp
            for sp, service in self._services.items()
            if service.managers and self._people.known_at(person, sp) in service.managers
        ]

    def bind(self, person: Person, sp: str, community: str | None) -> None:
        """With no community, the service is open to all again."""
        if sp not in self.managed_by(person):
            raise Denied("you are not a manager of this service")
        account = self._people.account_of(person)
        if community and not self._wallet.usable(account, community)[1].may_bind:
            raise Denied("the community has not allowed you to bind services")
        with self._database.writing() as connection:
            self._rows.delete(connection, self._rows.mark(sp))
            if community:
                gate = Gate(community=community, binder=account)
                self._rows.add(connection, self._rows.mark(sp), gate)

    def bound_by(self, account: str) -> dict[str, str]:
        found = {sp: self.of(sp) for sp in self._services}
        return {sp: gate.community for sp, gate in found.items() if gate and gate.binder == account}

    def forget(self, account: str) -> None:
        with self._database.writing() as connection:
            for row_id, gate in self._rows.where(connection, gates.c.id.is_not(None)).items():
                if gate.binder == account:
                    gate.binder = None
                    self._rows.update(connection, row_id, gate)
