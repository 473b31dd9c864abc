"""Links, consents and tokens to revoke, as they are kept.

Whatever ends a link or an approval is journaled, by marks alone, so that no restore revives it.
"""

import secrets
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from pydantic import Field
from sqlalchemy import Connection, true

from satosa_plugins.clock import DAY, today
from satosa_plugins.crypto.secret import Secret
from satosa_plugins.delegation import tables
from satosa_plugins.delegation.claims import Claims
from satosa_plugins.delegation.oauth import Tokens
from satosa_plugins.persons.rows import Rows
from satosa_plugins.persons.vault import Sealable
from satosa_plugins.storage.database import Database
from satosa_plugins.storage.drafts import Draft
from satosa_plugins.storage.journal import Journal

RETRY_REVOKING = 900

_UNLINKING, _WITHDRAWAL = "unlinking of a source", "withdrawal of consent"


class Link(Sealable):
    """`tokens` is None once the source has ended it. `verified` is when it was last asked."""

    subject: str
    tokens: Tokens | None
    claims: Claims
    verified: float
    # No longer used, but stored rows have it.
    paused_until: float = 0
    # Tells this link from a later one in the same row.
    serial: str = ""

    def is_verified_since(self, instant: float) -> bool:
        return instant <= self.verified <= time.time()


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
        self.prune()

    def prune(self) -> None:
        kept = {
            sp: {issuer: by_name for issuer, by_name in by_issuer.items() if by_name}
            for sp, by_issuer in self.decisions.items()
        }
        self.decisions = {sp: by_issuer for sp, by_issuer in kept.items() if by_issuer}


class Revocation(Sealable):
    issuer: str
    tokens: Tokens
    since_day: int
    # The `subject` and `id` columns of the link that it was.
    subject: str = ""
    link: str = ""


class Store:
    def __init__(
        self, database: Database, secret: Secret, upkeep_days: int, journal: Journal
    ) -> None:
        self.database, self._upkeep_days = database, upkeep_days
        self.links = Rows(secret, tables.links, Link)
        self.consents = Rows(secret, tables.consents, Consents)
        self.revocations = Rows(secret, tables.revocations, Revocation)
        self._journal = journal
        journal.handle(_UNLINKING, secret, self._unlink_again)
        journal.handle(_WITHDRAWAL, secret, self._withdraw_again)

    def link_id(self, account: str, issuer: str) -> str:
        return self.links.mark("person", account, issuer)

    def link(self, account: str, issuer: str) -> Link | None:
        return self.links.look_up(self.database, self.link_id(account, issuer))

    def consents_of(self, account: str) -> Consents:
        found = self.consents.look_up(self.database, self.consents.mark(account))
        return found or Consents(account=account, used_day=today())

    def expect(self, draft: Draft, account: str, issuers: Iterable[str]) -> None:
        """Announces `consents_of`, and `link` for each issuer."""
        self.consents.expect(draft, self.consents.mark(account))
        for issuer in issuers:
            self.links.expect(draft, self.link_id(account, issuer))

    @contextmanager
    def changing(
        self, account: str, *, links_too: bool = False
    ) -> Iterator[tuple[Connection, Consents]]:
        """Someone with no link left has no row. Changing `links_too` needs the wide lock."""
        row_id = self.consents.mark(account)
        with self.database.writing(subject=None if links_too else row_id) as connection:
            found = self.consents.get(connection, row_id)
            consents = found or Consents(account=account, used_day=today())
            approved = self._approvals(consents)
            yield connection, consents
            if ended := sorted(approved.keys() - self._approvals(consents).keys()):
                self._journal.note(connection, _WITHDRAWAL, {"person": row_id, "ended": ended})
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
        with self.changing(account, links_too=True) as (connection, consents):
            earlier = self.links.get(connection, row_id)
            if earlier and earlier.subject == link.subject:
                serial = earlier.serial
            else:
                serial = secrets.token_hex(8)
                consents.forget(issuer)
                consents.issuers.append(issuer)
                self.to_be_revoked(connection, issuer, row_id, earlier)
            # Older tokens of the same subject are only dropped: the grant may be the same one.
            replaced = (columns.id == row_id) | (columns.subject == subject)
            for old_id, old in self.links.where(connection, replaced).items():
                if (old_id, old.serial) != (row_id, serial):
                    self._journal.note(
                        connection, _UNLINKING, {"link": old_id, "serial": old.serial}
                    )
            connection.execute(tables.links.delete().where(replaced))
            link = link.model_copy(update={"serial": serial})
            self.links.add(connection, row_id, link, subject=subject, lease=0)

    def remove_link(self, account: str, issuer: str) -> str | None:
        """Returns the row of `revocations` that is left to do, if any."""
        row_id = self.link_id(account, issuer)
        with self.changing(account, links_too=True) as (connection, consents):
            link = self.links.get(connection, row_id)
            if issuer in consents.issuers:
                ended = {"link": row_id, "person": self.consents.mark(account)}
                self._journal.note(connection, _UNLINKING, ended | {"serial": link and link.serial})
            consents.forget(issuer)
            self.links.delete(connection, row_id)
            return self.to_be_revoked(connection, issuer, row_id, link)

    def to_be_revoked(
        self, connection: Connection, issuer: str, link_id: str, link: Link | None
    ) -> str | None:
        if link is None or link.tokens is None:
            return None
        row_id, subject = secrets.token_hex(16), self.links.mark("subject", issuer, link.subject)
        revocation = Revocation(
            issuer=issuer, tokens=link.tokens, since_day=today(), subject=subject, link=link_id
        )
        self.revocations.add(connection, row_id, revocation, due=int(time.time()))
        return row_id

    def is_in_use(self, connection: Connection, subject: str) -> bool:
        found = self.links.where(connection, tables.links.c.subject == subject)
        return any(link.tokens for link in found.values())

    def put_off_revoking(self, account: str, issuer: str, seconds: int) -> None:
        """While the person is at the source, where it could end the grant that they are giving."""
        link_id, table = self.link_id(account, issuer), tables.revocations
        with self.database.reading() as connection:
            queued = self.revocations.where(connection, true())
        if theirs := [row_id for row_id, each in queued.items() if each.link == link_id]:
            with self.database.writing(durable=False) as connection:
                later = {"due": int(time.time()) + seconds + secrets.randbelow(RETRY_REVOKING)}
                connection.execute(table.update().where(table.c.id.in_(theirs)), later)

    def _approvals(self, consents: Consents) -> dict[str, tuple[str, str, str]]:
        return {
            self.consents.mark("approval", consents.account, sp, issuer, name): (sp, issuer, name)
            for sp, by_issuer in consents.decisions.items()
            for issuer, by_name in by_issuer.items()
            for name, approved in by_name.items()
            if approved
        }

    def _withdraw_again(self, connection: Connection, step: dict[str, Any]) -> None:
        if consents := self.consents.get(connection, step["person"]):
            for mark, (sp, issuer, name) in self._approvals(consents).items():
                if mark in step["ended"]:
                    del consents.decisions[sp][issuer][name]
            consents.prune()
            self.consents.update(connection, step["person"], consents)

    def _unlink_again(self, connection: Connection, step: dict[str, Any]) -> None:
        """Without `person` the link was replaced, and its grant may live on in the newer one."""
        link, person = self.links.get(connection, step["link"]), step.get("person")
        consents = self.consents.get(connection, person) if person else None
        if link and link.serial == step["serial"]:
            self.links.delete(connection, step["link"])
        elif link:
            return
        if person and consents:
            for issuer in consents.issuers:
                if self.link_id(consents.account, issuer) == step["link"]:
                    consents.forget(issuer)
                    self.to_be_revoked(connection, issuer, step["link"], link)
            if consents.issuers:
                self.consents.update(connection, person, consents)
            else:
                self.consents.delete(connection, person)
