"""Turns what an IdP said about a user into what one SP may learn. Every role issues through it.

A person keeps their hashedID at a service for as long as three things stay the same: their first
upstream ID, their IdP's first name, and the service's audience, which is its entityID or sector.
Each hashedID is issued by these steps, in this order:

1. The IDs are put under the IdP's first name, so that a renamed IdP changes nothing (`name_pins`).
2. The person is recognised under all of their IDs, also those not sent today (`recognition`).
3. The settings are confirmed to be those of earlier hashedIDs (`continuity`).
4. A person who is blocked under any of their IDs is refused (`blocks`).
5. The store gives the hashedID that any of those IDs has had, or else a new one (`store`).

Step 2 comes before step 4 so that a block cannot be shed. Someone who is blocked as A, and comes
with A and B, is refused, but B is linked to A first. When they come with B alone, they are still A.

All five steps are one commit, which also uses up the login's messages (`storage.one_time`). So what
reverses a hashedID is on disk when it is returned, and simultaneous first logins get the same one.

`convert` and `lasting_ids` take a login, and refuse one from an entityID that its IdP has left
behind. The other methods take IDs whose origin the caller has verified.
"""

from collections.abc import Callable, Container, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

from satosa_plugins.errors import Denied
from satosa_plugins.plain_data import PlainData, changed
from satosa_plugins.pseudonyms.blocks import expect_blocks, refuse_blocked
from satosa_plugins.pseudonyms.continuity import KindHistory, Pins
from satosa_plugins.pseudonyms.derivation import Derivation
from satosa_plugins.pseudonyms.escrow_keys import PublicEscrowKey
from satosa_plugins.pseudonyms.links import Links
from satosa_plugins.pseudonyms.recognition import Recognised, Recognition
from satosa_plugins.pseudonyms.release import WantedIDs, released_attributes, wanted_ids
from satosa_plugins.pseudonyms.renames import Renames, is_in_metadata
from satosa_plugins.pseudonyms.reversible_store import ReversibleStore
from satosa_plugins.pseudonyms.sealing_keys import SealingKeys
from satosa_plugins.pseudonyms.settings import PseudonymSettings
from satosa_plugins.pseudonyms.store import Store
from satosa_plugins.pseudonyms.table_store import TableStore
from satosa_plugins.pseudonyms.upstream import Kind, UpstreamID, UpstreamLogin
from satosa_plugins.saml import names
from satosa_plugins.saml.assertions import NameID
from satosa_plugins.saml.attribute_names import PAIRWISE_ID, TARGETED_ID
from satosa_plugins.saml.peers import Peer
from satosa_plugins.site.site import Site, load_secret
from satosa_plugins.storage.database import Database
from satosa_plugins.storage.drafts import Draft
from satosa_plugins.storage.one_time import decide_with_pending

T = TypeVar("T")


class Release(PlainData, frozen=True):
    """What one SP learns of a login. `durable_ids` stay here, to find the person's own data."""

    subject: NameID
    attributes: dict[str, list[str]]
    durable_ids: list[UpstreamID]


class Converter:
    """Issues a site's hashedIDs, by the settings in the pseudonyms.yaml at `path`.

    Building one writes nothing, so `check` can use it too. Call `pins.enforce()` before issuing.
    """

    def __init__(self, path: Path, site: Site, database: Database) -> None:
        self.settings = settings = PseudonymSettings.load(path)
        self._site = site.settings
        secret = load_secret(settings.derivation_key)
        self.pins = Pins(
            database,
            settings,
            path,
            secret.fingerprint(),
            site.settings.scope,
            partial(is_in_metadata, site),
        )
        self.renames = Renames(settings, site, self.pins.idps)
        self.sealing_keys = SealingKeys(database, secret, self.renames.active_name_of)
        self.history = KindHistory(database, settings)
        self.recognition = Recognition(database, Links(secret), self.history)
        self._database = database
        self.derivation = Derivation(secret)
        self.escrow_key: PublicEscrowKey | None = None
        self.store: Store = ReversibleStore(secret)
        if settings.escrow_key_in_use:
            self.escrow_key = PublicEscrowKey(settings.escrow_key_in_use)
            self.store = TableStore(self.derivation, self.escrow_key, database)

    def convert(
        self,
        login: UpstreamLogin,
        sp: Peer,
        requested_format: str | None,
        *,
        mirrored: bool = False,
    ) -> Release:
        """The subject and attributes that `sp` gets for this login.

        A mirror lists its IdP's scopes, so if `mirrored`, affiliations need not move under ours.
        """
        login, wanted = self.admitted(login), wanted_ids(sp, requested_format)
        # Our own protocols carry only this kind.
        own: list[Kind] = ["persistent-name-id"]
        kinds = own if login.idp.protocol else self.settings.kinds_for(login.idp.entity_id)
        durable = login.durable_ids(kinds)
        # A durable ID is of more use in an incident: the IdP need not have kept its log.
        best = durable[0] if durable else login.transient_id()
        if best is None or (wanted.persistent_name_id and not durable):
            accepted = [*kinds] if wanted.persistent_name_id else [*kinds, "a transient NameID"]
            cause = f"the IdP sent no identifier to use: it must send one of {', '.join(accepted)}"
            raise Denied(
                cause, "InvalidNameIDPolicy", peer=login.idp.entity_id, note=login.what_arrived()
            )
        return self.release(login, durable or [best], sp, wanted, mirrored=mirrored)

    def release(
        self,
        login: UpstreamLogin,
        ids: list[UpstreamID],
        sp: Peer,
        wanted: WantedIDs,
        *,
        mirrored: bool,
    ) -> Release:
        """As `convert`, for a caller that has found the IDs: durable ones, or one transient one."""
        durable = [each for each in ids if each.kind != "transient-name-id"]
        own_scope = (
            self._site.scope if self._site.affiliation_scope == "own" and not mirrored else None
        )
        attributes = released_attributes(login, sp, self.settings, own_scope)
        if wanted.durable_attribute and durable:
            targeted = self.targeted(durable, sp)
            attributes |= self.durable_attributes(targeted, sp.requested_attributes)
            if wanted.persistent_name_id:
                return Release(NameID(targeted, names.PERSISTENT), attributes, durable)
        transient = self.transient(ids, sp)
        return Release(NameID(transient, names.TRANSIENT), attributes, durable)

    def lasting_ids(self, login: UpstreamLogin) -> list[UpstreamID]:
        """For a page that has to recognise the person."""
        kinds = self.settings.kinds_for(login.idp.entity_id)
        if ids := self.admitted(login).durable_ids(kinds):
            return ids
        cause = f"the IdP sent no lasting identifier: it must send one of {', '.join(kinds)}"
        raise Denied(cause, peer=login.idp.entity_id, note=login.what_arrived())

    def durable_attributes(self, hashed_id: str, requested: Container[str]) -> dict[str, list[str]]:
        attributes = {PAIRWISE_ID: [f"{hashed_id}@{self._site.scope}"]}
        return attributes | ({TARGETED_ID: [hashed_id]} if TARGETED_ID in requested else {})

    def targeted(self, ids: Sequence[UpstreamID], sp: Peer) -> str:
        """The person's lasting hashedID at `sp`. `ids` has the best one first."""

        def issue(draft: Draft, person: Recognised) -> str:
            self.store.require_recognisable(person, ids[0].issuer)
            return self.store.issue(person, self._admit(draft, person, sp))

        return self._decide(ids, sp, issue)

    def once_only(self, ids: Sequence[UpstreamID], sp: Peer, *, store: bool) -> str:
        """As `targeted`, where no one may count as two people. Writes nothing unless `store`."""
        audience = self.settings.audience_of(sp.entity_id)

        def issue(draft: Draft, person: Recognised) -> str:
            # An alias that is older than the links knows them too.
            known = self.store.recorded(person, audience, learn=store)
            if known is None:
                person.require_held_kind(ids[0].issuer)
            if not store:
                return known or self.store.would_issue(person, audience)
            return self.store.issue(person, self._admit(draft, person, sp))

        return self._decide(ids, sp, issue, to_any_kind=True, learn=store)

    def existing(self, ids: Sequence[UpstreamID], sp: Peer) -> str | None:
        """As `targeted`, but makes no row, and leaves no trace of the day."""
        audience, issue = self.settings.audience_of(sp.entity_id), partial(self.targeted, ids, sp)
        return self._decide(ids, sp, lambda _, person: self.store.find(person, audience, issue))

    def expect_existing(self, draft: Draft, ids: Sequence[UpstreamID], sp: Peer) -> str:
        """Announces what `existing` will read. Gives only a guess: the hashedID of the best ID."""
        stored = [*map(self._under_first_name, ids)]
        self.recognition.expect(draft, stored, self.settings.kinds_for(ids[0].issuer))
        self._expect_rows(draft, sp, stored)
        audience = self.settings.audience_of(sp.entity_id)
        return self.store.would_issue(Recognised(stored, stored, stored), audience)

    def forget(self, hashed_id: str) -> None:
        """Removes a hashedID that no service has."""
        self.store.delete(hashed_id)

    def transient(self, ids: Sequence[UpstreamID], sp: Peer) -> str:
        """A hashedID for this one login."""

        def issue(draft: Draft, person: Recognised) -> str:
            return self.store.transient(person.by_age[0], self._admit(draft, person, sp))

        return self._decide(ids, sp, issue)

    def unreadable_records(self) -> int:
        return self.store.sealed_to_other_keys()

    def admitted(self, login: UpstreamLogin) -> UpstreamLogin:
        """The login with all its IdP's names. Refuses one from a name that has been given up."""
        if not self.settings.heirs:
            return login
        self.renames.require_may_log_in(login.idp)
        return changed(login, idp_names=self.settings.all_names_of(login.idp.entity_id))

    def _decide(
        self,
        ids: Sequence[UpstreamID],
        sp: Peer,
        finish: Callable[[Draft, Recognised], T],
        *,
        to_any_kind: bool = False,
        learn: bool = True,
    ) -> T:
        """Steps 1 and 2, and then `finish`, in one commit.

        With `to_any_kind`, the IdP is held even to a kind that the settings no longer allow.
        """
        allowed = None if to_any_kind else self.settings.kinds_for(ids[0].issuer)
        stored = [*map(self._under_first_name, ids)] if self.settings.heirs else ids

        def expect(draft: Draft) -> None:
            self.pins.idps.expect(draft, ids[0].issuer)
            self.recognition.expect(draft, stored, allowed)
            self.pins.expect(draft, sp.entity_id)
            self._expect_rows(draft, sp, stored)

        def decision(draft: Draft) -> T:
            for each in ids:
                self.pins.idps.confirm(each.issuer)
            expect_rows = partial(self._expect_rows, draft, sp)
            person = self.recognition.of(stored, allowed, learn=learn, on_linked=expect_rows)
            if draft.is_remote:
                expect_rows([each for each in person.blockable if each not in stored])
            return finish(draft, person)

        return decide_with_pending(self._database, decision, expect)

    def _under_first_name(self, upstream: UpstreamID) -> UpstreamID:
        return changed(upstream, issuer=self.settings.first_name_of(upstream.issuer))

    def _expect_rows(self, draft: Draft, sp: Peer, ids: Sequence[UpstreamID]) -> None:
        if ids and draft.is_remote:
            audience = self.settings.audience_of(sp.entity_id)
            macs = [draft.once(self.derivation.targeted, each, audience) for each in ids]
            expect_blocks(draft, sp.entity_id, macs)
            self.store.expect(draft, ids, audience)

    def _admit(self, draft: Draft, person: Recognised, sp: Peer) -> str:
        """Steps 3 and 4. Returns the audience to issue for."""
        self.pins.confirm(sp.entity_id)
        audience = self.settings.audience_of(sp.entity_id)
        macs = {draft.once(self.derivation.targeted, each, audience) for each in person.blockable}
        refuse_blocked(draft, sp.entity_id, macs)
        return audience
