"""Redeeming a case by a SAML NameIDMappingRequest, whose NameID is the case's reference."""

from dataclasses import dataclass

from satosa_plugins.errors import BadMessage, Denied, NotFound
from satosa_plugins.incidents.desk import Desk
from satosa_plugins.saml import xml
from satosa_plugins.saml.assertions import NameID
from satosa_plugins.saml.peers import Peer
from satosa_plugins.saml.responses import Responder
from satosa_plugins.saml.xml import Element

CASE_FORMAT = "urn:x-satosa-ap:case"


@dataclass(frozen=True)
class NameMapper:
    desk: Desk
    responder: Responder

    def answer(self, request: Element, idp: Peer) -> Element:
        """A response holds one NameID, so `REFERENCE/2` asks for a case's second user."""
        value = xml.text(xml.find(request, f"saml:NameID[@Format='{CASE_FORMAT}']"))
        reference, _, number = value.partition("/")
        try:
            users = self.desk.redeem(idp.entity_id, reference, []).users
        except NotFound as refusal:
            raise Denied(refusal.cause, "UnknownPrincipal", blame="Requester") from None
        if not users:
            raise Denied(
                "the records are erased: send a list of IDs to the API", "UnknownPrincipal"
            )
        by_number = {str(position): user for position, user in enumerate(users, 1)}
        user = by_number.get(number or "1")
        if user is None:
            raise BadMessage(f"the case has {len(users)} of your users")
        name_id = NameID(user.id, user.format, user.name_qualifier, user.sp_name_qualifier)
        message = f"user {number or 1} of {len(users)}"
        message += f", logged in at {user.login_time}" if user.login_time else ""
        return self.responder.name_mapping(request.get("ID", ""), idp, name_id, message)
