"""Signed statements of where the audit log stood, and checking the log against them."""

import time
from collections.abc import Iterable, Sequence
from typing import Literal

from satosa_plugins.crypto import signing
from satosa_plugins.crypto.fields import framed
from satosa_plugins.crypto.secret import Secret
from satosa_plugins.incidents.audit import FIRST_HASH, Entry
from satosa_plugins.saml.xml import format_time
from satosa_plugins.web.messages import Message


class Tampered(Exception):
    """The log, or a checkpoint, is not as it was written."""


class Checkpoint(Message):
    version: Literal[1] = 1
    time: str
    sequence: int
    hash: str
    key: str
    signature: str = ""

    def signed_bytes(self) -> bytes:
        return framed("audit checkpoint 1", self.time, str(self.sequence), self.hash)


class Auditor:
    def __init__(self, secret: Secret) -> None:
        self._key = signing.SigningKey(secret, "audit checkpoints")

    def verify(self, entries: Iterable[Entry], checkpoints: Sequence[Checkpoint]) -> Checkpoint:
        """Raises Tampered, or returns a new checkpoint for the log as it is."""
        key = self._key.public
        expected: dict[int, set[str]] = {}
        for checkpoint in checkpoints:
            forged = Tampered(f"this site did not sign checkpoint {checkpoint.sequence}")
            signing.verify([key], checkpoint.signature, checkpoint.signed_bytes(), forged)
            expected.setdefault(checkpoint.sequence, set()).add(checkpoint.hash)
        sequence, previous = 0, FIRST_HASH
        for sequence, entry in enumerate(entries, 1):
            if entry.sequence != sequence:
                raise Tampered(f"entry {sequence} was removed")
            if entry.hash != entry.hash_after(previous):
                raise Tampered(f"entry {sequence} was edited")
            if expected.get(sequence, set()) - {entry.hash}:
                raise Tampered(f"the log was rewritten at or before entry {sequence}")
            previous = entry.hash
        if sequence < max(expected, default=0):
            raise Tampered(f"the log was cut from {max(expected)} entries to {sequence}")
        new = Checkpoint(time=format_time(time.time()), sequence=sequence, hash=previous, key=key)
        return new.model_copy(update={"signature": self._key.sign(new.signed_bytes())})
