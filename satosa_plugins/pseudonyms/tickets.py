"""Tickets: what a service side keeps in place of an upstream ID, so that a case can be reversed.

A ticket is the person side's own hashedID for the person, sealed to the person side's escrow key.
The service side seals it once more, to its own. So it takes both keys to name anyone.

- Each login gets a new ticket, and all tickets are equally long, so none links two logins.
- A ticket opens only for the service side that it was given to.
- It holds its day and no finer time. One from before an erasure counts as erased.
"""

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PublicKey

from satosa_plugins.crypto import escrow
from satosa_plugins.crypto.fields import framed, from_base64url, to_base64url
from satosa_plugins.plain_data import PlainData
from satosa_plugins.pseudonyms.derivation import TRANSIENT_LENGTH
from satosa_plugins.pseudonyms.escrow_keys import PrivateEscrowKeys
from satosa_plugins.pseudonyms.record import Reversal
from satosa_plugins.pseudonyms.sides import PERSON_SIDE
from satosa_plugins.pseudonyms.upstream import UpstreamID
from satosa_plugins.saml import names
from satosa_plugins.saml.assertions import NameID

_DAY_BYTES = 4


class Ticket(PlainData, frozen=True):
    hashed_id: str
    day: int

    def sealed(self, key: X25519PublicKey, audience: str) -> str:
        content = self.day.to_bytes(_DAY_BYTES) + self.hashed_id.ljust(TRANSIENT_LENGTH).encode()
        return to_base64url(escrow.seal(content, key, _context(audience)))

    @classmethod
    def opened(cls, sealed: str, keys: PrivateEscrowKeys, audience: str) -> "Ticket":
        content = keys.unseal(from_base64url(sealed), _context(audience))
        return cls(content[_DAY_BYTES:].decode().rstrip(), int.from_bytes(content[:_DAY_BYTES]))


def as_upstream_id(output: bytes, ticket: str, *, is_lasting: bool) -> UpstreamID:
    """What a service side makes a hashedID from. The ticket goes into the record, not the MAC.

    The issuer is a constant, so no hashedID changes with the person side's entityID.
    """
    kind = "persistent-name-id" if is_lasting else "transient-name-id"
    name_id_format = names.PERSISTENT if is_lasting else names.TRANSIENT
    return UpstreamID(PERSON_SIDE, kind, NameID(to_base64url(output), name_id_format, ticket))


def ticket_in(record: Reversal) -> str:
    """The one part of a service side's record that may leave it. The rest names the service."""
    return record.name_id.name_qualifier or ""


def _context(audience: str) -> bytes:
    return framed("ticket 1", audience)
