"""Opening, migrating and using the database.

There are three ways to write:
- `decide`, for a login's work. It waits only for commits about the same person or message.
- `writing(subject=...)`, for frequent work on one subject's rows. It waits for that subject's other
  writers, and for the wide lock.
- `writing()`, for rare work such as the audit chain. It takes the wide lock, which excludes every
  other `writing`, and a `decide` only if that has called `lock_subject`.

That is how PostgreSQL does it. On SQLite, all writers take turns.
"""

import atexit
import os
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from sqlalchemy import Column, Connection, MetaData, NullPool, Select, Table, create_engine, inspect
from sqlalchemy.exc import SQLAlchemyError

from satosa_plugins.errors import ConfigError, Denied, Fault, Unavailable, logger
from satosa_plugins.extras import how_to_install
from satosa_plugins.storage.drafts import Answers, Draft, Lookup, Overtaken, Rows, Value
from satosa_plugins.storage.driver import driver
from satosa_plugins.storage.sqlite import BUSY_TIMEOUT, SQLite

if TYPE_CHECKING:
    from satosa_plugins.storage.postgresql import PostgreSQL

BATCH = 500
# Stands in place of the revision once the data lives elsewhere.
MOVED = "moved"

# Every subject declares its tables here. A test holds them equal to what the migrations build.
schema = MetaData()

_MIGRATIONS = Path(__file__).with_name("migrations")
_AFTER_COMMIT = "after commit"
_MAX_ATTEMPTS = 30
_is_writing = ContextVar("is writing", default=False)
_open_databases: weakref.WeakSet["Database"] = weakref.WeakSet()

T = TypeVar("T")
# SQLAlchemy's connection, and the driver's within it.
_Link = tuple[Connection, Any]


class _ThisThread(threading.local):
    draft: Draft | None = None
    # The transaction of `sharing_one_sync`.
    shared: Connection | None = None
    # What `reading_ahead` has fetched, and no one has used yet.
    ahead: Answers | None = None


class StorageError(Unavailable):
    def __init__(self, error: Exception) -> None:
        # A driver's message can quote the values that were being written; its code cannot.
        original = getattr(error, "orig", error)
        self.code = getattr(original, "sqlite_errorname", type(original).__name__)
        super().__init__(f"the database is not available ({self.code})")


def is_postgresql(url: str) -> bool:
    return url.startswith(("postgresql://", "postgres://"))


def _system_for(url: str) -> "SQLite | PostgreSQL":
    if not is_postgresql(url):
        return SQLite(url)
    try:
        from satosa_plugins.storage.postgresql import PostgreSQL

        return PostgreSQL(url)
    except ImportError:
        problem, remedy = "its driver is not installed", how_to_install("postgresql")
    except ValueError as error:
        problem, remedy = str(error), "Percent-encode any special character in the password."
    raise ConfigError(Fault("PostgreSQL", "database", problem, remedy))


class Database:
    def __init__(self, url: str) -> None:
        self._system = system = _system_for(url)
        self.name = system.name
        self._engine = create_engine(
            system.dialect,
            creator=lambda: system.connect(),
            poolclass=NullPool,
            hide_parameters=True,
            paramstyle=system.paramstyle,
        )
        # Set while a reader has kept `forget_write_order` from working.
        self.shows_write_order = False
        self._turn = threading.Lock()
        self._thread = _ThisThread()
        self._idle: list[_Link] = []
        _open_databases.add(self)

    def create(self) -> None:
        with self.creating():
            pass

    @contextmanager
    def creating(self, revision: str | None = None) -> Iterator[Connection]:
        """The transaction that makes the tables."""
        self._system.make_room()
        with self.faults_as_config_errors(), self.writing() as connection:
            if inspect(connection).get_table_names():
                raise self._fault("it is not empty", "Use a new one; nothing is overwritten.")
            _upgrade(connection, revision)
            yield connection

    def migrate(self) -> None:
        """Bring the tables up to date. Several processes may do so at once."""
        if self.needs_migration():
            with self.faults_as_config_errors(), self.writing() as connection:
                _upgrade(connection)

    def needs_migration(self) -> bool:
        """Raises if the database is not one that this release can use."""
        current = None
        if not self._system.is_absent():
            with self.faults_as_config_errors(), self.reading() as connection:
                current = revision_of(connection)
        if current is None:
            remedy = "Restore it from a backup: without it, issued hashedIDs cannot be reversed."
            raise self._fault("the database is missing", remedy)
        if current == MOVED:
            raise self._fault("it has moved to PostgreSQL", "Set `database` to its new URL.")
        revisions = known_revisions()
        if current not in revisions:
            problem = f"the database is of a later release (revision {current})"
            raise self._fault(problem, "Upgrade satosa-ap.")
        return current != revisions[-1]

    def faults(self) -> list[Fault]:
        """For `check`. Reads the whole of a SQLite file."""
        with self.faults_as_config_errors(), self.reading() as connection:
            problems = self._system.problems(driver(connection))
            return [Fault(self.name, "", *problem) for problem in problems]

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """Each statement stands alone. Fetch results inside the block."""
        self._thread.ahead = None
        try:
            link = self._take()
            try:
                yield link[0]
            finally:
                if not link[0].invalidated:
                    self._put_back(link, link[0].rollback)
        except (SQLAlchemyError, self._system.error) as error:
            raise StorageError(error) from None

    def look_up(self, lookup: Lookup, **values: Value) -> Rows:
        """One query by itself. Within a decision, it is one of that decision's."""
        if self._thread.draft or self._thread.shared or self._thread.ahead:
            return self.decide(lambda draft: draft.read(lookup, values))
        return self._with_driver(self._system.look_up, (lookup.sql, values))

    @contextmanager
    def reading_ahead(self, expect: Callable[[Draft], None]) -> Iterator[None]:
        """One round trip for all that `expect` announces, for the block's `look_up` and `decide`.

        A wrong guess only costs a round trip. Each answer serves once, and none after `reading` or
        `writing`, with which any work that waits for another party begins.
        """

        def fetch(draft: Draft) -> Answers:
            expect(draft)
            return draft.fetch_expected()

        self._thread.ahead = self.decide(fetch) if self._system.is_remote else None
        try:
            yield
        finally:
            self._thread.ahead = None

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """All statements see one moment, and writers go on meanwhile."""
        with self.reading() as connection:
            driver(connection).execute(self._system.begin_snapshot)
            yield connection

    @contextmanager
    def writing(self, *, durable: bool = True, subject: str | None = None) -> Iterator[Connection]:
        """A transaction that is on disk when the block ends.

        If not `durable`, it survives a crash of ours, and a power cut once the next one has ended.
        With a `subject`, it may change only rows that no other subject's writers rely on.
        """
        takes_turns = subject is None or not self._system.is_remote
        if takes_turns:
            self._await_turn()
        steps: list[Callable[[], object]] = []
        token = _is_writing.set(True)
        try:
            with self.reading() as connection:
                self._system.begin_writing(driver(connection), durable, subject)
                connection.info[_AFTER_COMMIT] = steps
                yield connection
                driver(connection).commit()
        finally:
            if takes_turns:
                self._turn.release()
            _is_writing.reset(token)
        while steps:
            steps.pop(0)()

    def decide(self, decision: Callable[[Draft], T]) -> T:
        """Runs `decision` and commits its draft, by the rules in `drafts`.

        If it raises Denied, what it has drafted until then is committed too. Within another
        decision, it adds to that one's draft.
        """
        if self._thread.draft:
            return decision(self._thread.draft)
        if self._thread.shared:
            return self._decide_within(self._thread.shared, decision)
        for _ in range(_MAX_ATTEMPTS):
            try:
                made: tuple[Draft, T | Denied] = self._with_driver(self._attempt, decision)
            except Overtaken:
                continue
            draft, outcome = made
            for step in draft.steps:
                step()
            return _unless_denied(outcome)
        raise StorageError(Overtaken())

    @contextmanager
    def sharing_one_sync(self) -> Iterator[None]:
        """For many decisions in a row. Rely on none of them before the block has ended.

        On SQLite they are one transaction, so no login sees a row before it is on disk, and
        logins wait meanwhile. On PostgreSQL each commits by itself.
        """
        if self._system.is_remote:
            yield
            return
        with self.writing() as self._thread.shared:
            try:
                yield
            finally:
                self._thread.shared = None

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
        with self.reading():
            if not self._system.forget_old_pages():
                logger.warning(
                    "erased data stays on disk until a long read of the database has ended"
                )

    def forget_write_order(self) -> None:
        """After writing a person's own row, which a log would show beside their hashedID's."""
        with self.reading():
            self.shows_write_order = not self._system.forget_write_order()

    @contextmanager
    def faults_as_config_errors(self) -> Iterator[None]:
        """For start-up, when it is the operator who has to hear of a failure."""
        try:
            yield
        except StorageError as error:
            raise self._fault(error.cause, self._system.remedy) from None

    def close(self) -> None:
        while self._idle:
            self._idle.pop()[0].invalidate()

    def _fault(self, problem: str, remedy: str) -> ConfigError:
        return ConfigError(Fault(self.name, "", problem, remedy))

    def _await_turn(self) -> None:
        # SQLite makes a waiting writer sleep and poll, so a process's threads queue here first.
        if not self._turn.acquire(timeout=BUSY_TIMEOUT):
            raise StorageError(TimeoutError())

    def _drafted(self, own: Any, decision: Callable[[Draft], T]) -> tuple[Draft, T | Denied]:
        self._thread.draft = draft = Draft(self._system, own, self._thread.ahead)
        try:
            return draft, decision(draft)
        except Denied as refusal:
            return draft, refusal
        finally:
            self._thread.draft = None

    def _attempt(self, own: Any, decision: Callable[[Draft], T]) -> tuple[Draft, T | Denied]:
        draft, outcome = self._drafted(own, decision)
        if draft.writes and draft.is_remote:
            draft.changed = self._system.commit(own, draft)
        elif draft.writes:
            self._await_turn()
            try:
                draft.changed = self._system.commit(own, draft)
            finally:
                self._turn.release()
        return draft, outcome

    def _decide_within(self, connection: Connection, decision: Callable[[Draft], T]) -> T:
        draft, outcome = self._drafted(driver(connection), decision)
        draft.changed = [driver(connection).execute(*each).rowcount for each in draft.writes]
        connection.info[_AFTER_COMMIT].extend(draft.steps)
        return _unless_denied(outcome)

    def _with_driver(self, work: Callable[[Any, Any], T], argument: object) -> T:
        """As `reading`, for work that needs only the driver's own connection."""
        try:
            link = self._take()
            try:
                return work(link[1], argument)
            finally:
                self._put_back(link)
        except (SQLAlchemyError, self._system.error) as error:
            raise StorageError(error) from None

    def _take(self) -> _Link:
        # Cheaper than SQLAlchemy's pool, which builds a new Connection for each use.
        try:
            while self._system.was_dropped((link := self._idle.pop())[1]):
                link[0].invalidate()
        except IndexError:
            connection = self._engine.connect()
            return connection, driver(connection)
        return link

    def _put_back(self, link: _Link, first: Callable[[], object] | None = None) -> None:
        connection, own = link
        try:
            if first:
                first()
            own.rollback()
        except (SQLAlchemyError, self._system.error):
            connection.invalidate()
        else:
            self._idle.append(link)


def holds_write_lock() -> bool:
    """Whether this thread is within `writing`, and so must wait for no outsider."""
    return _is_writing.get()


def after_commit(connection: Connection, step: Callable[[], object]) -> None:
    """Within `writing`: done once that has committed and let go of its lock, before it returns."""
    connection.info[_AFTER_COMMIT].append(step)


def lock_table(connection: Connection, table: Table) -> None:
    """Within `writing`: no login writes to this table until that ends. They still read it."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql(f"LOCK TABLE {table.name} IN SHARE ROW EXCLUSIVE MODE")


def _unless_denied(outcome: T | Denied) -> T:
    if isinstance(outcome, Denied):
        raise outcome
    return outcome


def revision_of(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    return connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()


def known_revisions() -> list[str]:
    """Oldest first. Read from the files' names, since Alembic is slow to import."""
    return sorted(path.name[:4] for path in _MIGRATIONS.glob("versions/[0-9]*.py"))


def _upgrade(connection: Connection, revision: str | None = None) -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    command.upgrade(config, revision or "head")


def _close_all() -> None:
    for database in list(_open_databases):
        database.close()


# A SQLite connection that crosses a fork can corrupt the file.
os.register_at_fork(before=_close_all)
# Closing empties the write-ahead log into the file.
atexit.register(_close_all)
