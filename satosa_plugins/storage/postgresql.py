"""What is particular to PostgreSQL: one database, for several nodes.

Nothing here lasts longer than a transaction: no setting, lock or prepared statement. So a pool such
as PgBouncer may give each transaction another connection.
"""

import hashlib
import json
import select
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from satosa_plugins.storage.drafts import Answer, Draft, Overtaken, Rows, Statement, Value
from satosa_plugins.storage.pipeline import Command, exchange, numbered

Connection = psycopg.Connection[Any]

_BEGIN = "BEGIN ISOLATION LEVEL READ COMMITTED"
_WIDE_LOCK = 7309471
_SHARE_WIDE_LOCK = f"pg_advisory_xact_lock_shared({_WIDE_LOCK})"
_LOCK_TIMEOUT = "SELECT set_config('lock_timeout', '5s', true)"
# A node that freezes in a transaction must not stop the others for long. Every commit is durable:
# this server can be back sooner than a used message goes stale.
_SETTINGS = f"""{_LOCK_TIMEOUT},
    set_config('idle_in_transaction_session_timeout', '30s', true),
    CASE current_setting('synchronous_commit')
        WHEN 'off' THEN set_config('synchronous_commit', 'on', true)
    END
"""
_LOCK_EACH = "SELECT pg_advisory_xact_lock(key) FROM unnest($1::bigint[]) AS key"
_SHARE_EACH = "SELECT pg_advisory_xact_lock_shared(key) FROM unnest($1::bigint[]) AS key"
# Plain SQL cannot raise an error, so a cast that fails ends the transaction.
_REQUIRE = "SELECT (CASE WHEN {} THEN '0' ELSE 'another login came first; trying again' END)::int"
_OVERTAKEN = (
    psycopg.errors.InvalidTextRepresentation,
    psycopg.errors.UniqueViolation,
    psycopg.errors.DeadlockDetected,
)
_DEFAULTS = {"connect_timeout": 5, "tcp_user_timeout": 10_000, "keepalives_idle": 10}


class PostgreSQL:
    dialect = "postgresql+psycopg://"
    paramstyle = "pyformat"
    is_remote = True
    error = psycopg.Error
    begin_snapshot = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
    remedy = "Check the URL with psql, and that its user owns the database."

    def __init__(self, url: str) -> None:
        try:
            self._options: dict[str, Any] = _DEFAULTS | conninfo_to_dict(url)
        except psycopg.Error:
            # Its message quotes the URL, password included.
            raise ValueError("not a valid PostgreSQL URL") from None
        # An unescaped / or @ in the password leaves a part of it in one of these.
        if any("@" in str(self._options.get(part, "")) for part in ("dbname", "host", "port")):
            raise ValueError("not a valid PostgreSQL URL")
        self._options["client_encoding"] = "utf8"
        if "," in str(self._options.get("host", "")):
            self._options.setdefault("target_session_attrs", "read-write")
        self.name = f"PostgreSQL database {self._options.get('dbname', '')}".strip()

    def is_absent(self) -> bool:
        return False

    def make_room(self) -> None:
        """The operator creates the database."""

    def connect(self) -> Connection:
        return psycopg.connect(autocommit=True, prepare_threshold=None, **self._options)

    def was_dropped(self, connection: Connection) -> bool:
        """A server speaks unasked only to say goodbye, so this needs no round trip."""
        poller = select.poll()
        poller.register(connection.fileno(), select.POLLIN)
        return bool(poller.poll(0))

    def begin_writing(self, connection: Connection, durable: bool, subject: str | None) -> None:
        locks = f"pg_advisory_xact_lock({_WIDE_LOCK})"
        if subject is not None:
            locks = f"{_SHARE_WIDE_LOCK}, pg_advisory_xact_lock({_lock_number(subject)})"
        exchange(connection, [(_BEGIN, ()), (_SETTINGS, ()), (f"SELECT {locks}", ())])

    def look_up(self, connection: Connection, query: Statement) -> Rows:
        return self.fetch(connection, [query])[0][0]

    def fetch(self, connection: Connection, queries: Sequence[Statement]) -> list[Answer]:
        values: list[Value] = []
        sql = "SELECT " + ", ".join(_as_json(each, values) for each in queries)
        result = exchange(connection, [(_LOCK_TIMEOUT, ()), (sql, values)])[-1]
        marks = [bytes(result.get_value(0, n) or b"").decode() for n in range(len(queries))]
        return [([(*row.values(),) for row in json.loads(mark)], mark) for mark in marks]

    def commit(self, connection: Connection, draft: Draft) -> list[int]:
        commands: list[Command] = [(_BEGIN, ()), (_SETTINGS, ())]
        if draft.shares_wide_lock:
            commands.append((f"SELECT {_SHARE_WIDE_LOCK}", ()))
        for sql, keys in ((_SHARE_EACH, draft.shared_locks), (_LOCK_EACH, draft.locks)):
            # In one order everywhere, so that no two commits each hold what the other needs.
            if numbers := ",".join(map(str, sorted(map(_lock_number, keys)))):
                commands.append((sql, [f"{{{numbers}}}"]))
        if draft.watched:
            commands.append(_require_unchanged(draft))
        first_write = len(commands)
        for statement in draft.writes:
            values: list[Value] = []
            commands.append((numbered(statement, values), values))
        sources: list[str | None] = []
        connection.add_notice_handler(note := lambda notice: sources.append(notice.source_function))
        try:
            results = exchange(connection, [*commands, ("COMMIT", ())])
        except _OVERTAKEN:
            raise Overtaken from None
        finally:
            connection.remove_notice_handler(note)
        # A commit whose wait for the standby is cancelled reports success, with only a warning.
        if "SyncRepWaitForLSN" in sources:
            raise psycopg.errors.QueryCanceled("the standby has not confirmed the commit")
        return [result.command_tuples or 0 for result in results[first_write:-1]]

    def problems(self, connection: Connection) -> Iterator[tuple[str, str]]:
        for setting, needed in (("fsync", "on"), ("transaction_read_only", "off")):
            if connection.execute("SELECT current_setting(%s)", [setting]).fetchone() != (needed,):
                yield f"{setting} is not {needed}", "Use a primary server that syncs to disk."

    def forget_old_pages(self) -> bool:
        with closing(self.connect()) as connection:
            connection.execute("VACUUM (SKIP_LOCKED)")
        return True

    def forget_write_order(self) -> bool:
        """Its log is not ours to cut."""
        return True


def _lock_number(key: Value) -> int:
    return int.from_bytes(hashlib.sha256(repr(key).encode()).digest()[:8]) >> 1


def _as_json(query: Statement, values: list[Value]) -> str:
    """Makes one value of all its rows, so that one statement can ask, or check, many queries."""
    rows = numbered(query, values)
    return f"(SELECT coalesce(json_agg(found)::text, '[]') FROM ({rows}) AS found)"  # noqa: S608


def _require_unchanged(draft: Draft) -> Command:
    values: list[Value] = []
    conditions = []
    for query, mark in draft.watched.values():
        conditions.append(f"{_as_json(query, values)} = ${len(values) + 1}")
        values.append(mark)
    return _REQUIRE.format(" AND ".join(conditions)), values
