"""Values that may be used once, across all workers.

`consume` uses a value in a commit of its own. A login has two, the IdP's answer and the service's
request, which go into the commit of its hashedID instead:

    with answers.consuming(answer):         # nothing is written yet
        with requests.reserving(request):   # nor here
            decide_with_pending(...)        # one commit: both values and the hashedID's row
            requests.consume(request)       # takes the reservation, and writes nothing

Rules:
- A value of `consuming` is used however its block ends. If it had been used before, no decision
  is made, and the block ends in StaleMessage whatever it had returned or raised. Only if the
  decision's commit fails may it stay unused: no one has then acted on it.
- A reservation is made only by a decision that succeeds. It is known to this thread alone, and is
  given back if the block ends without `consume`, as when the login stops at a page.
"""

import math
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import TypeVar

from sqlalchemy import BigInteger, Column, LargeBinary, Table

from satosa_plugins.crypto import digests
from satosa_plugins.crypto.fields import framed
from satosa_plugins.errors import StaleMessage
from satosa_plugins.storage.database import Database, StorageError, schema
from satosa_plugins.storage.drafts import Draft, Lookup, Rows

# Expiry is rounded up to this, so that the table is no record of when each login happened.
EXPIRY_STEP = 600

used_values = Table(
    "used_values",
    schema,
    Column("digest", LargeBinary, primary_key=True),
    Column("expires", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)
_EXPIRY = Lookup("SELECT expires FROM used_values WHERE digest = :key", is_watched=True)
_USE = """
    INSERT INTO used_values (digest, expires) {}
    ON CONFLICT (digest) DO UPDATE SET expires = excluded.expires
    WHERE used_values.expires < :now
"""
_USE_A_FREE_ONE = _USE.format("VALUES (:digest, :expires)")
# A conflict would lock the row, and on PostgreSQL that is a write, for each replay.
_USE_IF_FREE = _USE.format("""
    SELECT :digest, :expires
    WHERE NOT EXISTS (SELECT 1 FROM used_values WHERE digest = :digest AND expires >= :now)
""")
_GIVE_BACK = "DELETE FROM used_values WHERE digest = :digest"

T = TypeVar("T")


class _Use:
    """One use of a value, on its way into the database. It is pending within its `with` block."""

    is_written = False
    # Whether `consume` has taken the reservation.
    is_taken = False
    # Whether its commit has failed, and so may or may not have happened.
    has_failed = False
    refusal: StaleMessage | None = None

    def __init__(
        self,
        values: "OneTimeValues",
        sender: str,
        value: str,
        lifetime: float,
        is_reservation: bool = False,
    ) -> None:
        self.values, self.sender, self.value = values, sender, value
        self.lifetime, self.is_reservation = lifetime, is_reservation
        self.digest = digests.sha256(framed("one-time value", values.what, sender, value)).digest()

    def __enter__(self) -> None:
        _this_thread.pending.append(self)

    def __exit__(self, *_: object) -> None:
        _this_thread.pending.remove(self)
        if not (self.is_reservation or self.is_written or self.has_failed):
            self.settle()
        elif self.is_reservation and self.is_written and not self.is_taken:
            # If this fails, the value stays used, which is the safe side.
            with suppress(StorageError):
                self.values.database.decide(
                    lambda draft: draft.write(_GIVE_BACK, durable=False, digest=self.digest)
                )

    def is_too_late(self, draft: Draft) -> bool:
        return _is_in_force(draft.read(_EXPIRY, {"key": self.digest}))

    def add_to(self, draft: Draft, sql: str = _USE_A_FREE_ONE) -> None:
        now = time.time()
        expires = math.ceil((now + self.lifetime) / EXPIRY_STEP) * EXPIRY_STEP
        draft.lock(self.digest)
        # These values go stale in minutes, about the time that a machine takes to come back up.
        draft.write(sql, durable=False, digest=self.digest, expires=expires, now=int(now))

    def written(self) -> None:
        self.is_written = True

    def refused(self) -> StaleMessage:
        cause = f"this {self.values.what} has been used already"
        self.refusal = self.refusal or StaleMessage(cause, peer=self.sender)
        return self.refusal

    def settle(self) -> None:
        """Uses the value in a commit of its own, unless that is done. Raises StaleMessage."""

        def alone(draft: Draft) -> Draft:
            self.add_to(draft, _USE_IF_FREE)
            return draft

        if not (self.is_written or self.refusal):
            self.is_written = self.values.database.decide(alone).changed == [1]
        if not self.is_written:
            raise self.refused()


class _ThisThread(threading.local):
    def __init__(self) -> None:
        self.pending: list[_Use] = []


_this_thread = _ThisThread()


class OneTimeValues:
    """`what` names the kind of value, in the digest and in refusals."""

    def __init__(self, database: Database, what: str) -> None:
        self.database, self.what = database, what

    def consume(self, sender: str, value: str, lifetime: float) -> None:
        """Raises StaleMessage if the value was consumed less than `lifetime` seconds ago."""
        for use in _this_thread.pending:
            is_ours = use.values.database is self.database and use.values.what == self.what
            is_reserved = use.is_reservation and use.is_written and not use.is_taken
            if is_ours and is_reserved and (use.sender, use.value) == (sender, value):
                use.is_taken = True
                return
        _Use(self, sender, value, lifetime).settle()

    def expect(self, draft: Draft, sender: str, value: str) -> None:
        """Announces what `consuming` will read."""
        draft.expect(_EXPIRY, key=_Use(self, sender, value, 0).digest)

    def require_unused(self, sender: str, value: str) -> None:
        """An early refusal that writes nothing. Only `consume` decides."""
        use = _Use(self, sender, value, 0)
        if _is_in_force(self.database.look_up(_EXPIRY, key=use.digest)):
            raise use.refused()

    def consuming(self, sender: str, value: str, lifetime: float) -> AbstractContextManager[None]:
        """The block must not act on the message before its `decide_with_pending`."""
        return _Use(self, sender, value, lifetime)

    def reserving(self, sender: str, value: str, lifetime: float) -> AbstractContextManager[None]:
        """Spares a `consume` later in the block its own commit."""
        return _Use(self, sender, value, lifetime, is_reservation=True)


def _is_in_force(expiries: Rows) -> bool:
    return bool(expiries) and expiries[0][0] >= int(time.time())


def decide_with_pending(
    database: Database,
    decision: Callable[[Draft], T],
    expect: Callable[[Draft], None] = lambda _draft: None,
) -> T:
    """As `Database.decide`, with this thread's pending values. `expect` announces its reads."""
    uses = []
    for use in _this_thread.pending:
        if use.values.database is database and not use.is_written:
            uses.append(use)
        elif not use.is_reservation:
            use.settle()

    def with_values(draft: Draft) -> T:
        if draft.is_remote:
            expect(draft)
            for use in uses:
                draft.expect(_EXPIRY, key=use.digest)
        for use in uses:
            if not use.is_reservation:
                if use.is_too_late(draft):
                    raise use.refused()
                use.add_to(draft)
                draft.after_commit(use.written)
        outcome = decision(draft)
        for use in uses:
            if use.is_reservation and not use.is_too_late(draft):
                use.add_to(draft)
                draft.after_commit(use.written)
        return outcome

    try:
        return database.decide(with_values)
    except StorageError:
        for use in uses:
            use.has_failed = True
        raise
