"""Copies a whole database, between SQLite and PostgreSQL in either direction."""

from sqlalchemy import Connection, MetaData, Table, func, select, tuple_

from satosa_plugins.errors import ConfigError, Fault
from satosa_plugins.storage.database import MOVED, Database, revision_of

ROWS_AT_ONCE = 5000

_VERSION_TABLE = "alembic_version"


def copy(source: Database, target: Database) -> int:
    """From one moment of a database in use, into a new one. Returns the number of rows."""
    source.needs_migration()
    with source.faults_as_config_errors(), source.snapshot() as reader:
        return _fill(target, reader)


def move(source: Database, target: Database) -> int:
    """As `copy`, and the SQLite source then takes no more writes, which would be lost."""
    source.needs_migration()
    with source.faults_as_config_errors(), source.writing() as reader:
        count = _fill(target, reader)
        for table in _tables(reader):
            for change in ("insert", "update", "delete"):
                reader.exec_driver_sql(
                    f"CREATE TRIGGER moved_{table.name}_{change} BEFORE {change} ON {table.name}"
                    " BEGIN SELECT RAISE(ABORT, 'moved'); END"
                )
        reader.exec_driver_sql("UPDATE alembic_version SET version_num = ?", (MOVED,))
    return count


def _fill(target: Database, reader: Connection) -> int:
    tables = _tables(reader)
    # One transaction makes the tables and fills them, so no site can start on half a copy.
    with target.creating(revision_of(reader)) as writer:
        count = sum(_copy_table(table, reader, writer) for table in tables)
        if count != sum(writer.scalar(select(func.count()).select_from(t)) or 0 for t in tables):
            raise ConfigError(Fault(target.name, "", "the copy is not whole", "Try again."))
    return count


def _tables(connection: Connection) -> list[Table]:
    found = MetaData()
    found.reflect(connection)
    return [table for table in found.sorted_tables if table.name != _VERSION_TABLE]


def _copy_table(table: Table, reader: Connection, writer: Connection) -> int:
    """In key order, so that the copy does not show the order of writing."""
    keys, count = list(table.primary_key), 0
    query = first = select(table).order_by(*keys).limit(ROWS_AT_ONCE)
    while rows := reader.execute(query).mappings().all():
        writer.execute(table.insert(), [dict(row) for row in rows])
        count += len(rows)
        query = first.where(tuple_(*keys) > tuple(rows[-1][key] for key in keys))
    return count
