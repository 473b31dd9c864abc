"""The way past SQLAlchemy, whose work around a statement costs several times what SQLite's does."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Any

from sqlalchemy import Connection

NAMED_VALUE = re.compile(r"(?<!:):([a-z_]+)")


def driver(connection: Connection) -> Any:
    return connection.connection.dbapi_connection


def rows_of(connection: Connection, sql: str, values: Mapping[str, object]) -> list[Any]:
    """`sql` has `:named` values. Only for text, integers and bytes, which need no conversion."""
    if connection.dialect.paramstyle == "pyformat":
        sql = _in_pyformat(sql)
    return list(driver(connection).execute(sql, values))


@cache
def _in_pyformat(sql: str) -> str:
    return NAMED_VALUE.sub(r"%(\1)s", sql.replace("%", "%%"))
