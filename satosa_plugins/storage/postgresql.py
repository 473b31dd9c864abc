"""What is particular to PostgreSQL: one database, for several nodes."""

import select
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

Connection = psycopg.Connection[Any]

# Writers take turns, as in SQLite, so that every rule holds the same way on both.
_BEGIN_WRITING = "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock(7309471)"
# A node that freezes in a transaction must not stop the others for long.
_SESSION = """
    SET lock_timeout = '5s';
    SET idle_in_transaction_session_timeout = '30s';
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') = 'off'
"""
_DEFAULTS = {"connect_timeout": 5, "tcp_user_timeout": 10_000, "keepalives_idle": 10}


class PostgreSQL:
    dialect = "postgresql+psycopg://"
    paramstyle = "pyformat"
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
        self.name = f"PostgreSQL database {self._options.get('dbname', '')}".strip()

    def is_absent(self) -> bool:
        return False

    def make_room(self) -> None:
        """The operator creates the database."""

    def connect(self) -> Connection:
        connection = psycopg.connect(autocommit=True, **self._options)
        connection.execute(_SESSION)
        return connection

    def was_dropped(self, connection: Connection) -> bool:
        """A server speaks unasked only to say goodbye, so this needs no round trip."""
        poller = select.poll()
        poller.register(connection.fileno(), select.POLLIN)
        return bool(poller.poll(0))

    def begin_writing(self, connection: Connection, durable: bool) -> None:
        """Always durable: this server can be back sooner than a used message goes stale."""
        connection.execute(_BEGIN_WRITING, prepare=False)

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
