"""Builds signed responses."""

from collections.abc import Sequence

from satosa_plugins.crypto.key_pairs import KeyPair
from satosa_plugins.errors import Denied, Refusal
from satosa_plugins.plain_data import PlainData
from satosa_plugins.saml import canonical, encryption, names, signatures, xml
from satosa_plugins.saml.assertions import Attributes, Login, NameID
from satosa_plugins.saml.authn_request import AuthnRequest, new_message
from satosa_plugins.saml.peers import Peer
from satosa_plugins.saml.successes import SuccessWriter, names_of_attribute
from satosa_plugins.saml.xml import Element


class Responder(PlainData, frozen=True):
    """Answers in the name of one of our entities."""

    entity_id: str
    key: KeyPair

    def login(self, request: AuthnRequest, sp: Peer, login: Login) -> Element:
        return canonical.as_element(self.login_document(request, sp, login))

    def login_document(self, request: AuthnRequest, sp: Peer, login: Login) -> bytes:
        """As `login`, but ready to be sent."""
        writer = SuccessWriter(self.entity_id, self.key, sp)
        return writer.login(request.id or None, request.acs, login)

    def attributes(
        self, query_id: str, sp: Peer, subject: NameID, attributes: Attributes
    ) -> Element:
        writer = SuccessWriter(self.entity_id, self.key, sp)
        return canonical.as_element(writer.attributes(query_id or None, subject, attributes))

    def name_mapping(self, request_id: str, peer: Peer, name_id: NameID, message: str) -> Element:
        response, _ = self._response(request_id, None, "Success", "samlp:NameIDMappingResponse")
        xml.add(response[-1], "samlp:StatusMessage", message)
        add_name_id(response, name_id)
        if recipient := encryption.recipient_of(peer):
            in_clear = response[-1]
            encryption.encrypt(in_clear, xml.add(response, "saml:EncryptedID"), recipient)
            response.remove(in_clear)
        signatures.sign(response, self.key, peer)
        return response

    def logout(self, request_id: str, destination: str, status: Sequence[str]) -> Element:
        """Unsigned, since each binding signs in its own way."""
        response, code = self._response(request_id, destination, status[0], "samlp:LogoutResponse")
        for detail in status[1:]:
            xml.add(code, "samlp:StatusCode", Value=names.STATUS + detail)
        return response

    def name_id(self, value: str, name_id_format: str, sp: str) -> NameID:
        return NameID(value, name_id_format, self.entity_id, sp)

    def error(
        self,
        request_id: str | None,
        destination: str | None,
        refusal: Refusal,
        peer: Peer | None = None,
    ) -> Element:
        blame = "Responder" if refusal.http_status >= 500 else "Requester"
        detail = None if refusal.http_status >= 500 else "RequestDenied"
        if isinstance(refusal, Denied):
            blame, detail = refusal.blame, refusal.detail
        response, code = self._response(request_id, destination, blame)
        if detail:
            xml.add(code, "samlp:StatusCode", Value=names.STATUS + detail)
        xml.add(response[-1], "samlp:StatusMessage", refusal.summary)
        signatures.sign(response, self.key, peer)
        return response

    def _response(
        self,
        request_id: str | None,
        destination: str | None,
        status: str,
        name: str = "samlp:Response",
    ) -> tuple[Element, Element]:
        response = new_message(
            name, self.entity_id, Destination=destination, InResponseTo=request_id or None
        )
        holder = xml.add(response, "samlp:Status")
        return response, xml.add(holder, "samlp:StatusCode", Value=names.STATUS + status)


def add_name_id(parent: Element, name_id: NameID) -> None:
    xml.add(
        parent,
        "saml:NameID",
        name_id.value,
        Format=name_id.format,
        NameQualifier=name_id.name_qualifier,
        SPNameQualifier=name_id.sp_name_qualifier,
    )


def add_attribute(parent: Element, friendly: str, element: str = "saml:Attribute") -> Element:
    name, name_format, friendly_name = names_of_attribute(friendly)
    return xml.add(parent, element, Name=name, NameFormat=name_format, FriendlyName=friendly_name)
