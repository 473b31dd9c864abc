"""A table of sealed rows, read and written as values."""

from typing import Any, TypeVar

from sqlalchemy import Column, ColumnElement, Connection, Table, Text, func, select

from satosa_plugins.crypto.secret import Secret
from satosa_plugins.persons.vault import Sealable, Vault
from satosa_plugins.storage.database import Database, schema
from satosa_plugins.storage.drafts import Draft, Lookup

_T = TypeVar("_T", bound=Sealable)


def sealed_table(name: str, *columns: Column[Any]) -> Table:
    key, sealed = Column("id", Text, primary_key=True), Column("sealed", Text, nullable=False)
    return Table(name, schema, key, sealed, *columns, sqlite_with_rowid=False)


class Rows(Vault[_T]):
    def __init__(self, secret: Secret, table: Table, model: type[_T]) -> None:
        super().__init__(secret, table.name, model)
        self.table = table
        self._by_id = Lookup(f"SELECT sealed FROM {table.name} WHERE id = :id")  # noqa: S608

    def get(self, connection: Connection, row_id: str) -> _T | None:
        rows = self._by_id.rows(connection, id=row_id)
        return self.open(row_id, rows[0][0]) if rows else None

    def look_up(self, database: Database, row_id: str) -> _T | None:
        """As `get`, by itself. It may have been read ahead."""
        rows = database.look_up(self._by_id, id=row_id)
        return self.open(row_id, rows[0][0]) if rows else None

    def expect(self, draft: Draft, row_id: str) -> None:
        draft.expect(self._by_id, id=row_id)

    def where(self, connection: Connection, condition: ColumnElement[bool]) -> dict[str, _T]:
        rows = connection.execute(select(self.table.c.id, self.table.c.sealed).where(condition))
        return {row.id: self.open(row.id, row.sealed) for row in rows.all()}

    def count(self, connection: Connection, condition: ColumnElement[bool]) -> int:
        return connection.scalar(select(func.count()).where(condition)) or 0

    def add(self, connection: Connection, row_id: str, value: _T, **columns: Any) -> None:
        row = {"id": row_id, "sealed": self.seal(row_id, value), **columns}
        connection.execute(self.table.insert(), row)

    def update(self, connection: Connection, row_id: str, value: _T, **columns: Any) -> None:
        changes = {"sealed": self.seal(row_id, value), **columns}
        connection.execute(self.table.update().where(self.table.c.id == row_id), changes)

    def delete(self, connection: Connection, row_id: str) -> None:
        connection.execute(self.table.delete().where(self.table.c.id == row_id))
