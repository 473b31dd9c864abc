"""Turns what an IdP said about a user into what one SP may learn."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from satosa_plugins.crypto import escrow
from satosa_plugins.errors import Denied
from satosa_plugins.pseudonyms.continuity import KindHistory, Pins
from satosa_plugins.pseudonyms.record import Reversal
from satosa_plugins.pseudonyms.release import released_attributes, wanted_ids
from satosa_plugins.pseudonyms.reversible_store import ReversibleStore
from satosa_plugins.pseudonyms.settings import PseudonymSettings
from satosa_plugins.pseudonyms.table_store import TableStore
from satosa_plugins.pseudonyms.upstream import UpstreamID, UpstreamLogin
from satosa_plugins.saml import names
from satosa_plugins.saml.attribute_names import PAIRWISE_ID, TARGETED_ID
from satosa_plugins.saml.peers import Peer
from satosa_plugins.site.files import read_key
from satosa_plugins.site.site import Site, load_secret
from satosa_plugins.storage.database import Database


@dataclass(frozen=True)
class Release:
    hashed_id: str
    name_id_format: str
    attributes: dict[str, list[str]]


class Converter:
    """Building one writes nothing. Call `pins.enforce()` before issuing."""

    def __init__(self, path: Path, site: Site, database: Database) -> None:
        self.settings = settings = PseudonymSettings.load(path)
        self._site = site.settings
        secret = load_secret(settings.derivation_key)
        self.pins = Pins(database, settings, path, secret.fingerprint(), site.settings.scope)
        self.history = KindHistory(database)
        self._store: TableStore | ReversibleStore = ReversibleStore(secret)
        if settings.store == "table" and settings.escrow_public_key:
            expected = "a PEM X25519 public key"
            escrow_key = read_key(settings.escrow_public_key, escrow.load_public_key, expected)
            self._store = TableStore(secret, escrow_key, database)

    def convert(self, login: UpstreamLogin, sp: Peer, requested_format: str | None) -> Release:
        """What reverses the hashedID is on disk when this returns."""
        wanted = wanted_ids(sp, requested_format)
        kinds = self.settings.kinds_for(login.idp.entity_id)
        durable = login.durable_ids(kinds)
        # A durable ID is of more use in an incident: the IdP need not have kept its log.
        best = durable[0] if durable else login.transient_id()
        if best is None or (wanted.persistent_name_id and not durable):
            accepted = [*kinds] if wanted.persistent_name_id else [*kinds, "a transient NameID"]
            cause = f"the IdP sent no identifier to use: it must send one of {', '.join(accepted)}"
            raise Denied(cause, "InvalidNameIDPolicy", peer=login.idp.entity_id)

        own_scope = self._site.scope if self._site.affiliation_scope == "own" else None
        attributes = released_attributes(login, sp, self.settings, own_scope)
        if wanted.durable_attribute and durable:
            targeted = self.targeted(durable, sp)
            attributes[PAIRWISE_ID] = [f"{targeted}@{self._site.scope}"]
            if TARGETED_ID in sp.requested_attributes:
                attributes[TARGETED_ID] = [targeted]
            if wanted.persistent_name_id:
                return Release(targeted, names.PERSISTENT, attributes)
        self.history.established(durable or [best])
        return Release(self.transient(best, sp), names.TRANSIENT, attributes)

    def targeted(self, ids: Sequence[UpstreamID], sp: Peer) -> str:
        established = self.history.established(ids)
        if isinstance(self._store, TableStore):
            return self._store.targeted(ids, self._audience(sp))
        return self._store.targeted(established, self._audience(sp))

    def transient(self, upstream: UpstreamID, sp: Peer) -> str:
        return self._store.transient(upstream, self._audience(sp))

    def reverse(self, hashed_id: str, sp: str, escrow_key: X25519PrivateKey) -> Reversal | None:
        """Applies no policy: only incident handling may call this."""
        audience = self.settings.audience_of(sp)
        if isinstance(self._store, TableStore):
            return self._store.reverse(hashed_id, audience, escrow_key)
        issuers = (issuer for issuer, _ in self.history.by_issuer())
        return self._store.reverse(hashed_id, audience, issuers)

    def _audience(self, sp: Peer) -> str:
        self.pins.confirm(sp.entity_id)
        return self.settings.audience_of(sp.entity_id)
