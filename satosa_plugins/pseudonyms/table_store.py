"""The default store: hashedIDs are MACs, and a row sealed to the escrow key reverses each.

docs/formats.md fixes the derivation. Changing it changes every user's account at every SP.
"""

import hmac
import os
import time
from collections.abc import Sequence
from typing import Any

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from sqlalchemy import Connection, Row, bindparam, select, union_all

from satosa_plugins.crypto import escrow
from satosa_plugins.crypto.fields import framed, to_base32
from satosa_plugins.crypto.secret import Secret
from satosa_plugins.errors import Denied
from satosa_plugins.pseudonyms.record import Reversal
from satosa_plugins.pseudonyms.tables import aliases, reversals
from satosa_plugins.pseudonyms.upstream import UpstreamID
from satosa_plugins.storage.database import Database

_NONCE_BYTES = 15
_TRANSIENT_MAC_BYTES = 20

_ROW = (
    reversals.c.hashed_id,
    reversals.c.last_day,
    reversals.c.kinds,
    reversals.c.sealed.is_(None).label("erased"),
)
_FIND = union_all(
    select(*_ROW).where(reversals.c.hashed_id == bindparam("mac")),
    select(*_ROW)
    .join_from(aliases, reversals, aliases.c.hashed_id == reversals.c.hashed_id)
    .where(aliases.c.alias == bindparam("mac")),
)
_INSERT = reversals.insert()
_UPDATE = reversals.update().where(reversals.c.hashed_id == bindparam("row"))


class TableStore:
    def __init__(self, secret: Secret, escrow_key: X25519PublicKey, database: Database) -> None:
        self._targeted_key = secret.derive("hashedTargetedID")
        self._transient_key = secret.derive("hashedTransientID")
        self._escrow_key = escrow_key
        self._database = database

    def targeted(self, ids: Sequence[UpstreamID], audience: str) -> str:
        """The hashedID that any of `ids`, best first, has had; else a new one, from the best."""
        macs = [self._targeted_mac(each, audience) for each in ids]
        with self._database.writing() as connection:
            rows = {mac: connection.execute(_FIND, {"mac": mac}).first() for mac in set(macs)}
            matched, row = next(((i, rows[m]) for i, m in enumerate(macs) if rows[m]), (0, None))
            kinds = {each.kind for each in ids}
            if row is None:
                hashed_id = macs[0]
                self._insert(connection, hashed_id, audience, kinds, _reversal(ids[0]))
            else:
                hashed_id = row.hashed_id
                _refuse_conflict(ids[:matched], ids[matched], row)
                original = ids[macs.index(hashed_id) if hashed_id in macs else matched]
                self._refresh(connection, row, audience, kinds, _reversal(original))
            for mac, known in rows.items():
                if known is None and mac != hashed_id:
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

    def _targeted_mac(self, upstream: UpstreamID, audience: str) -> str:
        message = framed("hashedTargetedID", upstream.issuer, upstream.canonical, audience)
        return to_base32(hmac.digest(self._targeted_key, message, "sha256"))

    def _transient_id(self, upstream: UpstreamID, audience: str, nonce: bytes) -> str:
        """The nonce travels in the ID, so that it can be recomputed after its row is erased."""
        message = framed("hashedTransientID", upstream.issuer, upstream.canonical, audience, nonce)
        mac = hmac.digest(self._transient_key, message, "sha256")
        return to_base32(nonce + mac[:_TRANSIENT_MAC_BYTES])

    def _insert(
        self, connection: Connection, hashed_id: str, audience: str, kinds: set[Any], what: Reversal
    ) -> None:
        row = {
            "hashed_id": hashed_id,
            "audience": audience,
            "last_day": today(),
            "kinds": " ".join(sorted(kinds)),
            "sealed": self._seal(what, hashed_id, audience),
        }
        connection.execute(_INSERT, row)

    def _refresh(
        self, connection: Connection, row: Row[Any], audience: str, kinds: set[Any], what: Reversal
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


def _refuse_conflict(better: Sequence[UpstreamID], matched: UpstreamID, row: Row[Any]) -> None:
    """A better identifier that differs from the one on record means it may be another person."""
    for upstream in better:
        if upstream.kind in row.kinds.split():
            cause = f"the IdP sent a known {matched.kind} with a different {upstream.kind}"
            raise Denied(cause, "AuthnFailed", peer=upstream.issuer)
