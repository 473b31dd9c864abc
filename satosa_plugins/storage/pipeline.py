"""Sends PostgreSQL several statements in one round trip.

psycopg's own pipeline spends a further round trip on leaving it, so this uses libpq's. Values
travel apart from the SQL, which keeps them out of the server's log. No statement has a name, so
none outlives its transaction in a connection pool.
"""

import select
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import psycopg
from psycopg import pq
from psycopg.pq.abc import PGconn, PGresult

from satosa_plugins.storage.drafts import Statement, Value
from satosa_plugins.storage.driver import NAMED_VALUE

# A commit waits without end for a synchronous standby that is gone.
PATIENCE = 15

_BYTEA, _BIGINT, _TEXT = 17, 20, 25

# SQL with $1, $2 and so on, and those values.
Command = tuple[str, Sequence[Value]]


def numbered(statement: Statement, values: list[Value]) -> str:
    """The statement's SQL, for a command that has `values` so far. Adds its own to them."""
    named_sql, named_values = statement
    sql, names = _numbered(named_sql, len(values))
    values.extend(named_values[name] for name in names)
    return sql


@lru_cache(1024)
def _numbered(sql: str, before: int) -> tuple[str, list[str]]:
    names = list(dict.fromkeys(NAMED_VALUE.findall(sql)))
    return NAMED_VALUE.sub(lambda name: f"${before + 1 + names.index(name[1])}", sql), names


def exchange(connection: psycopg.Connection[Any], commands: Sequence[Command]) -> list[PGresult]:
    """Raises the first command's error. The server skips those that follow it."""
    try:
        results = _results(connection.pgconn, commands)
    except BaseException:
        # Answers may still be on their way, which the next user would take for their own.
        connection.close()
        raise
    for result in results:
        if result.status == pq.ExecStatus.FATAL_ERROR:
            raise psycopg.errors.error_from_result(result)
    return results


def _results(server: PGconn, commands: Sequence[Command]) -> list[PGresult]:
    server.enter_pipeline_mode()
    for sql, values in commands:
        types = [_type_of(each) for each in values]
        sent = [each if isinstance(each, bytes) else str(each).encode() for each in values]
        server.send_query_params(sql.encode(), sent, types, [int(t == _BYTEA) for t in types])
    server.pipeline_sync()
    while server.flush():
        _wait(server, select.POLLIN | select.POLLOUT)
    results: list[PGresult] = []
    while server.status == pq.ConnStatus.OK:
        if server.is_busy():
            _wait(server, select.POLLIN)
        elif (result := server.get_result()) is None:
            continue
        elif result.status == pq.ExecStatus.PIPELINE_SYNC:
            server.exit_pipeline_mode()
            return results
        else:
            results.append(result)
    raise psycopg.OperationalError("the connection is lost")


def _type_of(value: Value) -> int:
    return _BYTEA if isinstance(value, bytes) else _BIGINT if isinstance(value, int) else _TEXT


def _wait(server: PGconn, events: int) -> None:
    poller = select.poll()
    poller.register(server.socket, events)
    if not poller.poll(PATIENCE * 1000):
        raise psycopg.errors.ConnectionTimeout("the server does not answer")
    server.consume_input()
