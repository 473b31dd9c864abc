"""What is particular to SQLite: one file, for one machine."""

import os
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path

from satosa_plugins.storage.drafts import Answer, Draft, Overtaken, Rows, Statement

PREFIX = "sqlite:///"
BUSY_TIMEOUT = 5


class _Connection(sqlite3.Connection):
    # As its `synchronous` was last set.
    is_durable: bool | None = None


class SQLite:
    dialect = "sqlite://"
    paramstyle = "named"
    is_remote = False
    error = sqlite3.Error
    begin_snapshot = "BEGIN"
    remedy = "Check that it is this site's database, and that it and its folder are writable."

    def __init__(self, url: str) -> None:
        self.path = Path(url.removeprefix(PREFIX))
        self.name = str(self.path)

    def is_absent(self) -> bool:
        return not self.path.is_file()

    def make_room(self) -> None:
        self.path.touch(mode=0o600)

    def connect(self, timeout: float = BUSY_TIMEOUT) -> _Connection:
        connection = sqlite3.connect(
            f"{self.path.absolute().as_uri()}?mode=rw",
            factory=_Connection,
            uri=True,
            timeout=timeout,
            isolation_level=None,
            check_same_thread=False,
        )
        for pragma in ("journal_mode=WAL", "secure_delete=ON"):
            connection.execute(f"PRAGMA {pragma}")
        return connection

    def was_dropped(self, connection: sqlite3.Connection) -> bool:
        return False

    def begin_writing(self, connection: _Connection, durable: bool, subject: str | None) -> None:
        """It has one writer at a time, whatever the subject."""
        if connection.is_durable != durable:
            connection.execute(f"PRAGMA synchronous={'FULL' if durable else 'NORMAL'}")
            connection.is_durable = durable
        connection.execute("BEGIN IMMEDIATE")

    def look_up(self, connection: sqlite3.Connection, query: Statement) -> Rows:
        return connection.execute(*query).fetchall()

    def fetch(self, connection: sqlite3.Connection, queries: Sequence[Statement]) -> list[Answer]:
        if not connection.in_transaction:
            connection.execute(self.begin_snapshot)
        answers: list[Answer] = []
        for sql, values in queries:
            rows = connection.execute(sql, values).fetchall()
            answers.append((rows, rows))
        return answers

    def commit(self, connection: _Connection, draft: Draft) -> list[int]:
        if connection.in_transaction and connection.is_durable == draft.is_durable:
            # SQLite lets a reader go on to write only if no one has written since it began.
            try:
                return _write(connection, draft)
            except sqlite3.OperationalError as error:
                if not error.sqlite_errorname.startswith("SQLITE_BUSY"):
                    raise
        connection.rollback()
        self.begin_writing(connection, draft.is_durable, None)
        for query, mark in draft.watched.values():
            if connection.execute(*query).fetchall() != mark:
                raise Overtaken
        return _write(connection, draft)

    def problems(self, connection: sqlite3.Connection) -> Iterator[tuple[str, str]]:
        if not all(os.access(each, os.W_OK) for each in (self.path, self.path.parent)):
            yield "it or its folder is not writable", "Give both to the service's user."
        if connection.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
            yield "the database is damaged", "Restore it from a backup."

    def forget_old_pages(self, attempts: int = 200) -> bool:
        # Waiting for a reader inside SQLite would hold the write lock, and fail logins.
        with closing(self.connect(timeout=0)) as connection:
            for _ in range(attempts):
                if not connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
                    return True
                time.sleep(0.01)
        return False

    def forget_write_order(self) -> bool:
        with suppress(sqlite3.OperationalError):
            return self.forget_old_pages(attempts=3)
        return False


def _write(connection: sqlite3.Connection, draft: Draft) -> list[int]:
    try:
        changed = [connection.execute(*each).rowcount for each in draft.writes]
    except sqlite3.IntegrityError as error:
        if error.sqlite_errorname == "SQLITE_CONSTRAINT_PRIMARYKEY":
            raise Overtaken from None
        raise
    connection.commit()
    return changed
