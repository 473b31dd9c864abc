"""All that incident handling may do with hashedIDs, for either store. Applies no policy."""

from collections.abc import Iterable, Iterator, Sequence

from sqlalchemy import Connection, select

from satosa_plugins.pseudonyms.converter import Converter
from satosa_plugins.pseudonyms.derivation import TRANSIENT_LENGTH
from satosa_plugins.pseudonyms.escrow_keys import PrivateEscrowKeys
from satosa_plugins.pseudonyms.record import Reversal, row_context
from satosa_plugins.pseudonyms.reversible_store import ReversibleStore
from satosa_plugins.pseudonyms.table_store import resolved
from satosa_plugins.pseudonyms.tables import identifier_kinds, reversals
from satosa_plugins.pseudonyms.upstream import DEFAULT_KINDS, UpstreamID, readings_of_sealed
from satosa_plugins.saml import names
from satosa_plugins.saml.peers import Peer, Peers


class Records:
    def __init__(self, converter: Converter, keys: PrivateEscrowKeys, peers: Peers) -> None:
        self.keys = keys
        self.public_key = converter.escrow_key
        self._store, self._derivation = converter.store, converter.derivation
        self._audience_of = converter.settings.audience_of
        self._peers = peers

    def was_issued(self, connection: Connection, hashed_id: str, sp: str) -> bool:
        if isinstance(self._store, ReversibleStore):
            return self.open(connection, hashed_id, sp) is not None
        return bool(self._sealed(connection, hashed_id, sp))

    def open(self, connection: Connection, hashed_id: str, sp: str) -> Reversal | None:
        """None if the hashedID is unknown, erased, or another SP's."""
        audience = self._audience_of(sp)
        if isinstance(self._store, ReversibleStore):
            issuers = connection.scalars(select(identifier_kinds.c.issuer).distinct()).all()
            return self._store.reverse(hashed_id, audience, issuers)
        for sealed in filter(None, self._sealed(connection, hashed_id, sp)):
            return Reversal.from_bytes(self.keys.unseal(sealed, row_context(hashed_id, audience)))
        return None

    def match(
        self, connection: Connection, hashed_ids: Sequence[str], sp: str, ids: list[UpstreamID]
    ) -> dict[str, UpstreamID]:
        """Which of `ids` each hashedID was made from, found without its record."""
        audience = self._audience_of(sp)
        by_hashed_id = {self._targeted(connection, each, audience): each for each in ids}
        found = {
            hashed_id: self._derivation.made_transient(hashed_id, ids, audience)
            if len(hashed_id) == TRANSIENT_LENGTH
            else by_hashed_id.get(hashed_id)
            for hashed_id in hashed_ids
        }
        return {hashed_id: upstream for hashed_id, upstream in found.items() if upstream}

    def block_marks(self, connection: Connection, hashed_id: str, sp: str) -> set[str]:
        """Empty if the user cannot be recognised at their next login."""
        if not isinstance(self._store, ReversibleStore) and len(hashed_id) != TRANSIENT_LENGTH:
            return {hashed_id}
        reversal = self.open(connection, hashed_id, sp)
        if reversal is None or reversal.name_id.format == names.TRANSIENT:
            return set()
        audience = self._audience_of(sp)
        ids = self.readings(reversal.issuer, [reversal.name_id.value])
        macs = {self._derivation.targeted(each, audience) for each in ids}
        return macs | {resolved(connection, mac) for mac in macs}

    def readings(self, issuer: str, values: Iterable[str]) -> list[UpstreamID]:
        """Each way in which these values of an IdP's may have been hashed."""
        idp = self._peers.find("IdP", issuer) or Peer(issuer, "IdP")
        return [each for value in values for each in readings_of_sealed(value, idp, DEFAULT_KINDS)]

    def rows_of(
        self, connection: Connection, people: Sequence[list[UpstreamID]]
    ) -> Iterator[tuple[int, str]]:
        """Each of these people's hashedIDs, with the person's index. Reads the whole table."""
        audiences = set()
        candidates = [each for ids in people for each in ids]
        for row in connection.execute(select(reversals.c.hashed_id, reversals.c.audience)):
            if len(row.hashed_id) != TRANSIENT_LENGTH:
                audiences.add(row.audience)
            elif found := self._derivation.made_transient(row.hashed_id, candidates, row.audience):
                yield from ((i, row.hashed_id) for i, ids in enumerate(people) if found in ids)
        for index, ids in enumerate(people):
            for each in ids:
                yield from ((index, self._targeted(connection, each, one)) for one in audiences)

    def _targeted(self, connection: Connection, upstream: UpstreamID, audience: str) -> str:
        return resolved(connection, self._derivation.targeted(upstream, audience))

    def _sealed(self, connection: Connection, hashed_id: str, sp: str) -> Sequence[bytes | None]:
        row = (reversals.c.hashed_id == hashed_id) & (reversals.c.audience == self._audience_of(sp))
        return connection.scalars(select(reversals.c.sealed).where(row)).all()
