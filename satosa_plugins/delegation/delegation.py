"""All sources together: what they offer a service, and a person's decisions about it."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from satosa_plugins.clock import DAY, today
from satosa_plugins.delegation.offer import Item, Offer, Standing
from satosa_plugins.delegation.settings import DelegationSettings
from satosa_plugins.delegation.source import Source, note_failure
from satosa_plugins.delegation.store import RETRY_REVOKING, Consents, Link, Store
from satosa_plugins.errors import Refusal
from satosa_plugins.extras import require_installed
from satosa_plugins.pseudonyms.release import delegated_need, may_receive_delegated
from satosa_plugins.pseudonyms.settings import PseudonymSettings
from satosa_plugins.saml.peers import Peer
from satosa_plugins.site.site import Site, load_secret
from satosa_plugins.storage.due import due_rows

_NOTE_USE_EVERY_DAYS = 7
_KEEP_REVOKING_DAYS = 30
_RETRY_UPKEEP = 900


class Delegation:
    def __init__(self, path: Path, policy: PseudonymSettings, site: Site) -> None:
        require_installed("delegation")
        self.settings, self.policy = DelegationSettings.load(path), policy
        self.store = Store(
            site.database,
            load_secret(policy.derivation_key),
            self.settings.upkeep_days,
            site.journal,
        )
        self.sources = {
            name: Source(name, each, self.store, self.settings.timeout, site.settings.clock_skew)
            for name, each in self.settings.sources.items()
        }
        self._by_issuer = {source.issuer: source for source in self.sources.values()}

    def items(self, sp: Peer, consents: Consents | None) -> list[Item]:
        """All that the release policy lets this service have, without values."""
        needs = delegated_need(sp, self.policy)
        return [
            Item(
                source,
                name,
                consents.decision(sp.entity_id, source.issuer, name) if consents else None,
                needs[name] == "required",
            )
            for source in self.sources.values()
            for name, vouching in source.settings.attributes.items()
            if may_receive_delegated(sp, name, self.policy, free_text=not vouching.values)
        ]

    def offer(self, account: str | None, sp: Peer, *, can_ask: bool) -> Offer:
        """Takes no longer than the time-out. Calls only sources whose values could be used."""
        consents = self.store.consents_of(account) if account else None
        items = self.items(sp, consents)
        if consents and consents.issuers:
            wanted = {
                item.source
                for item in items
                if item.source.issuer in consents.issuers
                if item.approved or (can_ask and (item.approved is None or item.is_required))
            }
            links = self.fresh_links(consents.account, wanted)
            lacking = {each: self._standing(consents.account, each) for each in wanted - {*links}}
            items = [
                item.filled_from(links[item.source])
                if item.source in links
                else replace(item, standing=lacking.get(item.source, "unlinked"))
                for item in items
            ]
            self.note_use(consents)
        needs = delegated_need(sp, self.policy)
        required = [name for name, need in needs.items() if need == "required"]
        return Offer(items, required, self.settings.verified_step)

    def _standing(self, account: str, source: Source) -> Standing:
        """Of a link that could not be verified just now."""
        link = self.store.link(account, source.issuer)
        return "unlinked" if link is None else "unreachable" if link.tokens else "ended"

    def fresh_links(
        self,
        account: str,
        sources: Iterable[Source],
        max_age: float | None = None,
        *,
        renew: bool = False,
    ) -> dict[Source, Link]:
        """Leaves out a source that fails, and logs why."""
        now, deadline = time.time(), time.monotonic() + self.settings.timeout
        links, fetches = {}, {}
        for source in sources:
            not_before = now - (source.settings.max_age if max_age is None else max_age)
            link = self.store.link(account, source.issuer)
            if link and link.tokens and link.is_verified_since(not_before):
                links[source] = link
            elif link and link.tokens:
                fetches[source] = source.start_fetch(account, not_before, renew=renew)
        for source, fetch in fetches.items():
            try:
                if link := source.errands.result(fetch, deadline):
                    links[source] = link
            except Refusal as refusal:
                note_failure(source, refusal)
        return links

    def decide(self, account: str, sp: str, decisions: Iterable[tuple[Item, bool]]) -> None:
        with self.store.changing(account) as (_, consents):
            for item, approved in decisions:
                if item.source.issuer in consents.issuers:
                    by_issuer = consents.decisions.setdefault(sp, {})
                    by_issuer.setdefault(item.source.issuer, {})[item.attribute] = approved

    def withdraw(self, account: str, sp: str) -> None:
        with self.store.changing(account) as (_, consents):
            consents.decisions.pop(sp, None)

    def unlink(self, account: str, issuers: Iterable[str]) -> bool:
        """Release stops at once. False if a source could not be told yet."""
        left = {self.store.remove_link(account, issuer): issuer for issuer in issuers}
        return self._revoke({row_id: issuer for row_id, issuer in left.items() if row_id})

    def erase(self, account: str) -> None:
        """Calls no one, and needs no client secret: upkeep revokes the tokens."""
        for issuer in self.store.consents_of(account).issuers:
            self.store.remove_link(account, issuer)

    def require_secrets(self) -> list[str]:
        return [source.client.secret for source in self.sources.values()]

    def note_use(self, consents: Consents) -> None:
        if consents.issuers and today() - consents.used_day >= _NOTE_USE_EVERY_DAYS:
            with self.store.changing(consents.account):
                pass

    def upkeep(self) -> None:
        """Keeps grants from lapsing, erases what is no longer used, and retries revocations."""
        store, database = self.store, self.store.database
        if database.shows_write_order:
            database.forget_write_order()
        for row in due_rows(database, store.consents.table, _RETRY_UPKEEP):
            consents = store.consents.open(row.id, row.sealed)
            if today() - consents.used_day > self.settings.retention_days:
                self.erase(consents.account)
            else:
                self._renew(row.id, consents)
        for row in due_rows(database, store.revocations.table, RETRY_REVOKING):
            revocation = store.revocations.open(row.id, row.sealed)
            is_old = today() - revocation.since_day > _KEEP_REVOKING_DAYS
            if not self._revoke({row.id: revocation.issuer}) and is_old:
                with database.writing() as connection:
                    store.revocations.delete(connection, row.id)

    def _renew(self, row_id: str, consents: Consents) -> None:
        """The row stays due soon unless every source has answered."""
        sources = {*filter(None, map(self._by_issuer.get, consents.issuers))}
        renewed = self.fresh_links(consents.account, sources, max_age=0, renew=True)
        if all(
            self._standing(consents.account, each) != "unreachable" for each in sources - {*renewed}
        ):
            table, due = (
                self.store.consents.table,
                int(time.time()) + self.settings.upkeep_days * DAY,
            )
            with self.store.database.writing(durable=False) as connection:
                connection.execute(table.update().where(table.c.id == row_id), {"due": due})

    def _revoke(self, issuers: Mapping[str, str]) -> bool:
        deadline, done = time.monotonic() + self.settings.timeout, 0
        started = [
            (source, source.start_revoking(row_id))
            for row_id, issuer in issuers.items()
            if (source := self._by_issuer.get(issuer))
        ]
        for source, revoking in started:
            try:
                done += source.errands.result(revoking, deadline)
            except Refusal as refusal:
                note_failure(source, refusal)
        return done == len(issuers)
