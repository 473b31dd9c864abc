"""What trusted metadata says about other parties."""

import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, Literal, TypeVar, cast

from satosa_plugins.crypto.key_pairs import PublicKey, trusted_public_key
from satosa_plugins.errors import Fault, TurnedAway, UnknownPeer
from satosa_plugins.saml.algorithms import RSA_SHA256, SHA256
from satosa_plugins.saml.idp_search import folded
from satosa_plugins.saml.names import OWN_URN

# A SAML 1 peer is never served. It is known only so that a refusal can say why.
Role = Literal["IdP", "SP", "attribute authority", "SAML 1 IdP", "SAML 1 SP"]
SAML_1: dict[Role, Role] = {"IdP": "SAML 1 IdP", "SP": "SAML 1 SP"}

MAX_SCOPE_LENGTH = 253

_Derive = TypeVar("_Derive", bound=Callable[..., Any])


@dataclass(frozen=True, slots=True)
class Endpoint:
    binding: str
    location: str
    index: str | None = None
    response_location: str | None = None


@dataclass(frozen=True, slots=True)
class Logo:
    url: str
    width: int
    height: int
    language: str = ""


@dataclass(frozen=True, slots=True)
class Scope:
    value: str
    is_regexp: bool = False

    def covers(self, domain: str) -> bool:
        if not domain.isascii() or len(domain) > MAX_SCOPE_LENGTH:
            return False
        if self.is_regexp:
            return re.fullmatch(self.value, domain, re.IGNORECASE) is not None
        return self.value.lower() == domain.lower()


@dataclass(frozen=True, slots=True)
class Certificate:
    """`der` may also be a bare public key.

    `oaep_hashes` has the key transports that are listed with a digest or mask, and those two.
    """

    der: bytes = field(repr=False)
    use: str | None = None
    encryption_methods: tuple[str, ...] = ()
    oaep_hashes: tuple[tuple[str, str, str], ...] = ()

    @property
    def key(self) -> PublicKey | None:
        return trusted_public_key(self.der)


@dataclass(frozen=True, slots=True)
class BlindSigner:
    """A BSS signs to `enroll`, and an anonymous IdP to `delete`.

    `keys` pairs the other party's entityID with a public key in DER, the current one first.
    """

    purpose: str
    location: str
    keys: tuple[tuple[str, bytes], ...] = ()

    def keys_for(self, entity_id: str) -> list[bytes]:
        return [key for peer, key in self.keys if peer == entity_id]


class _Remembering:
    __slots__ = ("_derived",)


def per_peer(derive: _Derive) -> _Derive:
    """Has `derive(peer, ...)` worked out once for each peer, whose metadata never changes.

    Further arguments must be of our own choosing, and no caller may change the result.
    """

    @wraps(derive)
    def remembered(peer: Any, *arguments: Any) -> Any:
        key = derive, *arguments
        try:
            return peer._derived[key]
        except AttributeError:
            object.__setattr__(peer, "_derived", {})
        except KeyError:
            pass
        return peer._derived.setdefault(key, derive(peer, *arguments))

    return cast(_Derive, remembered)


@dataclass(frozen=True, slots=True)
class Peer(_Remembering):
    """One role of one entity. The default endpoint comes first."""

    entity_id: str
    role: Role
    certificates: tuple[Certificate, ...] = ()
    endpoints: tuple[Endpoint, ...] = ()
    logout_endpoints: tuple[Endpoint, ...] = ()
    scopes: tuple[Scope, ...] = ()
    categories: frozenset[str] = frozenset()
    name_id_formats: tuple[str, ...] = ()
    requested_attributes: frozenset[str] = frozenset()
    required_attributes: frozenset[str] = frozenset()
    supported_categories: frozenset[str] = frozenset()
    # Our best of those that it lists, or None if it lists only others.
    signature_method: str | None = RSA_SHA256
    digest_method: str | None = SHA256
    # It offers WS-Federation too, as ADFS and Entra do.
    is_microsoft: bool = False
    security_contacts: tuple[str, ...] = ()
    # As pairs of language and name.
    names: tuple[tuple[str, str], ...] = ()
    keywords: str = ""
    logos: tuple[Logo, ...] = ()
    registration_authority: str | None = None
    sirtfi: bool = False
    blind_signer: BlindSigner | None = None
    # Ed25519 keys in base64url, for one of our own protocols.
    protocol_keys: tuple[str, ...] = ()
    signs_requests: bool = False
    wants_requests_signed: bool = False
    wants_assertions_signed: bool = False
    valid_until: float | None = None
    source: str = ""
    # The operator's settings for this peer; metadata cannot set them.
    # Why the operator's rules of admission keep it out, if they do.
    turned_away: str | None = None
    has_only_given_scopes: bool = False
    cipher: str | None = None
    name_id_format: str | None = None
    unsafe_allow_sha1: bool = False
    unsafe_allow_cbc: bool = False
    # It is a site of ours, which takes keys from metadata and never reads a message's KeyInfo.
    is_partner: bool = False

    @property
    def expired(self) -> bool:
        return self.valid_until is not None and self.valid_until <= time.time()

    @property
    def is_served(self) -> bool:
        return not (self.turned_away or self.expired)

    @property
    def is_anonymous_idp(self) -> bool:
        return self.blind_signer is not None and self.blind_signer.purpose == "delete"

    @property
    def protocol(self) -> str | None:
        """The protocol of ours that it speaks in place of SAML."""
        binding = self.endpoints[0].binding if self.endpoints else ""
        return binding if binding.startswith(OWN_URN) else None

    @property
    def host(self) -> str:
        """Where the browser is sent. It is shown beside a name, which is only a claim."""
        location = self.endpoints[0].location if self.endpoints else ""
        return re.split(r"[/?#\\]", location.partition("//")[2])[0].rpartition("@")[2]

    @property
    def search_text(self) -> str:
        scopes = (scope.value for scope in self.scopes if not scope.is_regexp)
        return folded(
            " ".join((*(name for _, name in self.names), self.keywords, *scopes, self.host))
        )

    def name_in(self, language: str) -> str:
        known = {code.lower().partition("-")[0]: name for code, name in self.names}
        return known.get(language) or known.get("en") or next(iter(known.values()), self.entity_id)

    def duplicate_of(self, first: "Peer") -> Fault:
        problem = f"this {self.role} is skipped, as {first.source} describes it already"
        return Fault(self.source, self.entity_id, problem, "Remove one of the two.", "warning")

    @per_peer
    def signing_certificates(self) -> list[Certificate]:
        return [each for each in self.certificates if each.use != "encryption" and each.key]

    def signing_keys(self) -> list[PublicKey | None]:
        return [] if self.expired else [each.key for each in self.signing_certificates()]

    def holds_key_of(self, certificate_der: bytes) -> bool:
        """Whether a TLS client's certificate is for one of this peer's signing keys."""
        key = trusted_public_key(certificate_der)
        return any(each.key == key for each in self.signing_certificates())

    @per_peer
    def locations(self) -> frozenset[str]:
        return frozenset(endpoint.location for endpoint in self.endpoints)

    @per_peer
    def endpoints_for(self, binding: str) -> list[Endpoint]:
        return [endpoint for endpoint in self.endpoints if endpoint.binding == binding]

    def owns_scope(self, domain: str) -> bool:
        return any(scope.covers(domain) for scope in self.scopes)


class Peers:
    """All trusted peers. One whose metadata has expired is no longer served."""

    def __init__(self) -> None:
        self._by_role: dict[Role, dict[str, Peer]] = {}
        self._search_texts: dict[str, str] | None = None
        self.faults: list[Fault] = []

    def add(self, peer: Peer) -> None:
        known = self._by_role.setdefault(peer.role, {})
        first = known.get(peer.entity_id)
        if first is None or first.expired:
            known[peer.entity_id] = peer
        else:
            self.faults.append(peer.duplicate_of(first))

    def find(self, role: Role, entity_id: str) -> Peer | None:
        """The peer, even if its metadata has expired."""
        return self._by_role.get(role, {}).get(entity_id)

    def require(self, role: Role, entity_id: str) -> Peer:
        peer = self.find(role, entity_id)
        if peer is None and role in SAML_1 and self.find(SAML_1[role], entity_id):
            raise UnknownPeer(f"the {role}'s metadata offers SAML 1 only", peer=entity_id)
        if peer is None:
            raise UnknownPeer(f"the {role} is not in trusted metadata", peer=entity_id)
        if peer.expired:
            raise UnknownPeer(f"the {role}'s metadata has expired", peer=entity_id)
        if peer.turned_away:
            raise TurnedAway(peer.turned_away, peer=entity_id)
        return peer

    def of_role(self, role: Role) -> Iterator[Peer]:
        return iter(self._by_role.get(role, {}).values())

    def current(self, role: Role) -> Iterator[Peer]:
        return (peer for peer in self.of_role(role) if peer.is_served)

    def search_texts(self, enough: int | None = None) -> dict[str, str]:
        """Each IdP's, by entityID. Those past the first `enough` may be left out."""
        if self._search_texts is None:
            self._search_texts = {idp.entity_id: idp.search_text for idp in self.of_role("IdP")}
        return self._search_texts

    def __iter__(self) -> Iterator[Peer]:
        return (peer for known in self._by_role.values() for peer in known.values())
