"""What a reversal yields."""

import json
from typing import Self

from satosa_plugins.crypto.fields import framed
from satosa_plugins.plain_data import plain_data
from satosa_plugins.saml.assertions import NameID

# Lengths would otherwise sort the table by IdP, and a rare length would link a person's rows.
_PADDING_STEP = 512
_to_json = json.JSONEncoder(separators=(",", ":"), ensure_ascii=False, check_circular=False).encode


@plain_data
class Reversal:
    """`login_time` is set for a hashedTransientID: the IdP needs it to search its log."""

    issuer: str
    name_id: NameID
    login_time: int | None = None

    def to_bytes(self) -> bytes:
        encoded = _to_json([self.issuer, self.login_time, *vars(self.name_id).values()]).encode()
        return encoded + b" " * (-len(encoded) % _PADDING_STEP)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        issuer, login_time, *name_id = json.loads(data)
        return cls(issuer, NameID(*name_id), login_time)


def row_context(hashed_id: str, audience: str) -> bytes:
    """Binds a sealed record to its row, so that moving it cannot frame someone else."""
    return framed("reversal", hashed_id, audience)
