"""Keeps an anonymous account from deleting itself, and so starting afresh, to escape a case.

An account is held while an open case names it, approved or not, and while a service blocks it.
A node without the incident role's key cannot tell whom a case names. It goes by the blocks, and
holds every account while an approved case waits for `account suspend`.
"""

import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from sqlalchemy import Connection, select

from satosa_plugins.errors import ConfigError, Denied, Unavailable, logger
from satosa_plugins.incidents.case import Case
from satosa_plugins.incidents.case_store import IS_OPEN, CaseStore
from satosa_plugins.incidents.policy import Policy
from satosa_plugins.incidents.tables import cases
from satosa_plugins.plain_data import changed
from satosa_plugins.pseudonyms.blocks import refuse_blocked
from satosa_plugins.pseudonyms.converter import Converter
from satosa_plugins.pseudonyms.derivation import TRANSIENT_LENGTH
from satosa_plugins.pseudonyms.reversible_store import ReversibleStore
from satosa_plugins.pseudonyms.table_store import resolved
from satosa_plugins.pseudonyms.tables import blocks
from satosa_plugins.pseudonyms.upstream import UpstreamID, readings_of_sealed
from satosa_plugins.saml.peers import Peer
from satosa_plugins.site.site import Site, load_secret

# The same for a case and a block, and it names no service.
_HELD = "this account cannot be deleted while a service has a complaint or a block against it"


@dataclass
class AccountHolds:
    site: Site
    entity_id: str
    pseudonyms: Path
    policy: Path

    def refuse_held(self, connection: Connection, account_id: str) -> None:
        """Call it in the deletion's transaction, so that no report comes in between."""
        for sp in connection.scalars(select(blocks.c.sp).distinct()).all():
            audience, derivation = (
                self._converter.settings.audience_of(sp),
                self._converter.derivation,
            )
            macs = {derivation.targeted(each, audience) for each in self._ids(account_id)}
            try:
                refuse_blocked(connection, sp, macs)
            except Denied:
                raise Denied(_HELD) from None
        if any(self._names(connection, case, account_id) for case in self._open_cases(connection)):
            raise Denied(_HELD)

    @cached_property
    def _converter(self) -> Converter:
        return Converter(self.pseudonyms, self.site, self.site.database)

    def _ids(self, account_id: str) -> list[UpstreamID]:
        readings = readings_of_sealed(
            account_id, Peer(self.entity_id, "IdP"), ["persistent-name-id"]
        )
        names = self._converter.settings.all_names_of(self.entity_id)
        return [changed(each, issuer=name) for name in names for each in readings]

    def _open_cases(self, connection: Connection) -> list[Case]:
        is_open = IS_OPEN & (cases.c.expires > time.time())
        states = set(connection.scalars(select(cases.c.state).where(is_open)))
        if not states:
            return []
        try:
            store = CaseStore(load_secret(Policy.load(self.policy).secret))
        except ConfigError:
            logger.warning("a deletion cannot be checked against cases without %s", self.policy)
            if states == {"reported"}:
                return []
            raise Unavailable("accounts cannot be deleted just now; try again later") from None
        return store.find(connection, is_open)

    def _names(self, connection: Connection, case: Case, account_id: str) -> bool:
        """Needs no record, which may have been erased, and opens none."""
        ids, audience = self._ids(account_id), case.audience
        store, derivation = self._converter.store, self._converter.derivation
        if isinstance(store, ReversibleStore):
            issuers = [each.issuer for each in ids]
            found = (store.reverse(each, audience, issuers) for each in case.hashed_ids)
            return any(each and each.name_id.value == account_id for each in found)
        targeted = {resolved(connection, derivation.targeted(each, audience)) for each in ids}
        return any(
            derivation.made_transient(each, ids, audience)
            if len(each) == TRANSIENT_LENGTH
            else each in targeted
            for each in case.hashed_ids
        )
