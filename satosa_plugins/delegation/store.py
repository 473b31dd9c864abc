"""Links, consents and tokens to revoke, as they are kept."""

import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager

from pydantic import Field
from sqlalchemy import Connection

from satosa_plugins.clock import DAY, today
from satosa_plugins.crypto.secret import Secret
from satosa_plugins.delegation import tables
from satosa_plugins.delegation.claims import Claims
from satosa_plugins.delegation.oauth import Tokens
from satosa_plugins.persons.rows import Rows
from satosa_plugins.persons.vault import Sealable
from satosa_plugins.storage.database import Database

RETRY_REVOKING = 900


class Link(Sealable):
    """`tokens` is None once the source has ended it. `verified` is when it was last asked."""

    subject: str
    tokens: Tokens | None
    claims: Claims
    verified: float
    paused_until: float = 0


class Consents(Sealable):
    """One person's. `decisions` is by service, then issuer, then attribute."""

    account: str
    used_day: int
    issuers: list[str] = Field(default_factory=list)
    decisions: dict[str, dict[str, dict[str, bool]]] = Field(default_factory=dict)

    def decision(self, sp: str, issuer: str, attribute: str) -> bool | None:
        return self.decisions.get(sp, {}).get(issuer, {}).get(attribute)

    def forget(self, issuer: str) -> None:
        self.issuers = [each for each in self.issuers if each != issuer]
        for by_issuer in self.decisions.values():
            by_issuer.pop(issuer, None)
        self.decisions = {sp: by_issuer for sp, by_issuer in self.decisions.items() if by_issuer}


class Revocation(Sealable):
    issuer: str
    tokens: Tokens
    since_day: int


class Store:
    def __init__(self, database: Database, secret: Secret, upkeep_days: int) -> None:
        self.database, self._upkeep_days = database, upkeep_days
        self.links = Rows(secret, tables.links, Link)
        self.consents = Rows(secret, tables.consents, Consents)
        self.revocations = Rows(secret, tables.revocations, Revocation)

    def link_id(self, account: str, issuer: str) -> str:
        return self.links.mark("person", account, issuer)

    def link(self, account: str, issuer: str) -> Link | None:
        with self.database.reading() as connection:
            return self.links.get(connection, self.link_id(account, issuer))

    def consents_of(self, account: str) -> Consents:
        with self.database.reading() as connection:
            found = self.consents.get(connection, self.consents.mark(account))
        return found or Consents(account=account, used_day=today())

    @contextmanager
    def changing(self, account: str) -> Iterator[tuple[Connection, Consents]]:
        """Someone with no link left has no row."""
        row_id = self.consents.mark(account)
        with self.database.writing() as connection:
            found = self.consents.get(connection, row_id)
            consents = found or Consents(account=account, used_day=today())
            yield connection, consents
            consents.used_day = today()
            if not consents.issuers:
                self.consents.delete(connection, row_id)
            elif found:
                self.consents.update(connection, row_id, consents)
            else:
                due = int(time.time()) + 3600 + secrets.randbelow(self._upkeep_days * DAY - 3600)
                self.consents.add(connection, row_id, consents, due=due)
        self.database.forget_write_order()

    def put_link(self, account: str, issuer: str, link: Link) -> None:
        row_id, columns = self.link_id(account, issuer), tables.links.c
        subject = self.links.mark("subject", issuer, link.subject)
        with self.changing(account) as (connection, consents):
            earlier = self.links.get(connection, row_id)
            if earlier is None or earlier.subject != link.subject:
                consents.forget(issuer)
                consents.issuers.append(issuer)
                self.to_be_revoked(connection, issuer, earlier.tokens if earlier else None)
            # Older tokens of the same subject are only dropped: the grant may be the same one.
            replaced = (columns.id == row_id) | (columns.subject == subject)
            connection.execute(tables.links.delete().where(replaced))
            self.links.add(connection, row_id, link, subject=subject, lease=0)

    def remove_link(self, account: str, issuer: str) -> str | None:
        """Returns the row of `revocations` that is left to do, if any."""
        row_id = self.link_id(account, issuer)
        with self.changing(account) as (connection, consents):
            link = self.links.get(connection, row_id)
            consents.forget(issuer)
            self.links.delete(connection, row_id)
            return self.to_be_revoked(connection, issuer, link.tokens if link else None)

    def to_be_revoked(
        self, connection: Connection, issuer: str, tokens: Tokens | None
    ) -> str | None:
        if tokens is None:
            return None
        row_id = secrets.token_hex(16)
        revocation = Revocation(issuer=issuer, tokens=tokens, since_day=today())
        self.revocations.add(connection, row_id, revocation, due=int(time.time()))
        return row_id
