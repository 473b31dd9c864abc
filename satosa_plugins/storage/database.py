"""Opening, migrating and using the database."""

import os
import sqlite3
import time
import weakref
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Column, Connection, MetaData, NullPool, Select, create_engine
from sqlalchemy.exc import SQLAlchemyError

from satosa_plugins.errors import ConfigError, Fault, Unavailable, logger
from satosa_plugins.storage.prepared import driver

BUSY_TIMEOUT = 5
BATCH = 500

# Every subject declares its tables here. A test holds them equal to what the migrations build.
schema = MetaData()

_MIGRATIONS = Path(__file__).with_name("migrations")
_open_databases: weakref.WeakSet["Database"] = weakref.WeakSet()


class StorageError(Unavailable):
    def __init__(self, error: Exception) -> None:
        # A driver's message can quote the values that were being written; its code cannot.
        original = getattr(error, "orig", error)
        self.code = getattr(original, "sqlite_errorname", type(original).__name__)
        super().__init__(f"the database is not available ({self.code})")


class Database:
    def __init__(self, url: str) -> None:
        self.path = Path(url.removeprefix("sqlite:///"))
        self._engine = create_engine(
            "sqlite://", creator=lambda: self._connect(), poolclass=NullPool, hide_parameters=True
        )
        self._idle: list[Connection] = []
        _open_databases.add(self)

    def create(self) -> None:
        self.path.touch(mode=0o600, exist_ok=False)
        self.migrate()

    def migrate(self) -> None:
        """Bring the tables up to date. Several processes may do so at once."""
        if self.needs_migration():
            with self.faults_as_config_errors(), self.writing() as connection:
                config = Config(attributes={"connection": connection})
                config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
                command.upgrade(config, "head")

    def needs_migration(self) -> bool:
        if not self.path.is_file():
            remedy = "Restore it from a backup: without it, issued hashedIDs cannot be reversed."
            raise ConfigError(Fault(str(self.path), "", "the database is missing", remedy))
        with self.faults_as_config_errors(), self.reading() as connection:
            current = MigrationContext.configure(connection).get_current_revision()
        revisions = [each.revision for each in ScriptDirectory(_MIGRATIONS).walk_revisions()]
        if current is not None and current not in revisions:
            problem = f"the database is of a later release (revision {current})"
            raise ConfigError(Fault(str(self.path), "", problem, "Upgrade satosa-ap."))
        return current != revisions[0]

    def is_intact(self) -> bool:
        """Reads the whole file."""
        with self.faults_as_config_errors(), self.reading() as connection:
            return bool(connection.exec_driver_sql("PRAGMA quick_check(1)").scalar() == "ok")

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """Each statement stands alone. Fetch results inside the block."""
        try:
            connection = self._take()
            try:
                yield connection
            finally:
                connection.rollback()
                driver(connection).rollback()
                self._idle.append(connection)
        except (SQLAlchemyError, sqlite3.Error) as error:
            raise StorageError(error) from None

    @contextmanager
    def writing(self, *, durable: bool = True) -> Iterator[Connection]:
        """A transaction that excludes other writers, and is on disk when the block ends.

        If not `durable`, it survives a crash of ours, and a power cut once the next one has ended.
        """
        with self.reading() as connection:
            driver(connection).execute(f"PRAGMA synchronous={'FULL' if durable else 'NORMAL'}")
            driver(connection).execute("BEGIN IMMEDIATE")
            yield connection
            driver(connection).commit()

    def batches(self, query: Select[*tuple[Any, ...]], key: Column[str]) -> Iterator[Sequence[Any]]:
        """Goes through a large table in short reads, so that logins go on in between."""
        after = ""
        while True:
            with self.reading() as connection:
                batch = connection.execute(
                    query.where(key > after).order_by(key).limit(BATCH)
                ).all()
            if not batch:
                return
            after = batch[-1]._mapping[key]
            yield batch

    def forget_old_pages(self) -> None:
        """After erasing: the write-ahead log would still hold what was erased."""
        # Waiting for a reader inside SQLite would hold the write lock, and fail logins.
        with self.reading(), closing(self._connect(timeout=0)) as connection:
            for _ in range(20):
                if not connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
                    return
                time.sleep(0.1)
        logger.warning("erased data stays on disk until a long read of the database has ended")

    @contextmanager
    def faults_as_config_errors(self) -> Iterator[None]:
        """For start-up, when it is the operator who has to hear of a failure."""
        try:
            yield
        except StorageError as error:
            remedy = (
                "Check that it is this site's database, and that it and its folder are writable."
            )
            raise ConfigError(Fault(str(self.path), "", error.cause, remedy)) from None

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()

    def _take(self) -> Connection:
        # Cheaper than SQLAlchemy's pool, which builds a new Connection for each use.
        try:
            return self._idle.pop()
        except IndexError:
            return self._engine.connect()

    def _connect(self, timeout: float = BUSY_TIMEOUT) -> sqlite3.Connection:
        connection = sqlite3.connect(
            f"{self.path.absolute().as_uri()}?mode=rw",
            uri=True,
            timeout=timeout,
            isolation_level=None,
            check_same_thread=False,
        )
        for pragma in ("journal_mode=WAL", "secure_delete=ON"):
            connection.execute(f"PRAGMA {pragma}")
        return connection


def _close_before_fork() -> None:
    """A SQLite connection that crosses a fork can corrupt the file."""
    for database in list(_open_databases):
        database.close()


os.register_at_fork(before=_close_before_fork)
