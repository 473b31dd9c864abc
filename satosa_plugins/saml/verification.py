"""The one way in for SAML messages, for every role. No I/O, and no state.

Invariants:
- A message is parsed once, without a DTD, and must be schema-valid with unique IDs.
- Keys come from the metadata of the peer that was asked, or that a request names as its Issuer.
- Every signature on a message or its assertion must verify, wanted or not.
- Callers get the very node that the signature covers, and read only down from it.
- CBC is opened only for a sender that was authenticated first, unless the peer is excused.
- No error repeats any part of a message, except the sender's entityID for the log.

Replay protection needs storage, so it is the caller's job.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from lxml import etree

from satosa_plugins.crypto.key_pairs import KeyPair
from satosa_plugins.errors import BadMessage, Denied, StaleMessage
from satosa_plugins.saml import encryption, names, signatures, xml
from satosa_plugins.saml.bindings import UnverifiedMessage
from satosa_plugins.saml.peers import Peer, Peers, Role
from satosa_plugins.saml.schema import saml_schema
from satosa_plugins.saml.xml import Element

DEFAULT_CLOCK_SKEW = 180
MAX_MESSAGE_AGE = 300
MAX_ID_LENGTH = 256

# Any other code, and the StatusMessage, could carry something about the user to the SP.
_TOP_STATUS_CODES = frozenset(("Requester", "Responder", "VersionMismatch"))
_SECOND_STATUS_CODES = frozenset(
    (
        *("AuthnFailed", "InvalidAttrNameOrValue", "InvalidNameIDPolicy", "NoAuthnContext"),
        *("NoAvailableIDP", "NoPassive", "NoSupportedIDP", "PartialLogout", "ProxyCountExceeded"),
        *("RequestDenied", "RequestUnsupported", "RequestVersionDeprecated", "TooManyResponses"),
        *("RequestVersionTooHigh", "RequestVersionTooLow", "ResourceNotRecognized"),
        *("UnknownAttrProfile", "UnknownPrincipal", "UnsupportedBinding"),
    )
)


@dataclass(frozen=True)
class Verifier:
    """Checks messages on behalf of one of our entities."""

    entity_id: str
    decryption_keys: Sequence[KeyPair]
    clock_skew: int

    @property
    def replay_window(self) -> int:
        """For how long after it was first accepted a message can still pass as fresh."""
        return MAX_MESSAGE_AGE + 2 * self.clock_skew

    def authn_request(
        self, message: UnverifiedMessage, peers: Peers, destination: str, *, must_be_signed: bool
    ) -> tuple[Element, Peer]:
        request = xml.parse(message.document)
        _validate(request, "samlp:AuthnRequest")
        sp = peers.require("SP", _issuer(request))
        detached, enveloped = message.query_signature, signatures.is_signed(request)
        if detached:
            signatures.verify_octets(detached.octets, detached.value, detached.algorithm, sp)
        if enveloped or (not detached and (must_be_signed or sp.signs_requests)):
            signatures.verify(request, sp)
        _check_destination(request, destination, sp, required=bool(detached) or enveloped)
        self._check_fresh(request, sp)
        return request, sp

    def soap_request(
        self,
        request: Element,
        expected: str,
        sender: Role,
        peers: Peers,
        destination: str,
        client_certificate: bytes | None,
    ) -> Peer:
        """The peer that sent `request`, by its signature or else its TLS client certificate."""
        _validate(request, expected)
        peer = peers.require(sender, _issuer(request))
        if signatures.is_signed(request):
            signatures.verify(request, peer)
        elif not (client_certificate and peer.holds_key_of(client_certificate)):
            cause = "the request has neither a signature nor a TLS client certificate from metadata"
            raise BadMessage(cause, peer=peer.entity_id)
        _check_destination(request, destination, peer, required=False)
        self._check_fresh(request, peer)
        return peer

    def queried_assertion(self, response: Element, authority: Peer, query_id: str) -> Element:
        """The assertion in an authority's answer to our query. The answer must be signed."""
        _validate(response, "samlp:Response")
        signatures.verify(response, authority)
        return self._assertion(response, authority, query_id, signed=True)

    def login_assertion(self, document: bytes, idp: Peer, request_id: str, acs: str) -> Element:
        """The assertion in an IdP's answer to our request. Raises Denied for an error status."""
        response = xml.parse(document)
        _validate(response, "samlp:Response")
        response_is_signed = signatures.is_signed(response)
        if response_is_signed:
            signatures.verify(response, idp)
        _check_destination(response, acs, idp, required=response_is_signed)
        assertion = self._assertion(response, idp, request_id, response_is_signed)
        self._check_bearer(assertion, idp, request_id, acs)
        return assertion

    def decrypt(self, container: Element, expected: str, *, allow_cbc: bool) -> Element:
        element = encryption.decrypt(container, self.decryption_keys, allow_cbc=allow_cbc)
        try:
            _validate(element, expected)
        except BadMessage:
            raise encryption.undecryptable() from None
        return element

    def _assertion(self, response: Element, peer: Peer, request_id: str, signed: bool) -> Element:
        if xml.find(response, "saml:Issuer") is not None:
            _check_issuer(response, peer)
        if response.get("InResponseTo") != request_id:
            raise BadMessage("the response answers another request", peer=peer.entity_id)
        self._check_fresh(response, peer)
        # Some IdPs do not sign errors. One that names our request can at worst end this login.
        _check_status(response, peer)
        found = xml.find_all(response, "saml:Assertion | saml:EncryptedAssertion")
        if len(found) != 1:
            raise BadMessage("the response must hold exactly one assertion", peer=peer.entity_id)
        assertion = found[0]
        if assertion.tag == xml.tag("saml:EncryptedAssertion"):
            allow_cbc = signed or peer.unsafe_allow_cbc
            assertion = self.decrypt(assertion, "saml:Assertion", allow_cbc=allow_cbc)
        if not signed or signatures.is_signed(assertion):
            signatures.verify(assertion, peer)
        _check_issuer(assertion, peer)
        self._check_fresh(assertion, peer)
        self._check_conditions(assertion, peer)
        return assertion

    def _check_fresh(self, message: Element, peer: Peer) -> None:
        if message.get("Version") != "2.0":
            raise BadMessage("the message is not SAML 2.0", peer=peer.entity_id)
        age = time.time() - xml.parse_time(message.get("IssueInstant", ""))
        if not -self.clock_skew <= age <= MAX_MESSAGE_AGE + self.clock_skew:
            cause = "the message is too old or dated in the future; check the clocks"
            raise StaleMessage(cause, peer=peer.entity_id)

    def _check_period(self, element: Element, peer: Peer) -> None:
        now, start, end = time.time(), element.get("NotBefore"), element.get("NotOnOrAfter")
        if (start and xml.parse_time(start) > now + self.clock_skew) or (
            end and xml.parse_time(end) <= now - self.clock_skew
        ):
            raise StaleMessage("the assertion has expired or is not yet valid", peer=peer.entity_id)

    def _check_conditions(self, assertion: Element, peer: Peer) -> None:
        conditions = xml.find(assertion, "saml:Conditions[saml:AudienceRestriction]")
        if conditions is None:
            raise BadMessage("the assertion names no audience", peer=peer.entity_id)
        self._check_period(conditions, peer)
        for condition in conditions:
            audiences = xml.texts(condition, "saml:Audience")
            if condition.tag == xml.tag("saml:AudienceRestriction"):
                if self.entity_id not in audiences:
                    raise BadMessage("the assertion is for another audience", peer=peer.entity_id)
            elif condition.tag == xml.tag("saml:ProxyRestriction"):
                if audiences or int(condition.get("Count", "1")) == 0:
                    cause = "the IdP restricts the use of this login through a proxy"
                    raise Denied(cause, "ProxyCountExceeded", peer=peer.entity_id)
            elif condition.tag != xml.tag("saml:OneTimeUse"):
                raise BadMessage("the assertion has an unknown condition", peer=peer.entity_id)

    def _check_bearer(self, assertion: Element, idp: Peer, request_id: str, acs: str) -> None:
        path = f"saml:Subject/saml:SubjectConfirmation[@Method='{names.BEARER}']"
        for data in xml.find_all(assertion, f"{path}/saml:SubjectConfirmationData[@NotOnOrAfter]"):
            if data.get("Recipient") == acs and data.get("InResponseTo") == request_id:
                self._check_period(data, idp)
                return
        cause = "the assertion is not confirmed for this endpoint and this request"
        raise BadMessage(cause, peer=idp.entity_id)


def _validate(element: Element, expected: str) -> None:
    if element.tag != xml.tag(expected):
        raise BadMessage(f"the message is not a {expected}")
    ids = xml.values(element, "//@ID | //@Id | //@xml:id")
    if len(ids) != len(set(ids)) or any(len(each) > MAX_ID_LENGTH for each in ids):
        raise BadMessage(f"an ID in the message is repeated or over {MAX_ID_LENGTH} characters")
    try:
        valid = saml_schema().validate(element)
    except etree.XMLSchemaValidateError:
        valid = False
    if not valid:
        raise BadMessage("the message does not follow the SAML schema")


def _issuer(message: Element) -> str:
    issuer = xml.find(message, "saml:Issuer")
    if issuer is None or issuer.get("Format", names.ENTITY) != names.ENTITY:
        raise BadMessage("the message names no entity as its Issuer")
    return xml.text(issuer)


def _check_issuer(message: Element, peer: Peer) -> None:
    if _issuer(message) != peer.entity_id:
        raise BadMessage(f"the Issuer is not the {peer.role} that was asked", peer=peer.entity_id)


def _check_destination(message: Element, endpoint: str, peer: Peer, *, required: bool) -> None:
    if message.get("Destination", None if required else endpoint) != endpoint:
        raise BadMessage(f"the message's Destination is not {endpoint}", peer=peer.entity_id)


def _check_status(response: Element, peer: Peer) -> None:
    path = "samlp:Status/samlp:StatusCode"
    found = xml.values(response, f"{path}/@Value | {path}/samlp:StatusCode/@Value")
    codes = [code.removeprefix(names.STATUS) for code in found]
    if found[0] == names.STATUS + "Success":
        return
    blame = codes[0] if codes[0] in _TOP_STATUS_CODES else "Responder"
    detail = codes[-1] if codes[-1] in _SECOND_STATUS_CODES else None
    cause = f"the {peer.role} answered with the status {detail or blame}"
    raise Denied(cause, detail, blame=blame, peer=peer.entity_id)
