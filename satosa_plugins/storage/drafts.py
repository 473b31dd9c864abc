"""Lets a login read, decide and write without a lock that other people's logins need.

A `Draft` collects what one decision has read and what it wants written. `Database.decide` then
commits it all at once, or runs the decision again if another request came first.

    login 1 reads: no row for A      login 2 reads: no row for A
    login 1 commits its row
                                     login 2's commit finds a row for A, and writes nothing
                                     login 2 runs again, and uses that row

Rules:
- A decision may run several times, so it changes nothing but its draft. For anything else there
  is `after_commit`.
- The commit locks the key of each *watched* lookup, and checks that its answer is unchanged. Two
  drafts wait for each other only if they share a key, and only while one of them commits.
- A unique key that was taken meanwhile also runs the decision again.
- A draft does not see its own writes, unless it is told with `assume`.
- On PostgreSQL a commit is one round trip, and a read is one for all that `expect` has announced.
- Without `lock_subject`, drafts ignore the wide lock of `Database.writing`. Work under that lock
  which changes a login's rows on the strength of a read must lock those rows, or their table.

The SQL is plain text with `:named` values, the same on both databases.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from sqlalchemy import Connection

from satosa_plugins.storage.driver import rows_of

T = TypeVar("T")
Value = str | int | bytes
Values = dict[str, Value]
Rows = Sequence[Sequence[Any]]
# SQL and its values.
Statement = tuple[str, Values]
# The rows, and the database's own form of them, which the commit compares.
Answer = tuple[Rows, Any]
# By the lookup and its values.
Answers = dict[tuple[Any, ...], Answer]


class Overtaken(Exception):
    """Another request has changed what the draft had read. Nothing was written."""


class System(Protocol):
    """What drafts need of a kind of database. `connection` is the driver's."""

    # Whether each exchange costs a round trip.
    is_remote: bool

    def look_up(self, connection: Any, query: Statement) -> Rows:
        """Outside any transaction."""

    def fetch(self, connection: Any, queries: Sequence[Statement]) -> list[Answer]:
        """All answers are of one moment."""

    def commit(self, connection: Any, draft: "Draft") -> list[int]:
        """How many rows each write has changed. Raises Overtaken."""


@dataclass(frozen=True, eq=False)
class Lookup:
    """A query for text and numbers. A watched one has a single value, `:key`."""

    sql: str
    is_watched: bool = False
    # Drafts that watch it do not wait for each other, but only for one that `lock`s its key.
    is_shared: bool = False

    def rows(self, source: "Draft | Connection", **values: Value) -> Rows:
        if isinstance(source, Draft):
            return source.read(self, values)
        return rows_of(source, self.sql, values)


class Draft:
    def __init__(self, system: System, connection: Any, ahead: Answers | None = None) -> None:
        """It takes the answers that it needs out of `ahead`, in place of asking."""
        self._system, self._connection, self._ahead = system, connection, ahead
        self.is_remote = system.is_remote
        self._expected: dict[tuple[Any, ...], Statement] = {}
        self._answers: Answers = {}
        self._assumed: dict[tuple[Any, ...], Rows] = {}
        self._derived: dict[tuple[Any, ...], Any] = {}
        self.watched: dict[tuple[Any, ...], tuple[Statement, Any]] = {}
        self.locks: set[Value] = set()
        self.shared_locks: set[Value] = set()
        self.shares_wide_lock = False
        self.writes: list[Statement] = []
        self.is_durable = False
        self.steps: list[Callable[[], object]] = []
        # After the commit: how many rows each write has changed.
        self.changed: list[int] = []

    def once(self, derive: Callable[..., T], *arguments: Hashable) -> T:
        """For a value that several steps of a decision need, such as a person's MAC."""
        if (name := (derive, *arguments)) not in self._derived:
            self._derived[name] = derive(*arguments)
        value: T = self._derived[name]
        return value

    def expect(self, lookup: Lookup, **values: Value) -> None:
        """Has this asked together with the next read."""
        if self.is_remote and (name := (lookup, *values.values())) not in self._answers:
            self._expected[name] = lookup.sql, values

    def read(self, lookup: Lookup, values: Values) -> Rows:
        name, query = (lookup, *values.values()), (lookup.sql, values)
        if name in self._assumed:
            return self._assumed[name]
        if self._ahead and name in self._ahead:
            self._answers.setdefault(name, self._ahead.pop(name))
        elif name not in self._answers:
            self._expected[name] = query
            self.fetch_expected()
        rows, mark = self._answers[name]
        if lookup.is_watched:
            self.watched[name] = query, mark
            (self.shared_locks if lookup.is_shared else self.locks).add(values["key"])
        return rows

    def fetch_expected(self) -> Answers:
        """Gives all that has been asked so far."""
        if asked := self._expected:
            self._expected = {}
            answers = self._system.fetch(self._connection, [*asked.values()])
            for position, name in enumerate(asked):
                self._answers[name] = answers[position]
        return self._answers

    def assume(self, lookup: Lookup, rows: Rows, **values: Value) -> None:
        """What the lookup will answer once this draft is committed."""
        self.read(lookup, values)
        self._assumed[lookup, *values.values()] = rows

    def lock(self, key: Value) -> None:
        """As a watched lookup of `key` would."""
        self.locks.add(key)

    def lock_subject(self, subject: str) -> None:
        """As `Database.writing` would with this `subject`, for the length of the commit."""
        self.lock(subject)
        self.shares_wide_lock = True

    def write(self, sql: str, *, durable: bool = True, **values: Value) -> None:
        """`durable` is as for `Database.writing`. One durable write makes the commit so."""
        self.writes.append((sql, values))
        self.is_durable |= durable

    def after_commit(self, step: Callable[[], object]) -> None:
        """Also done if there was nothing to write."""
        self.steps.append(step)
