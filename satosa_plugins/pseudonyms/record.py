"""What a reversal yields."""

from typing import Self

from satosa_plugins.crypto.fields import framed
from satosa_plugins.plain_data import PlainData, as_tuple
from satosa_plugins.quick_json import from_json, to_json
from satosa_plugins.saml.assertions import NameID

# Lengths would otherwise sort the table by IdP, and a rare length would link a person's rows.
_PADDING_STEP = 512


class Reversal(PlainData, frozen=True):
    """`login_time` is set for a hashedTransientID: the IdP needs it to search its log."""

    issuer: str
    name_id: NameID
    login_time: int | None = None

    def to_bytes(self) -> bytes:
        encoded = to_json([self.issuer, self.login_time, *as_tuple(self.name_id)])
        return encoded + b" " * (-len(encoded) % _PADDING_STEP)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        issuer, login_time, *name_id = from_json(data)
        return cls(issuer, NameID(*name_id), login_time)


def row_context(hashed_id: str, audience: str) -> bytes:
    """Binds a sealed record to its row, so that moving it cannot frame someone else."""
    return framed("reversal", hashed_id, audience)
