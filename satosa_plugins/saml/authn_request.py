"""What an AuthnRequest asks for: read from a verified one, or built."""

import time

from satosa_plugins.errors import BadMessage, Denied, UnknownPeer
from satosa_plugins.plain_data import PlainData, changed, field
from satosa_plugins.saml import canonical, names, xml
from satosa_plugins.saml.assertions import one_hop_less, read_count
from satosa_plugins.saml.canonical import SAML, SAMLP, attribute, optional, text
from satosa_plugins.saml.peers import Peer
from satosa_plugins.saml.xml import Element

_OPTIONAL_PARTS = (
    "saml:Subject",
    "samlp:NameIDPolicy",
    "samlp:RequestedAuthnContext",
    "samlp:Scoping",
)


class Demands(PlainData, frozen=True):
    """How the user must be authenticated. This is all of an SP's request that an IdP gets."""

    force_authn: bool = False
    is_passive: bool = False
    context_classes: list[str] = field(default_factory=list)
    comparison: str = "exact"
    # How many more proxies may stand behind ours.
    proxy_count: int | None = None

    def met_by(self, context_class: str) -> bool:
        # Other comparisons need an order of strength, which only the IdP and the SP know.
        if not self.context_classes or self.comparison != "exact":
            return True
        meets = {context_class, names.UNSPECIFIED_CONTEXT}
        if context_class == names.CONTEXT_CLASS + "Password":
            # Some IdPs say no more than this for a password that was sent over TLS.
            meets.add(names.CONTEXT_CLASS + "PasswordProtectedTransport")
        return not meets.isdisjoint(self.context_classes)


class AuthnRequest(PlainData, frozen=True):
    """`id` is empty for a login that a link began. `mirrored` is the IdP whose mirror was asked."""

    id: str
    sp: str
    acs: str
    issued_at: int
    relay_state: str | None = None
    demands: Demands = field(default_factory=Demands)
    name_id_format: str | None = None
    subject: str | None = None
    mirrored: str | None = None


def read_authn_request(request: Element, sp: Peer, relay_state: str | None) -> AuthnRequest:
    subject, policy, context, scoping = xml.parts(request, *_OPTIONAL_PARTS)
    name_id_format = names.name_id_format(xml.attribute(policy, "Format"))
    demands = Demands(xml.flag(request, "ForceAuthn"), xml.flag(request, "IsPassive"))
    if context is not None:
        classes = xml.texts(context, "saml:AuthnContextClassRef")
        comparison = xml.attribute(context, "Comparison") or "exact"
        demands = changed(demands, context_classes=classes, comparison=comparison)
    if scoping is not None:
        demands = changed(demands, proxy_count=one_hop_less(read_count(scoping, "ProxyCount")))
    return AuthnRequest(
        id=request.get("ID", ""),
        sp=sp.entity_id,
        acs=_return_address(request, sp),
        issued_at=int(xml.time_of(request, "IssueInstant")),
        relay_state=relay_state,
        demands=demands,
        name_id_format=None if name_id_format == names.UNSPECIFIED else name_id_format,
        subject=None if subject is None else xml.text(xml.find(subject, "saml:NameID")) or None,
    )


def _return_address(request: Element, sp: Peer) -> str:
    if request.get("ProtocolBinding", names.POST) != names.POST:
        cause = "ProtocolBinding in samlp:AuthnRequest is not HTTP-POST, the only one for responses"
        raise BadMessage(cause, peer=sp.entity_id)
    url = request.get("AssertionConsumerServiceURL")
    index = request.get("AssertionConsumerServiceIndex")
    for endpoint in sp.endpoints_for(names.POST):
        if url in (None, endpoint.location) and index in (None, endpoint.index):
            return endpoint.location
    cause = "the return address is not an HTTP-POST endpoint in the SP's metadata"
    named = "AssertionConsumerServiceURL" if url else "AssertionConsumerServiceIndex"
    note = f"by {named} in samlp:AuthnRequest" if url or index else "the metadata has none"
    raise UnknownPeer(cause, peer=sp.entity_id, note=note)


def refuse_unsupported(request: Element, sp: Peer) -> None:
    """Raises Denied for a wish that would otherwise be ignored without the SP knowing."""
    subject, policy, context, scoping = xml.parts(request, *_OPTIONAL_PARTS)
    if xml.attribute(policy, "SPNameQualifier") not in ("", sp.entity_id):
        cause = "SPNameQualifier in samlp:NameIDPolicy asks for the identifiers of another SP"
        detail = "InvalidNameIDPolicy"
    elif read_count(scoping, "ProxyCount") == 0:
        cause, detail = "this IdP is a proxy, and ProxyCount is 0", "ProxyCountExceeded"
    elif context is not None and xml.find(context, "saml:AuthnContextDeclRef") is not None:
        cause, detail = "saml:AuthnContextDeclRef is not supported, only classes", "NoAuthnContext"
    elif subject is not None and xml.find(subject, "saml:NameID") is None:
        cause, detail = "a requested Subject must be a plain NameID", "RequestUnsupported"
    else:
        return
    raise Denied(cause, detail, blame="Requester", peer=sp.entity_id)


def new_message(name: str, issuer: str, **attributes: str | None) -> Element:
    """The start that requests, responses and assertions share."""
    header = {"ID": xml.new_id(), "Version": "2.0", "IssueInstant": xml.format_time(time.time())}
    message = xml.new(name, "saml", **(header | attributes))
    xml.add(message, "saml:Issuer", issuer)
    return message


def build_authn_request(
    issuer: str, destination: str, acs: str, demands: Demands, name_id_format: str | None = None
) -> Element:
    written = write_authn_request(xml.new_id(), issuer, destination, acs, demands, name_id_format)
    return canonical.as_element(written)


def write_authn_request(
    own_id: str,
    issuer: str,
    destination: str,
    acs: str,
    demands: Demands,
    name_id_format: str | None,
) -> bytes:
    """As `build_authn_request`, but ready to be sent: see `canonical`."""
    forced = optional("ForceAuthn", "true" if demands.force_authn else None)
    passive = optional("IsPassive", "true" if demands.is_passive else None)
    written = (
        f'<samlp:AuthnRequest {SAMLP} AssertionConsumerServiceURL="{attribute(acs)}"'
        f' Destination="{attribute(destination)}"{forced} ID="{attribute(own_id)}"{passive}'
        f' IssueInstant="{xml.format_time(time.time())}" ProtocolBinding="{names.POST}"'
        f' Version="2.0"><saml:Issuer {SAML}>{text(issuer)}</saml:Issuer>'
        f'<samlp:NameIDPolicy AllowCreate="true"{optional("Format", name_id_format)}>'
        "</samlp:NameIDPolicy>"
    )
    if demands.context_classes:
        written += f'<samlp:RequestedAuthnContext Comparison="{attribute(demands.comparison)}">'
        for each in demands.context_classes:
            written += f"<saml:AuthnContextClassRef {SAML}>{text(each)}</saml:AuthnContextClassRef>"
        written += "</samlp:RequestedAuthnContext>"
    if demands.proxy_count is not None:
        # Without the RequesterID that SAML asks for, which would name the service.
        written += f'<samlp:Scoping ProxyCount="{demands.proxy_count:d}"></samlp:Scoping>'
    return f"{written}</samlp:AuthnRequest>".encode()
