"""What a short-lived bearer token stands for, readable by every worker that is shown the token.

A row's name and key derive from the token, which is never stored. So the database and all of the
site's keys together do not tell who logged in where.
"""

import json
import math
import re
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from sqlalchemy import BigInteger, Column, LargeBinary, Table, Text

from satosa_plugins.crypto.secret import Box, Secret
from satosa_plugins.storage.database import Database, schema
from satosa_plugins.storage.drafts import Draft, Lookup, Values
from satosa_plugins.storage.one_time import EXPIRY_STEP, decide_with_pending

# A row's length would otherwise tell one service from another.
_PADDING = 2048
_TOKEN = re.compile(r"[A-Za-z0-9_-]{43}")

grants = Table(
    "grants",
    schema,
    Column("digest", LargeBinary, primary_key=True),
    Column("sealed", Text, nullable=False),
    Column("expires", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)
_INSERT = "INSERT INTO grants (digest, sealed, expires) VALUES (:digest, :sealed, :expires)"
_SELECT = Lookup("SELECT sealed FROM grants WHERE digest = :digest")


class Grants:
    """A token of one `kind` opens nothing of another."""

    def __init__(self, database: Database, secret: Secret, kind: str, lifetime: int) -> None:
        self._database, self._secret = database, secret
        self._kind, self._lifetime = kind, lifetime

    def issue(self, content: dict[str, Any]) -> str:
        """Its commit also takes the one-time values that this thread has pending."""
        token, now = secrets.token_urlsafe(32), time.time()
        digest, box = self._keys_of(token)
        plaintext = json.dumps([now + self._lifetime, content]).encode()
        sealed = box.seal(plaintext + b" " * (-len(plaintext) % _PADDING), "")
        expires = math.ceil((now + self._lifetime) / EXPIRY_STEP) * EXPIRY_STEP
        row: Values = {"digest": digest, "sealed": sealed, "expires": expires}
        decide_with_pending(self._database, lambda d: d.write(_INSERT, durable=False, **row))
        _known(self)[token] = plaintext
        return token

    def expect(self, draft: Draft, token: str) -> None:
        """Announces what `find` will read."""
        draft.expect(_SELECT, digest=self._keys_of(token)[0])

    def find(self, token: str) -> dict[str, Any] | None:
        """None if the token is unknown or has expired."""
        if not _TOKEN.fullmatch(token):
            return None
        if token not in (known := _known(self)):
            digest, box = self._keys_of(token)
            rows = self._database.look_up(_SELECT, digest=digest)
            if not rows:
                return None
            known[token] = box.open(rows[0][0], "")
        expires, content = json.loads(known[token])
        return dict(content) if time.time() < expires else None

    def _keys_of(self, token: str) -> tuple[bytes, Box]:
        own = Secret(self._secret.derive(f"{self._kind} {token}"))
        return own.derive("name of a grant"), Box(own, "grant")


_in_this_request: ContextVar[dict[Grants, dict[str, bytes]]] = ContextVar("grants")


@contextmanager
def reading_each_once() -> Iterator[None]:
    """For one request. A grant never changes, so the database is asked for it only once."""
    token = _in_this_request.set({})
    try:
        yield
    finally:
        _in_this_request.reset(token)


def _known(kind: Grants) -> dict[str, bytes]:
    return _in_this_request.get({}).setdefault(kind, {})
