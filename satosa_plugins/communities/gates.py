"""Which community each service is bound to.

A bound service admits no one, local or visiting, unless its binder holds a token that may bind.
A service that an unknown name in communities.yaml resembles admits no one either.
"""

from typing import Any

from sqlalchemy import Connection

from satosa_plugins.communities.issuer import OPERATOR
from satosa_plugins.communities.misspelling import resembles
from satosa_plugins.communities.settings import CommunitySettings
from satosa_plugins.communities.tables import gates
from satosa_plugins.communities.wallet import Wallet
from satosa_plugins.crypto.secret import Secret
from satosa_plugins.errors import Denied
from satosa_plugins.persons.rows import Rows
from satosa_plugins.persons.vault import Sealable
from satosa_plugins.pseudonyms.people import People, Person
from satosa_plugins.site.site import Site
from satosa_plugins.storage.drafts import Draft

_BINDING = "binding of a service"


class Gate(Sealable):
    """`binder` is the account whose token this provider shows to visitors' providers.

    A service that has been opened again keeps its row, with an empty `community`, so that
    `version` can put the journal's entries in order.
    """

    community: str
    binder: str | None
    version: int = 0


class Gates:
    def __init__(
        self,
        site: Site,
        secret: Secret,
        settings: CommunitySettings,
        wallet: Wallet,
        people: People,
    ) -> None:
        self._site, self._database, self._services = site, site.database, settings.services
        self._wallet, self._people = wallet, people
        self._rows = Rows(secret, gates, Gate)
        self._last_seen: dict[str, Gate | None] = {}
        site.journal.handle(_BINDING, secret, self._replay)

    def of(self, sp: str) -> Gate | None:
        service = self._services.get(sp)
        if service is None:
            self._refuse_if_misspelt(sp)
            return None
        if service.community:
            return Gate(community=service.community, binder=OPERATOR)
        gate = self._rows.look_up(self._database, self._rows.mark(sp))
        self._last_seen[sp] = gate = gate if gate and gate.community else None
        return gate

    def expect(self, draft: Draft, sp: str) -> Gate | None:
        """Announces what `of` will read, and guesses its answer."""
        if (service := self._services.get(sp)) is None:
            return None
        if service.community:
            return self.of(sp)
        self._rows.expect(draft, self._rows.mark(sp))
        return self._last_seen.get(sp)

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
        account = self._people.account_of(person) if community else None
        if community and not self._wallet.usable(account, community)[1].may_bind:
            raise Denied("the community has not allowed you to bind services")
        with self._database.writing() as connection:
            self._change(connection, self._rows.mark(sp), community or "", account)

    def bound_by(self, account: str) -> dict[str, str]:
        found = {sp: self.of(sp) for sp in self._services}
        return {sp: gate.community for sp, gate in found.items() if gate and gate.binder == account}

    def pass_to_operator(self, account: str) -> None:
        """With the tokens that the bindings rest on, so that the services stay as they are."""
        for community in set(self.bound_by(account).values()):
            self._wallet.pass_to_operator(account, community)
        with self._database.writing() as connection:
            for row_id, gate in self._rows.where(connection, gates.c.id.is_not(None)).items():
                if gate.binder == account:
                    # No new version: a replayed erasure must not outrank the bindings before it.
                    gate.binder = OPERATOR
                    self._rows.update(connection, row_id, gate)

    def _refuse_if_misspelt(self, sp: str) -> None:
        peers = self._site.peers
        for written in self._services:
            # A stock frontend's clients are in no metadata, and may well have similar names.
            if resembles(written, sp) and not peers.find("SP", written) and peers.find("SP", sp):
                cause = "this service is closed until the operator corrects communities.yaml"
                raise Denied(cause, peer=sp, note=f"no SP is named {written}")

    def _change(
        self, connection: Connection, row_id: str, community: str, binder: str | None
    ) -> None:
        old = self._rows.get(connection, row_id)
        version = old.version + 1 if old else 1
        self._put(connection, row_id, Gate(community=community, binder=binder, version=version))
        # The binder is left out, since the journal outlasts an erasure.
        entry = {"row": row_id, "community": community, "version": version}
        self._site.journal.note(connection, _BINDING, entry)

    def _replay(self, connection: Connection, entry: dict[str, Any]) -> None:
        old = self._rows.get(connection, entry["row"])
        if old is None or old.version < entry["version"]:
            gate = Gate(community=entry["community"], binder=OPERATOR, version=entry["version"])
            self._put(connection, entry["row"], gate)

    def _put(self, connection: Connection, row_id: str, gate: Gate) -> None:
        self._rows.delete(connection, row_id)
        self._rows.add(connection, row_id, gate)
