import importlib
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import select

import satosa_plugins
from satosa_plugins.crypto.secret import Secret
from satosa_plugins.errors import StaleMessage
from satosa_plugins.storage.database import Database, StorageError, schema
from satosa_plugins.storage.drafts import Lookup
from satosa_plugins.storage.expiry import Expiry
from satosa_plugins.storage.grants import Grants, grants
from satosa_plugins.storage.one_time import OneTimeValues, used_values

# Each subject's tables join the schema when it is imported.
for _file in Path(satosa_plugins.__file__).parent.glob("*/*.py"):
    if _file.stem in ("tables", "windows") or " schema,\n" in _file.read_text():
        importlib.import_module(f"satosa_plugins.{_file.parent.name}.{_file.stem}")


@pytest.fixture
def empty(tmp_path, each_database, request):
    if each_database == "postgresql":
        return Database(request.getfixturevalue("postgresql").new_database())
    return Database(f"sqlite:///{tmp_path}/test.sqlite3")


@pytest.fixture
def database(empty):
    empty.create()
    return empty


def test_the_migrations_build_the_declared_tables(database):
    with database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema) == []


@pytest.mark.parametrize("revision", ["0001", "0002", "0003", "0004", "0005", "0006", "0007"])
def test_an_earlier_database_is_migrated_with_its_rows(empty, revision):
    with empty.creating(revision) as connection:
        connection.execute(used_values.insert(), {"digest": b"kept", "expires": 1})
    assert empty.needs_migration()
    empty.migrate()
    assert not empty.needs_migration()
    with empty.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema) == []
        assert connection.execute(used_values.select()).all() == [(b"kept", 1)]


def test_a_write_is_synced_to_disk_even_after_one_that_was_not(database, each_database):
    OneTimeValues(database, "ticket").consume("sender", "value", 60)
    with database.writing(durable=False) as connection:
        if each_database == "sqlite":
            assert connection.exec_driver_sql("PRAGMA synchronous").scalar() == 1
    with database.writing() as connection:
        query = {"sqlite": "PRAGMA synchronous", "postgresql": "SHOW synchronous_commit"}
        assert connection.exec_driver_sql(query[each_database]).scalar() in (2, "on")


def test_a_failed_transaction_leaves_nothing_and_quotes_nothing(database):
    def insert_twice():
        with database.writing() as connection:
            for _ in range(2):
                connection.execute(used_values.insert(), {"digest": b"private", "expires": 1})

    with pytest.raises(StorageError) as caught:
        insert_twice()
    assert "private" not in str(caught.value)
    with database.reading() as connection:
        assert connection.execute(used_values.select()).all() == []


def test_a_value_is_consumed_once(database):
    values = OneTimeValues(database, "ticket")
    with ThreadPoolExecutor(8) as pool:
        attempts = [pool.submit(values.consume, "sender", "value", 60) for _ in range(16)]
    assert [type(each.exception()) for each in attempts].count(StaleMessage) == 15
    values.require_unused("another sender", "value")


def test_only_expired_values_are_purged(database, monkeypatch):
    values, later = OneTimeValues(database, "ticket"), time.time() + 1300
    values.consume("sender", "short", 60)
    values.consume("sender", "long", 1400)
    monkeypatch.setattr(time, "time", lambda: later)
    Expiry(database).purge()
    with database.reading() as connection:
        assert len(connection.execute(used_values.select()).all()) == 1
    values.consume("sender", "short", 60)
    with pytest.raises(StaleMessage):
        values.consume("sender", "long", 60)


def test_a_grant_needs_its_token_and_the_sites_secret_and_is_purged(database, monkeypatch):
    codes, later = Grants(database, Secret.generate(), "code", 60), time.time() + 1300
    token = codes.issue({"sub": "first"})
    assert codes.find(token) == {"sub": "first"}
    assert Grants(database, Secret.generate(), "code", 60).find(token) is None
    monkeypatch.setattr(time, "time", lambda: later)
    assert codes.find(codes.issue({"sub": "second"})) == {"sub": "second"}
    Expiry(database).purge()
    with database.reading() as connection:
        assert len(connection.execute(grants.select()).all()) == 1


def test_no_one_sees_a_decision_before_the_sync_that_it_shares(tmp_path):
    database, other = (Database(f"sqlite:///{tmp_path}/test.sqlite3") for _ in range(2))
    database.create()
    with database.sharing_one_sync():
        OneTimeValues(database, "ticket").consume("sender", "value", 60)
        with pytest.raises(StaleMessage):
            OneTimeValues(database, "ticket").consume("sender", "value", 60)
        OneTimeValues(other, "ticket").require_unused("sender", "value")
    with pytest.raises(StaleMessage):
        OneTimeValues(other, "ticket").require_unused("sender", "value")


@pytest.mark.parametrize("durable", [False, True])
def test_a_decision_runs_again_if_what_it_watched_has_changed(database, durable):
    expiry = Lookup("SELECT expires FROM used_values WHERE digest = :key", is_watched=True)
    OneTimeValues(database, "ticket").consume("sender", "value", 60)
    ((key,),) = rows_of(database, used_values.c.digest)
    seen = []

    def add_one(draft):
        ((expires,),) = expiry.rows(draft, key=key)
        seen.append(expires)
        if len(seen) == 1:
            with ThreadPoolExecutor(1) as pool:
                pool.submit(database.decide, add_one).result()
        draft.write("UPDATE used_values SET expires = :new", durable=durable, new=expires + 1)

    database.decide(add_one)
    assert seen == [seen[0], seen[0], seen[0] + 1]
    assert rows_of(database, used_values.c.expires) == [(seen[0] + 2,)]


def rows_of(database, column):
    with database.reading() as connection:
        return connection.execute(select(column)).all()


def test_what_was_read_ahead_serves_once_and_no_commit_relies_on_it(postgresql):
    database, other = Database(url := postgresql.new_database()), Database(url)
    database.create()
    expiry = Lookup("SELECT expires FROM used_values WHERE digest = :key", is_watched=True)
    insert = "INSERT INTO used_values (digest, expires) VALUES (:key, :expires)"

    def expect(draft):
        for key in (b"a", b"b", b"c"):
            draft.expect(expiry, key=key)

    def copy(draft):
        draft.write(insert, key=b"copy", expires=len(expiry.rows(draft, key=b"b")))

    with database.reading_ahead(expect):
        for key in (b"a", b"b", b"c"):
            other.decide(lambda draft, key=key: draft.write(insert, key=key, expires=7))
        assert [database.look_up(expiry, key=b"a") for _ in range(2)] == [[], [(7,)]]
        database.decide(copy)
        assert database.look_up(expiry, key=b"copy") == [(1,)]
        with database.reading():
            pass
        assert database.look_up(expiry, key=b"c") == [(7,)]
