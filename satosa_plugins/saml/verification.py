"""The one way in for SAML messages, for every role. No I/O, and no state.

Invariants:
- A message is parsed once, without a DTD, and its structure is checked first: see `structure`.
- Keys come from the metadata of the peer that was asked, or that a request names as its Issuer.
- Every signature on a message or its assertion must verify, wanted or not.
- Callers get the very node that the signature covers, and read only down from it.
- CBC is opened only for a sender that was authenticated first, unless the peer is excused.
- An error names the peer, the element and the rule. It repeats no value of the message, except
  the sender's entityID for the log.

Replay protection needs storage, so it is the caller's job.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from satosa_plugins.crypto.key_pairs import KeyPair
from satosa_plugins.errors import (
    BadMessage,
    Denied,
    Refusal,
    StaleMessage,
    UnsolicitedLogin,
    sent_by,
)
from satosa_plugins.saml import decryption, names, signatures, xml
from satosa_plugins.saml.bindings import UnverifiedMessage
from satosa_plugins.saml.peers import Peer, Peers, Role
from satosa_plugins.saml.structure import validate
from satosa_plugins.saml.xml import Element

DEFAULT_CLOCK_SKEW = 180
MAX_MESSAGE_AGE = 300
# The parameters that an SP may add to our endpoint, and so to its Destination.
HINT_PARAMETERS = ("idphint", "aarc_idp_hint")

_TOP_STATUS = "samlp:Status/samlp:StatusCode/@Value"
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


class UnsignedLogout(BadMessage):
    """Nothing may be done on its word. It can be told so, at an address in metadata."""

    def __init__(self, sender: Peer, unverified_id: str) -> None:
        super().__init__("samlp:LogoutRequest is not signed", peer=sender.entity_id)
        self.sender, self.unverified_id = sender, unverified_id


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

    def is_fresh(self, issued_at: float) -> bool:
        return -self.clock_skew <= time.time() - issued_at <= MAX_MESSAGE_AGE + self.clock_skew

    def authn_request(
        self, message: UnverifiedMessage, peers: Peers, destination: str, *, must_be_signed: bool
    ) -> tuple[Element, Peer]:
        request = xml.parse(message.document)
        with _sent_as_claimed(request):
            validate(request, "samlp:AuthnRequest")
            sp = peers.require("SP", _issuer(request))
            is_signed = _verify_if_signed(message, request, sp)
            if not is_signed and (must_be_signed or sp.signs_requests):
                who = "its SP's metadata promises" if sp.signs_requests else "this site demands"
                raise BadMessage(f"samlp:AuthnRequest is not signed, although {who} that")
            _check_destination(request, destination, required=is_signed)
            self._check_fresh(request)
        return request, sp

    def logout_request(
        self, message: UnverifiedMessage, peers: Peers, sender: Role, destination: str
    ) -> tuple[Element, Peer]:
        """Raises UnsignedLogout if all that it lacks is a signature."""
        request = xml.parse(message.document)
        with _sent_as_claimed(request):
            validate(request, "samlp:LogoutRequest")
            peer = peers.require(sender, _issuer(request))
            is_signed = _verify_if_signed(message, request, peer)
            _check_destination(request, destination, required=is_signed)
            self._check_fresh(request)
            self._check_period(request)
            if not is_signed:
                raise UnsignedLogout(peer, request.get("ID", ""))
        return request, peer

    def logout_outcome(
        self, message: UnverifiedMessage, idp: Peer, request_id: str, destination: str
    ) -> list[str] | None:
        """The status codes in an IdP's answer to our logout. None if it did not sign them."""
        with sent_by(idp.entity_id):
            response = xml.parse(message.document)
            validate(response, "samlp:LogoutResponse")
            is_signed = _verify_if_signed(message, response, idp)
            _check_issuer(response, idp)
            _check_destination(response, destination, required=is_signed)
            _check_answers(response, request_id)
            self._check_fresh(response)
        return _status_codes(response) if is_signed else None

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
        with _sent_as_claimed(request):
            validate(request, expected)
            peer = peers.require(sender, _issuer(request))
            if signatures.is_signed(request):
                signatures.verify(request, peer)
            elif not (client_certificate and peer.holds_key_of(client_certificate)):
                lacking = "neither a signature nor a TLS client certificate from metadata"
                raise BadMessage(f"the request has {lacking}")
            _check_destination(request, destination, required=False)
            self._check_fresh(request)
        return peer

    def queried_assertion(self, response: Element, authority: Peer, query_id: str) -> Element:
        """The assertion in an authority's answer to our query. The answer must be signed."""
        with sent_by(authority.entity_id):
            validate(response, "samlp:Response")
            signatures.verify(response, authority)
            assertion = self._assertion(response, authority, query_id, signed=True)
            if xml.find(assertion, "saml:Conditions/saml:ProxyRestriction") is not None:
                raise BadMessage("a saml:ProxyRestriction cannot be carried on from a query")
        return assertion

    def login_assertion(self, document: bytes, idp: Peer, request_id: str, acs: str) -> Element:
        """The assertion in an IdP's answer to our request. Raises Denied for an error status.

        A caller that issues assertions of its own must obey the ProxyRestriction in it.
        """
        with sent_by(idp.entity_id):
            response = xml.parse(document)
            validate(response, "samlp:Response")
            response_is_signed = signatures.is_signed(response)
            if response_is_signed:
                signatures.verify(response, idp)
            _check_destination(response, acs, required=response_is_signed)
            assertion = self._assertion(response, idp, request_id, response_is_signed)
            self._check_bearer(assertion, request_id, acs)
        return assertion

    def decrypt(self, container: Element, expected: str) -> Element:
        """For a part of a message whose sender has been authenticated."""
        return decryption.decrypt(container, expected, self.decryption_keys, authenticated=True)

    def _assertion(self, response: Element, peer: Peer, request_id: str, signed: bool) -> Element:
        if xml.find(response, "saml:Issuer") is not None:
            _check_issuer(response, peer)
        _check_answers(response, request_id)
        self._check_fresh(response)
        # Some IdPs do not sign errors. One that names our request can at worst end this login.
        _check_status(response, peer)
        found = [
            *response.iterchildren(xml.tag("saml:Assertion"), xml.tag("saml:EncryptedAssertion"))
        ]
        if len(found) != 1:
            raise BadMessage(f"samlp:Response must hold exactly one assertion, not {len(found)}")
        assertion = found[0]
        if assertion.tag == xml.tag("saml:EncryptedAssertion"):
            assertion = decryption.decrypt(
                assertion,
                "saml:Assertion",
                self.decryption_keys,
                authenticated=signed,
                unsafe_allow_cbc=peer.unsafe_allow_cbc,
            )
        if signatures.is_signed(assertion):
            signatures.verify(assertion, peer)
        elif not signed:
            raise BadMessage("saml:Assertion is not signed, and neither is samlp:Response")
        _check_issuer(assertion, peer)
        self._check_fresh(assertion)
        self._check_conditions(assertion)
        return assertion

    def _check_fresh(self, message: Element) -> None:
        if message.get("Version") != "2.0":
            raise BadMessage(f"{xml.name_of(message.tag)} is not SAML 2.0, by its Version")
        if not self.is_fresh(issued_at := xml.time_of(message, "IssueInstant")):
            problem = "too old" if issued_at < time.time() else "dated in the future"
            name = xml.name_of(message.tag)
            raise StaleMessage(f"{name} is {problem}, by its IssueInstant; check the clocks")

    def _check_period(self, element: Element) -> None:
        now, skew = time.time(), self.clock_skew
        if element.get("NotBefore") and xml.time_of(element, "NotBefore") > now + skew:
            problem = "is not yet valid, by its NotBefore"
        elif element.get("NotOnOrAfter") and xml.time_of(element, "NotOnOrAfter") <= now - skew:
            problem = "has expired, by its NotOnOrAfter"
        else:
            return
        raise StaleMessage(f"{xml.name_of(element.tag)} {problem}; check the clocks")

    def _check_conditions(self, assertion: Element) -> None:
        conditions = xml.find(assertion, "saml:Conditions")
        if conditions is None or xml.find(conditions, "saml:AudienceRestriction") is None:
            raise BadMessage("saml:Assertion names no audience in a saml:AudienceRestriction")
        self._check_period(conditions)
        for condition in conditions:
            if condition.tag == xml.tag("saml:AudienceRestriction"):
                if self.entity_id not in xml.texts(condition, "saml:Audience"):
                    cause = (
                        f"saml:AudienceRestriction is for another audience than {self.entity_id}"
                    )
                    raise BadMessage(cause)
            elif condition.tag not in (
                xml.tag("saml:OneTimeUse"),
                xml.tag("saml:ProxyRestriction"),
            ):
                raise BadMessage("saml:Conditions has an unknown condition")

    def _check_bearer(self, assertion: Element, request_id: str, acs: str) -> None:
        problem = "there is none for the bearer method"
        for confirmation in xml.find_all(assertion, "saml:Subject/saml:SubjectConfirmation"):
            data = xml.find(confirmation, "saml:SubjectConfirmationData")
            if data is None or confirmation.get("Method") != names.BEARER:
                continue
            if data.get("Recipient") != acs:
                problem = f"its Recipient is not {acs}"
            elif data.get("InResponseTo") != request_id:
                problem = "its InResponseTo is missing, or names another request"
            elif not data.get("NotOnOrAfter"):
                problem = "it has no NotOnOrAfter"
            else:
                return self._check_period(data)
        raise BadMessage(f"the login is not confirmed by saml:SubjectConfirmationData: {problem}")


class _sent_as_claimed:
    """As `sent_by`, for a message's own Issuer, which is read only if there is a refusal."""

    def __init__(self, unverified: Element) -> None:
        self._unverified = unverified

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, Refusal):
            error.peer = error.peer or claimed_issuer(self._unverified)


def claimed_issuer(unverified: Element) -> str | None:
    """For the log alone. An Issuer in another format may be a person's name."""
    path = f"(saml:Issuer | saml:Assertion/saml:Issuer)[not(@Format != '{names.ENTITY}')]"
    return xml.text(xml.find(unverified, path)) or None


def unexpected_response(document: bytes, fallback: Refusal) -> Refusal:
    """Why a response belongs to no login in progress. It is unverified, so this is only a guess."""
    try:
        response = xml.parse(document)
    except Refusal:
        return fallback
    refusal = fallback
    if response.tag != xml.tag("samlp:Response"):
        refusal = BadMessage(
            f"the message is not a samlp:Response, but {xml.name_of(response.tag)}"
        )
    elif not response.get("InResponseTo"):
        refusal = UnsolicitedLogin("this login is IdP-initiated; logins must start at the service")
    refusal.peer = claimed_issuer(response)
    return refusal


def _verify_if_signed(message: UnverifiedMessage, root: Element, peer: Peer) -> bool:
    """Whether it is signed, in its query string or in itself. Each that it has must verify."""
    detached, enveloped = message.query_signature, signatures.is_signed(root)
    if detached:
        signatures.verify_octets(detached.octets, detached.value, detached.algorithm, peer)
    if enveloped:
        signatures.verify(root, peer)
    return bool(detached) or enveloped


def _check_answers(response: Element, request_id: str) -> None:
    if response.get("InResponseTo") != request_id:
        name = xml.name_of(response.tag)
        raise BadMessage(f"{name} answers another request or none, by its InResponseTo")


def _issuer(message: Element) -> str:
    issuer = xml.find(message, "saml:Issuer")
    if issuer is None or issuer.get("Format", names.ENTITY) != names.ENTITY:
        raise BadMessage(f"{xml.name_of(message.tag)} names no entity as its Issuer")
    return xml.text(issuer)


def _check_issuer(message: Element, peer: Peer) -> None:
    if _issuer(message) != peer.entity_id:
        name = xml.name_of(message.tag)
        raise BadMessage(f"the Issuer of {name} is not the {peer.role} that was asked")


def _check_destination(message: Element, endpoint: str, *, required: bool) -> None:
    stated = message.get("Destination", "" if required else endpoint)
    if stated == endpoint:
        return
    address, _, query = stated.partition("?")
    only_hints = all(each.partition("=")[0] in HINT_PARAMETERS for each in query.split("&"))
    if not (address == endpoint and only_hints):
        problem = "is not" if stated else "is missing, and under a signature must be"
        raise BadMessage(f"the Destination of {xml.name_of(message.tag)} {problem} {endpoint}")


def _status_codes(response: Element) -> list[str]:
    """The top one and the one below it, without their prefix. A foreign one is empty."""
    found = xml.values(response, _TOP_STATUS)
    found += xml.values(response, "samlp:Status/samlp:StatusCode/samlp:StatusCode/@Value")
    return [code[len(names.STATUS) :] if code.startswith(names.STATUS) else "" for code in found]


def _check_status(response: Element, peer: Peer) -> None:
    if xml.values(response, _TOP_STATUS) == [f"{names.STATUS}Success"]:
        return
    codes = _status_codes(response)
    blame = codes[0] if codes[0] in _TOP_STATUS_CODES else "Responder"
    detail = codes[-1] if codes[-1] in _SECOND_STATUS_CODES else None
    cause = f"the {peer.role} answered with the status {detail or blame}"
    raise Denied(cause, detail, blame=blame, peer=peer.entity_id)
