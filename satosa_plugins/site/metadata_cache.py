"""The last good copy of one remote source, in a SQLite file that a node's workers share.

Workers read single peers from it, so their memory does not grow with the federation.
"""

import fcntl
import hashlib
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, TypeAdapter

from satosa_plugins.errors import BadMessage, Fault, NotFound
from satosa_plugins.saml.peers import Certificate, Peer, Role
from satosa_plugins.saml.signed_metadata import SignedMetadata
from satosa_plugins.storage.database import Database
from satosa_plugins.storage.driver import driver

_TABLES = (
    "TABLE IF NOT EXISTS documents"
    " (name PRIMARY KEY, signer, valid_until, etag, modified, stored, due, skipped)",
    "TABLE IF NOT EXISTS peers (entity_id, role, name, search, body, UNIQUE (role, entity_id))",
    # Outlasts the document, so that an entity which MDQ has withdrawn cannot come back older.
    "TABLE IF NOT EXISTS newest (name PRIMARY KEY, signer, valid_until, created)",
    "INDEX IF NOT EXISTS by_search ON peers (role, search, entity_id)",
    "INDEX IF NOT EXISTS by_name ON peers (name)",
)
_READER_VERSION = 3
_BODIES = "SELECT body FROM peers CROSS JOIN documents USING (name) WHERE role = ?"
_PEERS = TypeAdapter(
    list[Peer], config=ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")
)
_FAULTS = TypeAdapter(list[Fault])


@dataclass(frozen=True)
class Copy:
    valid_until: float
    etag: str | None
    modified: str | None
    stored: float
    due: float


class MetadataCache:
    """A document's `name` is its entityID under MDQ, and empty for an aggregate."""

    def __init__(self, folder: Path, url: str, signers: Sequence[Certificate]) -> None:
        self.path = folder / f"{hashlib.sha256(url.encode()).hexdigest()[:16]}.1.sqlite3"
        self._database = Database(f"sqlite:///{self.path}")
        # What a key signed stops counting once that key is out of the settings.
        fingerprints = ", ".join(f"'{_fingerprint(each)}'" for each in signers)
        self._if_trusted = f"signer IN ({fingerprints})"

    def prepare(self) -> None:
        self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with self.updating(wait=True):
            self.path.touch(mode=0o600)
            with self._writing() as connection:
                for table in _TABLES:
                    connection.execute(f"CREATE {table}")
                # A copy that an earlier release read lacks fields. It stands until it is refetched.
                if connection.execute("PRAGMA user_version").fetchone()[0] != _READER_VERSION:
                    connection.execute("UPDATE documents SET etag = NULL, modified = NULL, due = 0")
                    connection.execute(f"PRAGMA user_version = {_READER_VERSION}")

    @contextmanager
    def updating(self, *, wait: bool = False) -> Iterator[bool]:
        """Whether it is this process's turn."""
        with self.path.with_suffix(".lock").open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            except BlockingIOError:
                yield False
            else:
                yield True

    def copy_of(self, name: str) -> Copy | None:
        query = "SELECT valid_until, etag, modified, stored, due FROM documents WHERE name = ?"
        rows = self._rows(f"{query} AND {self._if_trusted}", name)
        return Copy(*rows[0]) if rows else None

    def due(self, limit: int) -> list[str]:
        query = "SELECT name FROM documents WHERE due <= ? ORDER BY due LIMIT ?"
        return [name for (name,) in self._rows(query, time.time(), limit)]

    def skipped(self, name: str) -> list[Fault]:
        rows = self._rows("SELECT skipped FROM documents WHERE name = ?", name)
        return _FAULTS.validate_json(rows[0][0]) if rows else []

    def find(self, role: Role, entity_id: str) -> Peer | None:
        rows = self._rows(f"{_BODIES} AND {self._if_trusted} AND entity_id = ?", role, entity_id)
        return _decoded(rows[0][0]) if rows else None

    def all(self, role: Role) -> Iterator[Peer]:
        query = f"{_BODIES} AND {self._if_trusted} AND entity_id > ? ORDER BY entity_id LIMIT 8"
        after = ""
        while rows := self._rows(query, role, after):
            peers = [_decoded(body) for (body,) in rows]
            after = peers[-1].entity_id
            yield from peers

    def search_texts(self, limit: int | None) -> list[tuple[str, str]]:
        query = "SELECT entity_id, search FROM peers WHERE role = 'IdP' LIMIT ?"
        return self._rows(query, -1 if limit is None else limit)

    def store(
        self,
        name: str,
        found: SignedMetadata,
        etag: str | None,
        modified: str | None,
        ceiling: float = math.inf,
    ) -> None:
        """Refuses one that is older than the last, unless that one is valid beyond `ceiling`."""
        skipped, count = [], 0
        with self._writing() as connection:
            newest = self._newest(connection, name)
            if newest and time.time() < newest[0] <= ceiling and found.is_older_than(*newest):
                raise BadMessage("it is older than a copy that was fetched before")
            connection.execute("DELETE FROM peers WHERE name = ?", [name])
            for each in found.contents:
                if isinstance(each, Fault):
                    skipped.append(each)
                elif name in ("", each.entity_id):
                    search = each.search_text if each.role == "IdP" else ""
                    row = each.entity_id, each.role, name, search, _PEERS.dump_json([each])
                    added = connection.execute(
                        "INSERT OR IGNORE INTO peers VALUES (?,?,?,?,?)", row
                    )
                    count += 1
                    if not added.rowcount:
                        skipped.append(each.duplicate_of(each))
            if not count:
                raise NotFound("it describes no usable entity")
            signer, faults = _fingerprint(found.signer), _FAULTS.dump_json(skipped)
            connection.execute(
                "INSERT OR REPLACE INTO documents VALUES (?,?,?,?,?,?,0,?)",
                (name, signer, found.valid_until, etag, modified, time.time(), faults),
            )
            connection.execute(
                "INSERT OR REPLACE INTO newest VALUES (?,?,?,?)",
                (name, signer, found.valid_until, found.created),
            )

    def _newest(self, connection: Any, name: str) -> tuple[float, float | None] | None:
        """An earlier release wrote only `documents`, whose row may thus be the newer one."""
        condition = f"WHERE name = ? AND {self._if_trusted}"
        held, noted = (
            connection.execute(f"SELECT {columns} {condition}", [name]).fetchone()
            for columns in ("valid_until, NULL FROM documents", "valid_until, created FROM newest")
        )
        row = noted if noted and (not held or held[0] == noted[0]) else held
        return (row[0], row[1]) if row else None

    def ask_again_in(self, name: str, seconds: float) -> None:
        with self._writing() as connection:
            update = "UPDATE documents SET due = ? WHERE name = ?"
            connection.execute(update, (time.time() + seconds, name))

    def remove(self, name: str) -> None:
        with self._writing() as connection:
            connection.execute("DELETE FROM peers WHERE name = ?", [name])
            connection.execute("DELETE FROM documents WHERE name = ?", [name])

    @contextmanager
    def _writing(self) -> Iterator[Any]:
        with self._database.writing() as connection:
            yield driver(connection)

    def _rows(self, query: str, *parameters: object) -> list[Any]:
        if not self.path.exists():
            return []
        with self._database.reading() as connection:
            return list(driver(connection).execute(query, parameters))


def _fingerprint(certificate: Certificate) -> str:
    return hashlib.sha256(certificate.der).hexdigest()


@lru_cache(maxsize=1024)
def _decoded(body: bytes) -> Peer:
    return _PEERS.validate_json(body)[0]
