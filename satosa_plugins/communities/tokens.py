"""A community, a grant of one of its tokens, and the proof of holding one. No I/O.

Invariants:
- A community's value commits to its definition, its provider and its key, so none can take it.
- A grant counts only for the key and the provider that the issuer signed it for, until it expires.
- A proof counts only in its own role, and for both providers' nonces.
"""

import hashlib
import re
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field

from satosa_plugins.clock import HOUR
from satosa_plugins.crypto.fields import framed, to_base32
from satosa_plugins.crypto.signing import SigningKey, verify
from satosa_plugins.errors import Denied
from satosa_plugins.saml.names import COMMUNITY
from satosa_plugins.web.messages import Bytes32, Message, Signature

MAX_GRANT_HOURS = 168

_NAME = r"[a-z][a-z0-9-]{1,38}[a-z0-9]"
VALUE = re.compile(rf"{COMMUNITY}:({_NAME}):[a-z2-7]{{32}}")

_LOOK_ALIKES = (("-", ""), ("rn", "m"), ("vv", "w"), ("0", "o"), ("1", "l"), ("i", "l"), ("5", "s"))

Role = Literal["host", "visitor"]


def _name(name: str) -> str:
    if not re.fullmatch(_NAME, name):
        raise ValueError("use 3 to 40 lowercase letters, digits and hyphens, from a letter on")
    return name


def _one_line(text: str) -> str:
    text = " ".join(text.split())
    if not text.isprintable():
        raise ValueError("it has a control character")
    return text


Line = Annotated[str, AfterValidator(_one_line)]
Label = Annotated[Line, Field(min_length=1, max_length=100)]
ProviderID = Annotated[str, Field(min_length=1, max_length=1024)]
Value = Annotated[str, Field(pattern=f"^{VALUE.pattern}$")]


def name_in(value: str) -> str:
    return value.split(":")[-2]


def skeleton(name: str) -> str:
    """The same for names that are easily mistaken for each other."""
    for written, read in _LOOK_ALIKES:
        name = name.replace(written, read)
    return name


class Definition(Message):
    """The rights definition. `grant_hours` bounds how long a removed member can go on."""

    name: Annotated[str, AfterValidator(_name)]
    description: Line = Field("", max_length=500)
    size: int = Field(100, ge=1, le=10_000_000)
    grant_hours: int = Field(24, ge=1, le=MAX_GRANT_HOURS)
    members_may_bind: bool = False

    def digest(self) -> bytes:
        numbers = (self.size, self.grant_hours, int(self.members_may_bind))
        fields = framed("community definition 1", self.name, self.description, *map(str, numbers))
        return hashlib.sha256(fields).digest()


class Charter(Message):
    definition: Definition
    provider: ProviderID
    key: Bytes32

    @cached_property
    def value(self) -> str:
        """Its isMemberOf."""
        fields = framed("community 1", self.definition.digest(), self.provider, self.key)
        digest = to_base32(hashlib.sha256(fields).digest()[:20])
        return f"{COMMUNITY}:{self.definition.name}:{digest}"


class Terms(Message):
    holder: Bytes32
    provider: ProviderID
    may_bind: bool
    expires: int = Field(ge=0, lt=2**40)

    def signed(self, community: str) -> bytes:
        numbers = map(str, (int(self.may_bind), self.expires))
        return framed("community grant 1", community, self.holder, self.provider, *numbers)


class Grant(Terms):
    signature: Signature

    @classmethod
    def of(cls, terms: Terms, charter: Charter, key: SigningKey) -> Self:
        return cls(**dict(terms), signature=key.sign(terms.signed(charter.value)))

    def verify(self, charter: Charter, holder: str, provider: str, clock_skew: int) -> None:
        forged = Denied("the issuer did not sign this grant")
        verify([charter.key], self.signature, self.signed(charter.value), forged)
        if (self.holder, self.provider) != (holder, provider):
            raise Denied("the token is a copy: it was granted to another holder or provider")
        if self.expires <= time.time():
            raise Denied("the token's grant has expired")
        if self.expires > time.time() + charter.definition.grant_hours * HOUR + clock_skew:
            raise Denied("the grant lasts longer than the community allows")


@dataclass(frozen=True)
class Match:
    """What both sides sign."""

    community: str
    host: str
    visitor: str
    host_nonce: str
    visitor_nonce: str

    def signed(self, role: Role, facts: Sequence[str]) -> bytes:
        return framed(f"community match 1 {role}", *vars(self).values(), *facts)


class Proof(Message):
    holder: Bytes32
    certificate: Signature
    grant: Grant
    signature: Signature

    @classmethod
    def make(
        cls,
        match: Match,
        role: Role,
        facts: Sequence[str],
        grant: Grant,
        holder: SigningKey,
        provider: SigningKey,
    ) -> Self:
        return cls(
            holder=holder.public,
            certificate=provider.sign(_certified(match, role, holder.public)),
            grant=grant,
            signature=holder.sign(match.signed(role, facts)),
        )

    def verify(
        self,
        match: Match,
        role: Role,
        facts: Sequence[str],
        charter: Charter,
        provider_keys: Sequence[str],
        clock_skew: int,
    ) -> None:
        provider, other = (
            (match.host, match.visitor) if role == "host" else (match.visitor, match.host)
        )
        if self.grant.provider == other:
            raise Denied("the proof is a reflection, or a copy, of the other side's own token")
        stranger = Denied("the provider did not certify the holder's key")
        verify(provider_keys, self.certificate, _certified(match, role, self.holder), stranger)
        self.grant.verify(charter, self.holder, provider, clock_skew)
        unsigned = Denied("the holder did not sign this match in this role")
        verify([self.holder], self.signature, match.signed(role, facts), unsigned)


def _certified(match: Match, role: Role, holder: str) -> bytes:
    provider = match.host if role == "host" else match.visitor
    return framed("community holder 1", provider, match.community, holder)
