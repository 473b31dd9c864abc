"""The default store: hashedIDs are MACs, and a row sealed to the escrow key reverses each.

docs/formats.md fixes the derivation. Changing it changes every user's account at every SP.
"""

import hmac
import os
import time
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from sqlalchemy import Connection, Row, bindparam, func, select, union_all

from satosa_plugins.crypto import escrow
from satosa_plugins.crypto.fields import framed, to_base32
from satosa_plugins.crypto.secret import Secret
from satosa_plugins.errors import Denied, logger
from satosa_plugins.pseudonyms.record import Reversal
from satosa_plugins.pseudonyms.tables import aliases, reversals
from satosa_plugins.pseudonyms.upstream import KNOWN_KINDS, UpstreamID
from satosa_plugins.storage.database import Database
from satosa_plugins.storage.prepared import Prepared

_NONCE_BYTES = 15
_TRANSIENT_MAC_BYTES = 20

_ROW = (
    reversals.c.hashed_id,
    reversals.c.last_day,
    reversals.c.kinds,
    reversals.c.sealed.is_(None).label("erased"),
)
_FIND = Prepared(
    union_all(
        select(*_ROW).where(reversals.c.hashed_id == bindparam("mac")),
        select(*_ROW)
        .join_from(aliases, reversals, aliases.c.hashed_id == reversals.c.hashed_id)
        .where(aliases.c.alias == bindparam("mac")),
    )
)
_INSERT = Prepared(reversals.insert())
_UPDATE = reversals.update().where(reversals.c.hashed_id == bindparam("row"))


class TableStore:
    def __init__(self, secret: Secret, escrow_key: X25519PublicKey, database: Database) -> None:
        self._targeted_key = secret.derive("hashedTargetedID")
        self._transient_key = secret.derive("hashedTransientID")
        self._escrow_key = escrow_key
        self._database = database

    def targeted(
        self, ids: Sequence[UpstreamID], by_age: Sequence[UpstreamID], audience: str
    ) -> str:
        """The hashedID that any of `ids`, best first, has had; else a new one, from the best.

        If they have had several, the order of `by_age` decides.
        """
        macs = {each: self._targeted_mac(each, audience) for each in ids}
        kinds = set(KNOWN_KINDS.intersection(each.kind for each in ids))
        with self._database.writing() as connection:
            rows = {m: _FIND.first(connection, mac=m) for m in set(macs.values())}
            known = [(each, row) for each in by_age if (row := rows[macs[each]])]
            unknown = [each for each in ids if not rows[macs[each]]]
            if known:
                matched, row = known[0]
                hashed_id, had = str(row.hashed_id), row.kinds.split()
                _judge_disagreements(ids, known, had)
                original = next((each for each in ids if macs[each] == hashed_id), matched)
                self._refresh(connection, row, audience, kinds, _reversal(original))
            else:
                hashed_id, had = macs[ids[0]], []
                self._insert(connection, hashed_id, audience, kinds, _reversal(ids[0]))
            # A second value of one kind gets no alias: it may be another person's.
            for mac in {macs[each] for each in unknown if each.kind not in had} - {hashed_id}:
                connection.execute(aliases.insert(), {"alias": mac, "hashed_id": hashed_id})
        return hashed_id

    def transient(self, upstream: UpstreamID, audience: str) -> str:
        hashed_id = self._transient_id(upstream, audience, os.urandom(_NONCE_BYTES))
        reversal = Reversal(upstream.issuer, upstream.name_id, int(time.time()))
        with self._database.writing() as connection:
            self._insert(connection, hashed_id, audience, set(), reversal)
        return hashed_id

    def reverse(self, hashed_id: str, audience: str, key: X25519PrivateKey) -> Reversal | None:
        """None if the hashedID is unknown, erased, or another audience's."""
        row = (reversals.c.hashed_id == hashed_id) & (reversals.c.audience == audience)
        with self._database.reading() as connection:
            sealed = connection.scalar(select(reversals.c.sealed).where(row))
        if sealed is None:
            return None
        return Reversal.from_bytes(escrow.unseal(sealed, key, _row_context(hashed_id, audience)))

    def sealed_to_other_keys(self) -> int:
        head = escrow.header(self._escrow_key)
        query = select(func.count()).where(func.substr(reversals.c.sealed, 1, len(head)) != head)
        with self._database.reading() as connection:
            return connection.scalar(query) or 0

    def _targeted_mac(self, upstream: UpstreamID, audience: str) -> str:
        message = framed("hashedTargetedID", upstream.issuer, upstream.canonical, audience)
        return to_base32(hmac.digest(self._targeted_key, message, "sha256"))

    def _transient_id(self, upstream: UpstreamID, audience: str, nonce: bytes) -> str:
        """The nonce travels in the ID, so that it can be recomputed after its row is erased."""
        message = framed("hashedTransientID", upstream.issuer, upstream.canonical, audience, nonce)
        mac = hmac.digest(self._transient_key, message, "sha256")
        return to_base32(nonce + mac[:_TRANSIENT_MAC_BYTES])

    def _insert(
        self, connection: Connection, hashed_id: str, audience: str, kinds: set[str], what: Reversal
    ) -> None:
        row = {
            "hashed_id": hashed_id,
            "audience": audience,
            "last_day": today(),
            "kinds": " ".join(sorted(kinds)),
            "sealed": self._seal(what, hashed_id, audience),
        }
        _INSERT.run(connection, **row)

    def _refresh(
        self, connection: Connection, row: Row[Any], audience: str, kinds: set[str], what: Reversal
    ) -> None:
        changes: dict[str, object] = {}
        if row.last_day != today():
            changes["last_day"] = today()
        if row.erased or not kinds.issubset(row.kinds.split()):
            changes["kinds"] = " ".join(sorted(kinds.union(row.kinds.split())))
            changes["sealed"] = self._seal(what, row.hashed_id, audience)
        if changes:
            connection.execute(_UPDATE, {"row": row.hashed_id, **changes})

    def _seal(self, reversal: Reversal, hashed_id: str, audience: str) -> bytes:
        return escrow.seal(reversal.to_bytes(), self._escrow_key, _row_context(hashed_id, audience))


def today() -> int:
    return int(time.time() // 86400)


def _reversal(upstream: UpstreamID) -> Reversal:
    return Reversal(upstream.issuer, upstream.name_id)


def _row_context(hashed_id: str, audience: str) -> bytes:
    """Binds a sealed record to its row, so that moving it cannot frame someone else."""
    return framed("reversal", hashed_id, audience)


def _judge_disagreements(
    ids: Sequence[UpstreamID], known: Sequence[tuple[UpstreamID, Row[Any]]], had: Sequence[str]
) -> None:
    """A better identifier that differs from the one on record means it may be another person."""
    matched, row = known[0]
    agreeing = [each for each, its_row in known if its_row.hashed_id == row.hashed_id]
    for better in takewhile(lambda each: each not in agreeing, ids):
        if better.kind in had:
            cause = f"the IdP sent a known {matched.kind} with a different {better.kind}"
            raise Denied(cause, "AuthnFailed", peer=better.issuer)
    if len(agreeing) < len(known):
        logger.warning(
            "%r: a user's identifiers have had different hashedIDs; that of the %s stands",
            matched.issuer,
            matched.kind,
        )
