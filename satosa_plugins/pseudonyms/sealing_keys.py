"""The keys that IdPs share with the AP. Each use reads the database, so a change counts at once."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, select

from satosa_plugins.crypto.fields import framed
from satosa_plugins.crypto.secret import Box, Secret
from satosa_plugins.errors import UnusableSubject
from satosa_plugins.pseudonyms.sealed_id import key_id
from satosa_plugins.pseudonyms.tables import sealing_keys
from satosa_plugins.storage.database import Database
from satosa_plugins.storage.drafts import Lookup
from satosa_plugins.storage.journal import Journal

_RETIRED = "retired sealing key"
_COLUMNS = sealing_keys.c
_FIND = Lookup("SELECT idp, wrapped FROM sealing_keys WHERE key_id = :key_id")


@dataclass(frozen=True)
class KeyInfo:
    key_id: str
    idp: str
    added: int
    retired: int | None


class SealingKeys:
    def __init__(
        self, database: Database, secret: Secret, active_name_of: Callable[[str], str] = str
    ) -> None:
        """A key stays with its IdP through a rename, so each is given out under today's name."""
        self._database, self._active_name_of = database, active_name_of
        self._box = Box(secret, "wrapping sealing keys")
        self._secret = secret
        self._journal: Journal | None = None

    def keep_retired(self, journal: Journal) -> None:
        """From now on a restore does not bring back a key that is retired here."""
        self._journal = journal
        journal.handle(_RETIRED, self._secret, _erase)

    def add(self, idp: str) -> Secret:
        key = Secret.generate()
        wrapped = self._box.seal(key.value, _row_context(key_id(key), idp))
        row = {"key_id": key_id(key), "idp": idp, "wrapped": wrapped, "added": int(time.time())}
        with self._database.writing() as connection:
            connection.execute(sealing_keys.insert(), row)
        return key

    def retire(self, identifier: str) -> None:
        """Erases the key, so that sealed IDs in old logs can no longer be opened here."""
        step = {"key_id": identifier, "retired": int(time.time())}
        with self._database.writing() as connection:
            _erase(connection, step)
            if self._journal:
                self._journal.note(connection, _RETIRED, step)
        self._database.forget_old_pages()

    def all(self) -> list[KeyInfo]:
        query = select(_COLUMNS.key_id, _COLUMNS.idp, _COLUMNS.added, _COLUMNS.retired)
        with self._database.reading() as connection:
            rows = connection.execute(query.order_by(_COLUMNS.idp, _COLUMNS.added)).all()
        return [KeyInfo(r.key_id, self._active_name_of(r.idp), r.added, r.retired) for r in rows]

    def find(self, identifier: str) -> tuple[str, Secret]:
        """The IdP that a key names, and the key."""
        rows = self._database.look_up(_FIND, key_id=identifier)
        if not rows:
            raise UnusableSubject("the sealed ID is under an unknown key")
        ((idp, wrapped),) = rows
        if wrapped is None:
            raise UnusableSubject(f"the sealed ID is under the retired key {identifier}")
        try:
            key = Secret(self._box.open(wrapped, _row_context(identifier, idp)))
        except ValueError:
            raise UnusableSubject(f"the row of the sealing key {identifier} was changed") from None
        return self._active_name_of(idp), key


def _erase(connection: Connection, step: dict[str, Any]) -> None:
    in_use = (_COLUMNS.key_id == step["key_id"]) & _COLUMNS.retired.is_(None)
    changes = {"wrapped": None, "retired": step["retired"]}
    connection.execute(sealing_keys.update().where(in_use), changes)


def _row_context(identifier: str, idp: str) -> str:
    """Keeps a writer to the database from giving one IdP's key to another."""
    return framed("sealing key", identifier, idp).hex()
