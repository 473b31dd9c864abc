"""Users who are kept out of one SP. A block holds a MAC, so it names no one."""

import time
from collections.abc import Iterable

from sqlalchemy import Connection, select

from satosa_plugins.errors import Denied
from satosa_plugins.pseudonyms.tables import blocks
from satosa_plugins.storage.drafts import Draft, Lookup

_ENDS = Lookup("""
    SELECT until FROM blocks WHERE sp = :sp AND mark = :mac
    UNION ALL
    SELECT until FROM blocks
    WHERE sp = :sp AND mark = (SELECT hashed_id FROM aliases WHERE alias = :mac)
""")


def expect_blocks(draft: Draft, sp: str, macs: Iterable[str]) -> None:
    for mac in macs:
        draft.expect(_ENDS, sp=sp, mac=mac)


class Blocked(Denied):
    """A case has blocked this person at this service."""


def refuse_blocked(connection: Draft | Connection, sp: str, macs: Iterable[str]) -> None:
    for mac in macs:
        for (until,) in _ENDS.rows(connection, sp=sp, mac=mac):
            if until is None or until > int(time.time()):
                raise Blocked("this service has blocked the account; ask the service why", peer=sp)


def add_block(
    connection: Connection, holder: str, sp: str, marks: set[str], until: int | None
) -> None:
    held = connection.scalars(select(blocks.c.mark).where(blocks.c.holder == holder)).all()
    for mark in marks.difference(held):
        row = {"sp": sp, "mark": mark, "holder": holder, "until": until}
        connection.execute(blocks.insert(), row)


def lift_block(connection: Connection, holder: str) -> None:
    """Other holders' blocks of the same user stay."""
    connection.execute(blocks.delete().where(blocks.c.holder == holder))


def keep_block(connection: Connection, holder: str) -> None:
    connection.execute(blocks.update().where(blocks.c.holder == holder).values(until=None))
