"""Rows that tell a reader of the database nothing: a MAC for a key, and padded ciphertext."""

import hmac
from typing import Generic, TypeVar

from pydantic import BaseModel, ConfigDict

from satosa_plugins.crypto.fields import framed, to_base32
from satosa_plugins.crypto.secret import Box, Secret
from satosa_plugins.errors import Unavailable

_PADDING_STEP = 1024


class Sealable(BaseModel):
    model_config = ConfigDict(hide_input_in_errors=True)

    def __repr_args__(self) -> list[tuple[str | None, object]]:
        return []


_T = TypeVar("_T", bound=Sealable)


class Vault(Generic[_T]):
    """For one table. A value opens only in the row that it was sealed for."""

    def __init__(self, secret: Secret, table: str, model: type[_T]) -> None:
        self._table, self._model = table, model
        self._mark_key = secret.derive(f"marks of {table}")
        self._box = Box(secret, f"rows of {table}")

    def mark(self, *fields: str) -> str:
        return to_base32(hmac.digest(self._mark_key, framed("mark", *fields), "sha256")[:20])

    def seal(self, row_id: str, value: _T) -> str:
        plaintext = value.model_dump_json().encode()
        return self._box.seal(plaintext + b" " * (-len(plaintext) % _PADDING_STEP), row_id)

    def open(self, row_id: str, sealed: str) -> _T:
        try:
            return self._model.model_validate_json(self._box.open(sealed, row_id))
        except ValueError:
            raise Unavailable(f"a row of {self._table} is damaged") from None
