"""Carries a service's logout on to the IdP, and the IdP's answer back.

Rules:
- Only a signed, fresh request that has not been seen before changes anything.
- The IdP gets what it issued to us, and nothing of the service. The service gets a status alone.
- Success means that the IdP has said so under its signature, and that no other service was
  entered from that session. Anything less is PartialLogout, and the person is told.
- The AP cannot end a service's session, so an IdP's own request always gets PartialLogout.

    SP -> from_service -> IdP -> from_idp_answer -> SP
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, field

from satosa_plugins.errors import (
    BadMessage,
    Refusal,
    StaleMessage,
    Unavailable,
    UnknownPeer,
    logger,
    sent_by,
)
from satosa_plugins.logout.sessions import IdPSession, IdPSessions, ServiceLogin
from satosa_plugins.saml import names, xml
from satosa_plugins.saml.algorithms import CBC
from satosa_plugins.saml.assertions import NameID, read_subject
from satosa_plugins.saml.authn_request import new_message
from satosa_plugins.saml.bindings import Delivery, UnverifiedMessage
from satosa_plugins.saml.peers import Endpoint, Peer, Peers, per_peer
from satosa_plugins.saml.responses import Responder, add_name_id
from satosa_plugins.saml.verification import UnsignedLogout, Verifier
from satosa_plugins.saml.xml import Element
from satosa_plugins.site.site import Site
from satosa_plugins.storage.one_time import OneTimeValues
from satosa_plugins.web.cookies import Header, SealedCookies, site_mark
from satosa_plugins.web.pages import Pages
from satosa_plugins.web.reply import Reply, redirect

PAGES = Pages(__package__)

_PENDING_LIFETIME = 1800
_CIPHER = "xenc:EncryptedData/xenc:EncryptionMethod/@Algorithm"
_SUBMIT = "document.forms[0].submit()"
_COMPLETE, _PARTIAL = ("Success",), ("Success", "PartialLogout")


@dataclass(frozen=True)
class Arrived:
    """A message, with the address that it came to and the entity of ours that is there."""

    message: UnverifiedMessage
    destination: str
    verifier: Verifier
    cookies: str | None = field(repr=False)
    language: str


@dataclass(frozen=True)
class _Owed:
    """The answer that a peer waits for."""

    issuer: str
    peer: str
    request_id: str
    relay_state: str | None


class Logout:
    def __init__(
        self,
        site: Site,
        base_url: str,
        peers: Peers | None = None,
        sessions: IdPSessions | None = None,
    ) -> None:
        secret = site.state_secret
        self.sessions = sessions or IdPSessions(secret, base_url)
        name = f"leaving-{site_mark(secret, base_url)}"
        self._pending = SealedCookies(secret, name, base_url, _PENDING_LIFETIME)
        self._peers, self._key = peers or site.peers, site.signing_keys[0]
        self._seen = OneTimeValues(site.database, "logout message")

    def from_service(self, arrived: Arrived) -> Reply:
        message, verifier = arrived.message, arrived.verifier
        request, sp = verifier.logout_request(message, self._peers, "SP", arrived.destination)
        name_id = self._subject(request, sp, verifier)
        owed = _Owed(verifier.entity_id, sp.entity_id, request.get("ID", ""), message.relay_state)
        indexes = xml.texts(request, "samlp:SessionIndex")
        login = ServiceLogin(verifier.entity_id, sp.entity_id, name_id.value, indexes)
        session = self.sessions.behind(arrived.cookies, login)
        service = self.sessions.service_mark(login)
        if session and session.name_id is None:
            return self._finish(arrived, owed, session.person, service, is_complete_at_idp=True)
        idp = session and self._idp_of(session)
        if not session or not session.name_id or not idp:
            return self._answer_service(owed, arrived.language, is_complete=False)

        endpoint = _endpoints(idp)[0]
        ours = new_message("samlp:LogoutRequest", session.audience, Destination=endpoint.location)
        add_name_id(ours, session.name_id)
        for index in session.indexes:
            xml.add(ours, "samlp:SessionIndex", index)
        pending = [astuple(owed), session.person, service, idp.entity_id, ours.get("ID")]
        delivery = Delivery.of(ours, endpoint.binding, None, self._key, idp)
        return _with(_send(delivery, arrived.language), self._pending.write("", pending))

    def from_idp_answer(self, arrived: Arrived) -> Reply:
        pending = self._pending.read(arrived.cookies, "")
        if pending is None:
            # The service is no longer known, and may think that all went well.
            raise StaleMessage("this browser has no logout in progress")
        fields, person, service, entity_id, request_id = pending
        owed = _Owed(*fields)
        idp, verifier = self._peers.require("IdP", entity_id), arrived.verifier
        status = verifier.logout_outcome(arrived.message, idp, request_id, arrived.destination)
        if status is None:
            logger.warning(
                "%r: samlp:LogoutResponse is not signed, so it is not believed", entity_id
            )
            return self._answer_service(owed, arrived.language, is_complete=False)
        self._seen.consume(idp.entity_id, request_id, _PENDING_LIFETIME)
        if status[0] == "Success":
            reply = self._finish(
                arrived, owed, person, service, is_complete_at_idp=len(status) == 1
            )
        else:
            reply = self._answer_service(owed, arrived.language, is_complete=False)
        return _with(reply, self._pending.delete(""))

    def from_idp_request(self, arrived: Arrived) -> Reply:
        message, verifier, header = arrived.message, arrived.verifier, None
        try:
            request, idp = verifier.logout_request(message, self._peers, "IdP", arrived.destination)
        except UnsignedLogout as refusal:
            # An error page would strand the person before the IdP has been to its other services.
            refusal.log()
            idp, request_id, status = refusal.sender, refusal.unverified_id, "RequestDenied"
        else:
            request_id, status = request.get("ID", ""), "PartialLogout"
            name_id = self._subject(request, idp, verifier)
            header = self.sessions.ended_by_idp(arrived.cookies, idp.entity_id, name_id)
        owed = _Owed(verifier.entity_id, idp.entity_id, request_id, message.relay_state)
        delivery = self._answer(owed, idp, ("Responder", status))
        if delivery is None:
            return _with(_still_logged_in(None, arrived.language), header)
        return _with(_send(delivery, arrived.language), header)

    def _subject(self, request: Element, sender: Peer, verifier: Verifier) -> NameID:
        """Of a verified request, which is used up by this."""
        ciphers = xml.values(request, f"saml:EncryptedID/{_CIPHER}")
        with sent_by(sender.entity_id):
            # Whether CBC opens is an oracle, in which a service could try what an IdP sent us.
            if sender.role == "SP" and any(each in CBC for each in ciphers):
                raise BadMessage("saml:EncryptedID uses AES-CBC; use AES-GCM, or a plain NameID")
            try:
                name_id = read_subject(request, verifier, ".")
            except Refusal as refusal:
                # Any trusted peer could wrap another's ciphertext, so it is told nothing of it.
                note = refusal.note or refusal.cause
                raise BadMessage("saml:EncryptedID cannot be read", note=note) from None
            if name_id is None:
                raise BadMessage("samlp:LogoutRequest has no saml:NameID")
            self._seen.consume(sender.entity_id, request.get("ID", ""), verifier.replay_window)
        return name_id

    def _idp_of(self, session: IdPSession) -> Peer | None:
        try:
            idp = self._reachable_idp(session.idp)
        except (UnknownPeer, Unavailable) as refusal:
            refusal.log()
            return None
        return idp if has_logout(idp) else None

    def _reachable_idp(self, entity_id: str) -> Peer:
        return self._peers.require("IdP", entity_id)

    def _finish(
        self, arrived: Arrived, owed: _Owed, person: str, service: str, *, is_complete_at_idp: bool
    ) -> Reply:
        header, was_last = self.sessions.ended(arrived.cookies, person, service)
        is_complete = is_complete_at_idp and was_last
        return _with(self._answer_service(owed, arrived.language, is_complete=is_complete), header)

    def _answer_service(self, owed: _Owed, language: str, *, is_complete: bool) -> Reply:
        sp = self._peers.require("SP", owed.peer)
        delivery = self._answer(owed, sp, _COMPLETE if is_complete else _PARTIAL)
        if not is_complete:
            return _still_logged_in(delivery, language)
        return _send(delivery, language) if delivery else PAGES.render("logged_out.html", language)

    def _answer(self, owed: _Owed, peer: Peer, status: Sequence[str]) -> Delivery | None:
        for endpoint in _endpoints(peer):
            location = endpoint.response_location or endpoint.location
            response = Responder(owed.issuer, self._key).logout(owed.request_id, location, status)
            return Delivery.of(response, endpoint.binding, owed.relay_state, self._key, peer)
        return None


@per_peer
def has_logout(peer: Peer) -> bool:
    return bool(_endpoints(peer))


def _endpoints(peer: Peer) -> list[Endpoint]:
    """Redirect first: it also works in the frames in which some IdPs log out."""
    bindings = (names.REDIRECT, names.POST)
    return [each for one in bindings for each in peer.logout_endpoints if each.binding == one]


def _send(delivery: Delivery, language: str) -> Reply:
    if delivery.fields is None:
        return redirect(delivery.url)
    return PAGES.leading_away(
        "logging_out.html", language, script=_SUBMIT, url=delivery.url, fields=delivery.fields
    )


def _still_logged_in(delivery: Delivery | None, language: str) -> Reply:
    """It waits for the person, who would not see it if it went on by itself."""
    return PAGES.leading_away("partial.html", language, delivery=delivery, refusal=None)


def refused_logout(refusal: Refusal, language: str) -> Reply:
    """The usual page would ask for another login, and not say that the session may live on."""
    refusal.log()
    return PAGES.render(
        "partial.html", language, refusal.http_status, delivery=None, refusal=refusal
    )


def _with(reply: Reply, header: Header | None) -> Reply:
    reply.extra_headers += [header] if header else []
    return reply
