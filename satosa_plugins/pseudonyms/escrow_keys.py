"""The escrow keys on disk. Both halves are read again when they change, so rotation is live."""

import os
from collections.abc import Iterator
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

from satosa_plugins.crypto import escrow
from satosa_plugins.crypto.key_pairs import private_pem
from satosa_plugins.errors import ConfigError, Unavailable, logger
from satosa_plugins.site.files import read_key, replace_file, write_new


class PublicEscrowKey:
    def __init__(self, path: Path) -> None:
        self.path, self._name = path, str(path)
        self._loaded = (0, 0), self._read()

    def current(self) -> X25519PublicKey:
        status = os.stat(self._name)  # noqa: PTH116 (for each new record)
        version = status.st_ino, status.st_mtime_ns
        if version != self._loaded[0]:
            self._loaded = version, self._read()
        return self._loaded[1]

    def replace_with(self, key: X25519PrivateKey) -> None:
        replace_file(self.path, escrow.public_pem(key), 0o644)

    def _read(self) -> X25519PublicKey:
        return read_key(self.path, escrow.load_public_key, escrow.PUBLIC_KEY)


class PrivateEscrowKeys:
    """The files `escrow*.key` in one folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._by_header: dict[bytes, X25519PrivateKey] = {}

    def files(self) -> list[Path]:
        return sorted(self.folder.glob("escrow*.key"))

    def find(self, record: bytes) -> X25519PrivateKey | None:
        """The key that a record, or its header alone, is sealed to."""
        header = record[: escrow.HEADER_BYTES]
        if header not in self._by_header:
            self._by_header = {escrow.header(key.public_key()): key for key in self._readable()}
        return self._by_header.get(header)

    def unseal(self, record: bytes, context: bytes) -> bytes:
        key = self.find(record)
        if key is None:
            raise Unavailable("a record is sealed to an escrow key that this site does not have")
        try:
            return escrow.unseal(record, key, context)
        except ValueError as error:
            raise Unavailable(str(error)) from None

    def add(self) -> X25519PrivateKey:
        key = X25519PrivateKey.generate()
        path = self.folder / f"escrow-{escrow.key_id(key.public_key())}.key"
        write_new(path, private_pem(key), 0o600)
        return key

    def _readable(self) -> Iterator[X25519PrivateKey]:
        for file in self.files():
            try:
                yield read_key(file, escrow.load_private_key, escrow.PRIVATE_KEY)
            except ConfigError as error:
                logger.warning("%s", error)
