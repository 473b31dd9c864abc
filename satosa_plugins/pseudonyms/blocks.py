"""Users who are kept out of one SP. A block holds a MAC, so it names no one."""

import time
from collections.abc import Iterable

from sqlalchemy import Connection, bindparam, select

from satosa_plugins.errors import Denied
from satosa_plugins.pseudonyms.tables import aliases, blocks
from satosa_plugins.storage.prepared import Prepared

_ALIASED = select(aliases.c.hashed_id).where(aliases.c.alias == bindparam("mac"))
_FIND = Prepared(
    select(blocks.c.mark).where(
        blocks.c.sp == bindparam("sp"),
        (blocks.c.mark == bindparam("mac")) | blocks.c.mark.in_(_ALIASED),
        blocks.c.until.is_(None) | (blocks.c.until > bindparam("now")),
    )
)


def refuse_blocked(connection: Connection, sp: str, macs: Iterable[str]) -> None:
    now = int(time.time())
    if any(_FIND.first(connection, sp=sp, mac=mac, now=now) for mac in macs):
        raise Denied("this service has blocked the account; ask the service why", peer=sp)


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
