"""All that incident handling may do with hashedIDs, for either store. Applies no policy."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from sqlalchemy import Connection, func, select

from satosa_plugins.errors import Unavailable
from satosa_plugins.plain_data import changed
from satosa_plugins.pseudonyms.converter import Converter
from satosa_plugins.pseudonyms.derivation import TRANSIENT_LENGTH
from satosa_plugins.pseudonyms.escrow_keys import PrivateEscrowKeys
from satosa_plugins.pseudonyms.record import Reversal, row_context
from satosa_plugins.pseudonyms.reversible_store import ReversibleStore
from satosa_plugins.pseudonyms.table_store import resolved
from satosa_plugins.pseudonyms.tables import identifier_kinds, reversals
from satosa_plugins.pseudonyms.upstream import DEFAULT_KINDS, UpstreamID, readings_of_sealed
from satosa_plugins.saml import names
from satosa_plugins.saml.assertions import NameID
from satosa_plugins.saml.attribute_names import TARGETED_ID, wire_name
from satosa_plugins.saml.peers import Peer, Peers, Scope
from satosa_plugins.storage.database import Database

_EXACT_FORMATS = (names.PERSISTENT, wire_name(TARGETED_ID))


class Records:
    def __init__(self, converter: Converter, keys: PrivateEscrowKeys, peers: Peers) -> None:
        self.keys = keys
        self.public_key = converter.escrow_key
        self._store, self._derivation = converter.store, converter.derivation
        self.audience_of = converter.settings.audience_of
        self.settings, self.renames = converter.settings, converter.renames
        self._peers, self._recognition = peers, converter.recognition

    def was_issued(self, connection: Connection, hashed_id: str, audience: str) -> bool:
        if isinstance(self._store, ReversibleStore):
            return self.open(connection, hashed_id, audience) is not None
        return bool(self._sealed(connection, hashed_id, audience))

    def service_of(self, connection: Connection, hashed_id: str) -> str:
        """Whom a row's hashedID was issued to, if there is a row."""
        query = select(reversals.c.audience).where(reversals.c.hashed_id == hashed_id)
        return str(connection.scalar(query) or "").removeprefix("sp:")

    def open(self, connection: Connection, hashed_id: str, audience: str) -> Reversal | None:
        """None if the hashedID is unknown, erased, or another audience's.

        The issuer is the name that it was stored under, which the IdP may have given up since.
        """
        if isinstance(self._store, ReversibleStore):
            issuers = connection.scalars(select(identifier_kinds.c.issuer).distinct()).all()
            return self._store.reverse(hashed_id, audience, issuers)
        for sealed in filter(None, self._sealed(connection, hashed_id, audience)):
            return self._unsealed(sealed, hashed_id, audience)
        return None

    def match(
        self,
        connection: Connection,
        hashed_ids: Sequence[str],
        audience: str,
        ids: list[UpstreamID],
    ) -> dict[str, UpstreamID]:
        """Which of `ids` each hashedID was made from, found without its record."""
        by_hashed_id = {self._targeted(connection, each, audience): each for each in ids}
        found = {
            hashed_id: self._derivation.made_transient(hashed_id, ids, audience)
            if len(hashed_id) == TRANSIENT_LENGTH
            else by_hashed_id.get(hashed_id)
            for hashed_id in hashed_ids
        }
        return {hashed_id: upstream for hashed_id, upstream in found.items() if upstream}

    def block_marks(self, connection: Connection, hashed_id: str, audience: str) -> set[str]:
        """Empty if the user cannot be recognised at their next login."""
        if not isinstance(self._store, ReversibleStore) and len(hashed_id) != TRANSIENT_LENGTH:
            return {hashed_id}
        reversal = self.open(connection, hashed_id, audience)
        if reversal is None or reversal.name_id.format == names.TRANSIENT:
            return set()
        ids = self._as_hashed(reversal)
        macs = {self._derivation.targeted(each, audience) for each in ids}
        return macs | {resolved(connection, mac) for mac in macs}

    def other_ids(self, connection: Connection, reversal: Reversal) -> tuple[list[NameID], bool]:
        """The person's further IDs, those lately sent first, and whether this one was dropped."""
        own = self._as_hashed(reversal)
        known = self._recognition.links.first_of(connection, own)
        if known is None:
            return [], False
        same = {each.canonical for each in own}
        others = {e.canonical: e.name_id for e in (*known.latest, *known.ids)}
        is_dropped = same.isdisjoint(each.canonical for each in known.latest)
        return [name_id for value, name_id in others.items() if value not in same], is_dropped

    def readings(self, issuer: str, values: Iterable[str]) -> list[UpstreamID]:
        """Each way in which these values may have been hashed, and the IDs linked to them."""
        spelt, links = self._spellings(issuer, values), self._recognition.links
        with self._recognition.database.reading() as connection:
            known = filter(None, [links.of(connection, each) for each in spelt])
        return [*spelt, *(each for person in known for each in person.ids)]

    def _spellings(self, issuer: str, values: Iterable[str]) -> list[UpstreamID]:
        """Each way in which these values of an IdP's may have been hashed."""
        its_names = self.settings.all_names_of(issuer)
        # An IdP that has left the metadata, or has been renamed, may have had any scope.
        idp = self._peers.find("IdP", issuer) if len(its_names) == 1 else None
        idp = idp or Peer(issuer, "IdP", scopes=(Scope(".+", True),))
        kinds = (*DEFAULT_KINDS, *(k for name in its_names for k in self.settings.kinds_for(name)))
        found = [each for value in values for each in readings_of_sealed(value, idp, kinds)]
        # A later name has records of its own if `formerly` was set too late.
        return [changed(each, issuer=name) for name in its_names for each in found]

    def rows_of(self, database: Database, people: Sequence[list[UpstreamID]]) -> list[set[str]]:
        """The hashedIDs that each of these people may have. Opens every transient record once."""
        owners: dict[tuple[str, bytes], list[set[str]]] = {}
        found: list[set[str]] = [set() for _ in people]
        with database.reading() as connection:
            audiences = connection.scalars(select(reversals.c.audience).distinct()).all()
            for ids, rows in zip(people, found, strict=True):
                for each in ids:
                    rows.update(self._targeted(connection, each, one) for one in audiences)
                    owners.setdefault((each.issuer, each.canonical), []).append(rows)
        for hashed_id, reversal in self._transient_records(database):
            for each in self._as_hashed(reversal):
                for rows in owners.get((each.issuer, each.canonical), ()):
                    rows.add(hashed_id)
        return found

    def _as_hashed(self, reversal: Reversal) -> list[UpstreamID]:
        ids = self._spellings(reversal.issuer, [reversal.name_id.value])
        exact = (
            isinstance(self._store, ReversibleStore) or reversal.name_id.format in _EXACT_FORMATS
        )
        return [each for each in ids if each.kind == "sealed" or not exact]

    def _transient_records(self, database: Database) -> Iterator[tuple[str, Reversal]]:
        is_transient = func.length(reversals.c.hashed_id) == TRANSIENT_LENGTH
        query = select(reversals).where(is_transient, reversals.c.sealed.is_not(None))
        for batch in database.batches(query, reversals.c.hashed_id):
            for row in batch:
                # A record that no key here opens is erased by age alone.
                with suppress(Unavailable):
                    yield row.hashed_id, self._unsealed(row.sealed, row.hashed_id, row.audience)

    def _unsealed(self, sealed: bytes, hashed_id: str, audience: str) -> Reversal:
        return Reversal.from_bytes(self.keys.unseal(sealed, row_context(hashed_id, audience)))

    def _targeted(self, connection: Connection, upstream: UpstreamID, audience: str) -> str:
        return resolved(connection, self._derivation.targeted(upstream, audience))

    def _sealed(
        self, connection: Connection, hashed_id: str, audience: str
    ) -> Sequence[bytes | None]:
        row = (reversals.c.hashed_id == hashed_id) & (reversals.c.audience == audience)
        return connection.scalars(select(reversals.c.sealed).where(row)).all()
