"""Verifies and reads services' AuthnRequests, and each one's constant part only once.

An SP sends the same bytes for each login, but for two values. All the rest is its *form*:

    <samlp:AuthnRequest ... ID="          " ... IssueInstant="          " ...>...

A form is remembered once a request in it has passed every check. For a later request in that form,
all that can come out differently is checked again: the two values, the SP's metadata, the query's
signature and the time. In any doubt, it is read in full.

No form is remembered that may name a person or an IdP.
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

MAX_FORMS = 1000
MAX_FORM_BYTES = 2048

# Each value is spelt only in ways that the schema allows, and that hold no markup.
_FILLED_IN = re.compile(
    rb'(?>(.*?\sID="))([A-Za-z_][\w.-]{0,127})(?>(".*?\sIssueInstant="))'
    rb'(\d{4}-\d\d-\d\dT(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{1,9})?Z)(".*)',
    re.DOTALL,
)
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
        self._accepted: dict[tuple[object, ...], Received] = {}

    def read(self, message: UnverifiedMessage, destination: str) -> Received:
        document = message.document
        parts = _FILLED_IN.match(document) if len(document) <= MAX_FORM_BYTES else None
        if parts is None:
            return self._in_full(message, destination)[1]
        head, own_id, middle, instant, tail = parts.groups()
        form = head, middle, tail, destination, message.query_signature is None
        accepted = self._accepted.get(form)
        # The ID must differ from any other in the message.
        is_unique = document.count(own_id) == 1
        if accepted and is_unique and (again := self._again(accepted, message, own_id, instant)):
            return again
        verified, received = self._in_full(message, destination)
        if is_unique and not received.refusal and _is_a_form(verified, document, own_id, instant):
            if len(self._accepted) >= MAX_FORMS:
                self._accepted.clear()
            self._accepted[form] = Received(_copy(received.request, "", 0, None), received.sp)
        return received

    def _in_full(self, message: UnverifiedMessage, destination: str) -> tuple[Element, Received]:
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

    def _again(
        self, accepted: Received, message: UnverifiedMessage, own_id: bytes, instant: bytes
    ) -> Received | None:
        sp = self._peers.require("SP", accepted.sp.entity_id)
        try:
            issued_at = xml.parse_time(instant.decode())
        except BadMessage:
            return None
        if not ((sp is accepted.sp or sp == accepted.sp) and self._verifier.is_fresh(issued_at)):
            return None
        if signed := message.query_signature:
            signatures.verify_octets(signed.octets, signed.value, signed.algorithm, sp)
        request = _copy(accepted.request, own_id.decode(), int(issued_at), message.relay_state)
        return Received(request, sp)


def _copy(request: AuthnRequest, own_id: str, issued_at: int, state: str | None) -> AuthnRequest:
    """With a list of its own, since another party's plugin gets it and may change it."""
    demands = changed(request.demands, context_classes=[*request.demands.context_classes])
    return changed(request, id=own_id, issued_at=issued_at, relay_state=state, demands=demands)


def _is_a_form(verified: Element, document: bytes, own_id: bytes, instant: bytes) -> bool:
    """Without character references, a value that occurs once is where the parser has found it."""
    return (
        b"&#" not in document
        and document.count(instant) == 1
        and (verified.get("ID"), verified.get("IssueInstant"))
        == (own_id.decode(), instant.decode())
        and all(child.tag in _IMPERSONAL for child in verified)
        and "?" not in verified.get("Destination", "")
    )
