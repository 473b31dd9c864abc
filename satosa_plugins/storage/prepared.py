"""Statements of the login path, compiled once and handed straight to the driver.

SQLAlchemy's work around each execution costs several times what SQLite's does.
"""

from collections import namedtuple
from functools import cached_property
from typing import Any

from sqlalchemy import CompoundSelect, Connection, Insert, Select


class Prepared:
    """Only for columns that need no conversion: text, integers and bytes."""

    def __init__(self, statement: Select[Any] | CompoundSelect[Any] | Insert) -> None:
        self._statement = statement
        self._sql: dict[str, str] = {}
        self._columns = [str(name) for name in statement.exported_columns.keys()]  # noqa: SIM118

    @cached_property
    def _row(self) -> Any:
        return namedtuple("Row", self._columns)

    def run(self, connection: Connection, **parameters: object) -> Any:
        dialect = connection.dialect
        if dialect.name not in self._sql:
            self._sql[dialect.name] = str(self._statement.compile(dialect=dialect))
        return driver(connection).execute(self._sql[dialect.name], parameters)

    def first(self, connection: Connection, **parameters: object) -> Any:
        """A row with its columns as attributes, or None."""
        rows = self.run(connection, **parameters).fetchall()
        return self._row._make(rows[0]) if rows else None


def driver(connection: Connection) -> Any:
    return connection.connection.dbapi_connection
