"""The default store. It gives a person the same hashedID at every login, and can reverse it.

A hashedID is the MAC of an upstream ID. Its row holds a record of that ID, sealed to the escrow
key, which a login node cannot open. The row is on disk before the hashedID leaves `Converter`.

Which hashedID a person keeps:
1. If none of their IDs has a row, they get the MAC of their best ID.
2. Otherwise their first hashedID stands. If their IDs have had several, the oldest kind's does.
3. An ID of a further kind becomes an *alias*, so that it finds the row alone. A second value of a
   kind never does: it may be another person's.
4. A known ID that comes with another value of a better kind is refused, for the same reason.
5. Erasing a record leaves its row. So the hashedID stays, and the next login seals a new record.

So the order of logins matters. With a NameID N, and a pairwise-id P, which is the better kind:

    N,  then N and P,  then P     MAC(N) each time: P has become an alias
    N and P,  then N              MAC(P) each time: N has become an alias
    N,  then P,  then N and P     MAC(N), MAC(P), and MAC(N) again: nothing had tied P to N
    N and P,  then N and P'       the second login is refused

IDs are given under their IdP's first name.
"""

import time
from collections.abc import Callable, Iterable, Sequence
from itertools import takewhile
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from satosa_plugins.clock import today
from satosa_plugins.crypto import escrow
from satosa_plugins.errors import Denied, logger
from satosa_plugins.pseudonyms.derivation import Derivation
from satosa_plugins.pseudonyms.escrow_keys import PublicEscrowKey
from satosa_plugins.pseudonyms.recognition import Recognised
from satosa_plugins.pseudonyms.record import Reversal, row_context
from satosa_plugins.pseudonyms.sides import PERSON_SIDE
from satosa_plugins.pseudonyms.tables import reversals
from satosa_plugins.pseudonyms.upstream import CASE_INSENSITIVE_KINDS, UpstreamID, named_kinds
from satosa_plugins.storage.database import Database
from satosa_plugins.storage.drafts import Draft, Lookup
from satosa_plugins.storage.fence import Fence

# Move it after replacing the escrow key.
NEW_ESCROW_KEY = Fence("escrow key")

_FIND = Lookup(
    """
    SELECT hashed_id, last_day, kinds, sealed IS NULL AS erased FROM reversals
    WHERE hashed_id = coalesce(
        (SELECT hashed_id FROM reversals WHERE hashed_id = :key),
        (SELECT hashed_id FROM aliases WHERE alias = :key)
    )
    """,
    is_watched=True,
)
_INSERT = """
    INSERT INTO reversals (hashed_id, audience, last_day, kinds, sealed)
    VALUES (:hashed_id, :audience, :day, :kinds, :sealed)
"""
_RESEAL = """
    UPDATE reversals SET last_day = :day, kinds = :kinds, sealed = :sealed
    WHERE hashed_id = :hashed_id
"""
# Retention may erase an old record while its person logs in, so the login brings a new one.
_MARK_AS_USED = """
    UPDATE reversals SET last_day = :day, sealed = coalesce(sealed, :sealed)
    WHERE hashed_id = :hashed_id
"""
_ADD_ALIAS = """
    INSERT INTO aliases (alias, hashed_id) VALUES (:alias, :hashed_id)
    ON CONFLICT (alias) DO UPDATE SET hashed_id = excluded.hashed_id
"""
_DELETES = (
    "DELETE FROM aliases WHERE hashed_id = :hashed_id",
    "DELETE FROM reversals WHERE hashed_id = :hashed_id",
)
# Stands among a row's kinds, so that the record is sealed anew only once.
_RECORD_HAS = "record="


class _Row(NamedTuple):
    hashed_id: str
    last_day: int
    kinds: str
    erased: bool


class TableStore:
    """A `Store` with a row for each hashedID."""

    def __init__(
        self, derivation: Derivation, escrow_key: PublicEscrowKey, database: Database
    ) -> None:
        self._derivation = derivation
        self._escrow_key = escrow_key
        self._database = database

    def expect(self, draft: Draft, ids: Iterable[UpstreamID], audience: str) -> None:
        NEW_ESCROW_KEY.expect(draft)
        for each in ids:
            draft.expect(_FIND, key=self._mac(draft, each, audience))

    def require_recognisable(self, person: Recognised, idp: str) -> None:
        """Its rows tell who has which hashedID, so an IdP may send any kind."""

    def issue(self, person: Recognised, audience: str) -> str:
        return self.targeted(person.ids, person.by_age, audience)

    def recorded(self, person: Recognised, audience: str, *, learn: bool) -> str | None:
        return self.existing(person.ids, person.by_age, audience, learn=learn)

    def find(self, person: Recognised, audience: str, issue: Callable[[], str]) -> str | None:
        return self.recorded(person, audience, learn=True)

    def would_issue(self, person: Recognised, audience: str) -> str:
        return self._derivation.targeted(person.ids[0], audience)

    def targeted(
        self, ids: Sequence[UpstreamID], by_age: Sequence[UpstreamID], audience: str
    ) -> str:
        """The hashedID that any of `ids`, best first, has had; else a new one, from the best.

        If they have had several, the order of `by_age` decides.
        """

        def decision(draft: Draft) -> str:
            kinds, macs, rows = named_kinds(ids), {}, {}
            for each in ids:
                macs[each] = self._mac(draft, each, audience)
                rows[each] = _find(draft, macs[each])
            known = [(each, row) for each in by_age if (row := rows[each])]
            if known:
                # A sealed ID's exact spelling, if it has a row, is surer than its folded one.
                known.sort(key=lambda pair: pair[0].kind != "sealed")
                matched, row = known[0]
                hashed_id, had = row.hashed_id, row.kinds.split()
                _judge_disagreements(ids, known, had)
                original = next((each for each in ids if macs[each] == hashed_id), None)
                if original is None and kinds:
                    # Only an alias led here, so the record has an ID that the IdP has dropped.
                    kinds.add(f"{_RECORD_HAS}{matched.kind}")
                # Logins that reach one row by different aliases must take turns too.
                draft.lock(hashed_id)
                self._refresh(draft, row, audience, kinds, original or matched)
            else:
                hashed_id, had = macs[ids[0]], []
                self._insert(draft, hashed_id, audience, kinds, ids[0])
            for each, mac in macs.items():
                if mac != hashed_id and not rows[each] and each.kind not in had:
                    draft.write(_ADD_ALIAS, alias=mac, hashed_id=hashed_id)
            return hashed_id

        return self._database.decide(decision)

    def existing(
        self,
        ids: Sequence[UpstreamID],
        by_age: Sequence[UpstreamID],
        audience: str,
        *,
        learn: bool = True,
    ) -> str | None:
        """Their hashedID, if they have one. Writes only if the IdP sends a further kind of ID."""

        def decision(draft: Draft) -> str | None:
            rows = {each: _find(draft, self._mac(draft, each, audience)) for each in by_age}
            known = [(each, row) for each, row in rows.items() if row and _may_be(each, row)]
            if not known:
                return None
            known.sort(key=lambda pair: pair[0].kind != "sealed")
            row = known[0][1]
            _judge_disagreements(ids, known, row.kinds.split())
            if learn and named_kinds(ids) - set(row.kinds.split()):
                self.targeted(ids, by_age, audience)
                draft.after_commit(self._database.forget_write_order)
            return row.hashed_id

        return self._database.decide(decision)

    def delete(self, hashed_id: str) -> None:
        def decision(draft: Draft) -> None:
            draft.lock(hashed_id)
            for sql in _DELETES:
                draft.write(sql, hashed_id=hashed_id)
            draft.after_commit(self._database.forget_write_order)

        self._database.decide(decision)

    def transient(self, upstream: UpstreamID, audience: str) -> str:
        hashed_id, now = self._derivation.transient(upstream, audience), int(time.time())
        self._database.decide(
            lambda draft: self._insert(draft, hashed_id, audience, set(), upstream, now)
        )
        return hashed_id

    def sealed_to_other_keys(self) -> int:
        head = escrow.header(self._escrow_key.current())
        query = select(func.count()).where(func.substr(reversals.c.sealed, 1, len(head)) != head)
        with self._database.reading() as connection:
            return connection.scalar(query) or 0

    def _mac(self, draft: Draft, upstream: UpstreamID, audience: str) -> str:
        return draft.once(self._derivation.targeted, upstream, audience)

    def _insert(
        self,
        draft: Draft,
        hashed_id: str,
        audience: str,
        kinds: set[str],
        upstream: UpstreamID,
        login_time: int | None = None,
    ) -> None:
        draft.write(
            _INSERT,
            hashed_id=hashed_id,
            audience=audience,
            day=today(),
            kinds=" ".join(sorted(kinds)),
            sealed=self._record(draft, hashed_id, audience, upstream, login_time),
        )

    def _refresh(
        self, draft: Draft, row: _Row, audience: str, kinds: set[str], upstream: UpstreamID
    ) -> None:
        all_kinds = kinds.union(row.kinds.split())
        is_outdated = row.erased or all_kinds != set(row.kinds.split())
        # A service side keeps the latest ticket, since an erasure may have voided an older one.
        is_outdated |= upstream.issuer == PERSON_SIDE and row.last_day != today()
        if is_outdated or row.last_day != today():
            draft.write(
                _RESEAL if is_outdated else _MARK_AS_USED,
                hashed_id=row.hashed_id,
                day=today(),
                kinds=" ".join(sorted(all_kinds)),
                sealed=self._record(draft, row.hashed_id, audience, upstream),
            )

    def _record(
        self,
        draft: Draft,
        hashed_id: str,
        audience: str,
        upstream: UpstreamID,
        login_time: int | None = None,
    ) -> bytes:
        """Every row's record is built here."""
        reversal = Reversal(upstream.issuer, upstream.name_id, login_time)
        NEW_ESCROW_KEY.heed(draft)
        return escrow.seal(
            reversal.to_bytes(), self._escrow_key.current(), row_context(hashed_id, audience)
        )


def has_row(connection: Connection, mac: str) -> bool:
    return _find(connection, mac) is not None


def resolved(connection: Connection, mac: str) -> str:
    """The hashedID that an upstream ID's MAC leads to."""
    row = _find(connection, mac)
    return row.hashed_id if row else mac


def _find(source: Draft | Connection, mac: str) -> _Row | None:
    rows = _FIND.rows(source, key=mac)
    return _Row(*rows[0]) if rows else None


def _may_be(upstream: UpstreamID, row: _Row) -> bool:
    """A sealed ID in lower case is not the person whose case-sensitive ID is spelt so."""
    return upstream.kind != "sealed-scoped" or any(
        kind in CASE_INSENSITIVE_KINDS for kind in row.kinds.split()
    )


def _judge_disagreements(
    ids: Sequence[UpstreamID], known: Sequence[tuple[UpstreamID, _Row]], had: Sequence[str]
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
