"""Verifies and reads services' AuthnRequests, and the constant part of each only once.

An SP sends the same bytes for each login, but for two values. All the rest is its *template*:

    <samlp:AuthnRequest ... ID="          " ... IssueInstant="          " ...>...

A template is kept once a request in it has passed every check. For a later request in it, all that
can come out differently is checked again: the two values, the SP's metadata, the query's signature
and the time. In any doubt, the request is read in full.

A request with a place for a person or an IdP is never kept, not even for a stranger to time.
"""

import re
from collections.abc import Sequence

from satosa_plugins.errors import BadMessage, Denied
from satosa_plugins.plain_data import PlainData, changed
from satosa_plugins.saml import signatures, xml
from satosa_plugins.saml.authn_request import AuthnRequest, read_authn_request, refuse_unsupported
from satosa_plugins.saml.bindings import UnverifiedMessage
from satosa_plugins.saml.peers import Peer, Peers
from satosa_plugins.saml.verification import Verifier
from satosa_plugins.saml.xml import Element

MAX_TEMPLATES = 1000
MAX_TEMPLATE_BYTES = 2048

# Each value is spelt only in ways that the schema allows, and that hold no markup.
_FILLED_IN = re.compile(
    rb'(?>(.*?\sID="))([A-Za-z_][\w.-]{0,127})(?>(".*?\sIssueInstant="))'
    rb'(\d{4}-\d\d-\d\dT(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{1,9})?Z)(".*)',
    re.DOTALL,
)
# None of them can hold a further ID, which a later request's might repeat.
_IMPERSONAL = {*map(xml.tag, ("saml:Issuer", "samlp:NameIDPolicy", "samlp:RequestedAuthnContext"))}


class Received(PlainData, frozen=True):
    """`idps` are those that it names. `refusal` is set if it asks for what we cannot do."""

    request: AuthnRequest
    sp: Peer
    idps: Sequence[str] = ()
    refusal: Denied | None = None


class ServiceRequests:
    def __init__(self, verifier: Verifier, peers: Peers, *, must_be_signed: bool) -> None:
        self._verifier, self._peers, self._must_be_signed = verifier, peers, must_be_signed
        self._kept: dict[tuple[object, ...], Received] = {}

    def read(
        self, message: UnverifiedMessage, destination: str, *, may_keep: bool = True
    ) -> Received:
        """`may_keep` must be false if the destination itself names an IdP."""
        document = message.document
        parts = may_keep and len(document) <= MAX_TEMPLATE_BYTES and _FILLED_IN.match(document)
        if not parts:
            return self._read_in_full(message, destination)[1]
        head, own_id, middle, instant, tail = parts.groups()
        template = head, middle, tail, destination, message.query_signature is None
        kept = self._kept.get(template)
        if kept and (received := self._read_like(kept, message, own_id, instant)):
            return received
        verified, received = self._read_in_full(message, destination)
        is_plain = not received.refusal and _is_impersonal(verified, document)
        if is_plain and _are_the_values_of(verified, document, own_id, instant):
            if len(self._kept) >= MAX_TEMPLATES:
                self._kept.clear()
            self._kept[template] = Received(_filled_in(received.request, "", 0, None), received.sp)
        return received

    def _read_in_full(
        self, message: UnverifiedMessage, destination: str
    ) -> tuple[Element, Received]:
        verified, sp = self._verifier.authn_request(
            message, self._peers, destination, must_be_signed=self._must_be_signed
        )
        request = read_authn_request(verified, sp, message.relay_state)
        try:
            refuse_unsupported(verified, sp)
        except Denied as refusal:
            return verified, Received(request, sp, refusal=refusal)
        idps = xml.values(verified, "samlp:Scoping/samlp:IDPList/samlp:IDPEntry/@ProviderID")
        return verified, Received(request, sp, tuple(idps))

    def _read_like(
        self, kept: Received, message: UnverifiedMessage, own_id: bytes, instant: bytes
    ) -> Received | None:
        """None if it has to be read in full, be it only for the words of the refusal."""
        sp = self._peers.require("SP", kept.sp.entity_id)
        try:
            issued_at = xml.parse_time(instant.decode())
        except BadMessage:
            return None
        if not ((sp is kept.sp or sp == kept.sp) and self._verifier.is_fresh(issued_at)):
            return None
        if signed := message.query_signature:
            signatures.verify_octets(signed.octets, signed.value, signed.algorithm, sp)
        request = _filled_in(kept.request, own_id.decode(), int(issued_at), message.relay_state)
        return Received(request, sp)


def _filled_in(
    request: AuthnRequest, own_id: str, issued_at: int, relay_state: str | None
) -> AuthnRequest:
    """With a list of its own, since another party's plugin gets it and may change it."""
    demands = changed(request.demands, context_classes=[*request.demands.context_classes])
    return changed(
        request, id=own_id, issued_at=issued_at, relay_state=relay_state, demands=demands
    )


def _is_impersonal(verified: Element, document: bytes) -> bool:
    return (
        all(child.tag in _IMPERSONAL for child in verified)
        and "?" not in verified.get("Destination", "")
        and xml.find(verified, "descendant-or-self::*[@*[namespace-uri()]]") is None
        and b"<!--" not in document
    )


def _are_the_values_of(verified: Element, document: bytes, own_id: bytes, instant: bytes) -> bool:
    """Without character references, a value that occurs once is where the parser has found it."""
    stated = verified.get("ID"), verified.get("IssueInstant")
    return (
        stated == (own_id.decode(), instant.decode())
        and b"&#" not in document
        and document.count(own_id) == document.count(instant) == 1
    )
