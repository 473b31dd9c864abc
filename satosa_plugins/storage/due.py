"""Rows with work to be done at a time, shared out among workers."""

import time
from collections.abc import Iterator
from typing import Any

from sqlalchemy import BigInteger, Column, Row, Table, select

from satosa_plugins.storage.database import Database


def due_column() -> Column[Any]:
    return Column("due", BigInteger, nullable=False, index=True)


def due_rows(database: Database, table: Table, again_in: float) -> Iterator[Row[Any]]:
    """Each row whose `due` has come, after moving that on, so that no other worker takes it."""
    now = int(time.time())
    query = select(table).where(table.c.due <= now).order_by(table.c.due).limit(1)
    while True:
        with database.reading() as connection:
            if connection.execute(query).first() is None:
                return
        with database.writing(durable=False) as connection:
            row = connection.execute(query).first()
            if row:
                later = {"due": int(time.time() + again_in) + 1}
                connection.execute(table.update().where(table.c.id == row.id), later)
        if row:
            yield row
