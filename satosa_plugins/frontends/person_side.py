"""The person side's face towards its service sides: an IdP that answers blinded questions."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from satosa.context import Context
from satosa.exception import SATOSAAuthenticationError
from satosa.internal import InternalData
from satosa.response import Response

from satosa_plugins.bridge import carriers, handover
from satosa_plugins.bridge.attributes import AttributeMap
from satosa_plugins.bridge.bases import Frontend
from satosa_plugins.bridge.browser_messages import receiving
from satosa_plugins.bridge.http import (
    PAGES,
    Routes,
    language_of,
    ping,
    refusal_of,
    refusal_page,
    respond,
)
from satosa_plugins.bridge.issuing import converter_for_issuing
from satosa_plugins.bridge.login_data import Authenticated
from satosa_plugins.bridge.logout import logout_step, with_session
from satosa_plugins.bridge.plugin import ConvertingSettings, chosen_backend
from satosa_plugins.crypto import oprf
from satosa_plugins.errors import Denied, Fault, Refusal, UnknownPeer
from satosa_plugins.logout.relay import Logout
from satosa_plugins.logout.sessions import ServiceLogin
from satosa_plugins.logout.two_sides import SessionsByHandle
from satosa_plugins.pseudonyms.access import require_idp_allowed, require_mfa_if_needed
from satosa_plugins.pseudonyms.release import released_context
from satosa_plugins.pseudonyms.settings import PseudonymSettings
from satosa_plugins.pseudonyms.sides import CASES, PERSON_SIDE, PING, Partners
from satosa_plugins.saml import bindings, encryption, names, xml
from satosa_plugins.saml.assertions import Login, NameID
from satosa_plugins.saml.authn_request import AuthnRequest, read_authn_request
from satosa_plugins.saml.bindings import UnverifiedMessage
from satosa_plugins.saml.metadata_writer import OwnRole
from satosa_plugins.saml.peers import Endpoint, Peer
from satosa_plugins.saml.responses import Responder
from satosa_plugins.saml.xml import Element
from satosa_plugins.site.site import Site
from satosa_plugins.storage.one_time import OneTimeValues
from satosa_plugins.two_operators.messages import Question
from satosa_plugins.two_operators.opening import side_settings
from satosa_plugins.two_operators.person import PersonHalf, unlinkable_instant
from satosa_plugins.two_operators.review import review_side
from satosa_plugins.two_operators.watch import PartnerDown, Watch


class PersonSideSettings(ConvertingSettings):
    backend: str | None = None


class PersonSide(Frontend[PersonSideSettings]):
    settings_model = PersonSideSettings
    keeps_the_split = True
    # See `bridge.one_commit`.
    commits_the_login = True

    def set_up(self) -> None:
        site, split = self.site, side_settings(self.settings.pseudonyms, "person")
        oprf.library()
        converter = converter_for_issuing(self.settings.pseudonyms, site, self.mapping)
        self._policy, self._half = converter.settings, PersonHalf(converter)
        self._partners, self._watch = Partners(split, site.peers), Watch(is_on=split.watch_partner)
        self._verifier = site.verifier(split.entity_id)
        self._responder = Responder(split.entity_id, site.signing_keys[0])
        self._answered = OneTimeValues(site.database, "blinded request")
        sessions = SessionsByHandle(site.state_secret, self.base_url)
        self._logout = Logout(site, self.base_url, self._partners, sessions)

    @classmethod
    def own_roles(
        cls, settings: PersonSideSettings, site: Site, base_url: str, name: str
    ) -> list[OwnRole]:
        split, url = side_settings(settings.pseudonyms, "person"), f"{base_url}/{name}"
        partners = Partners(split, site.peers)
        idps = (idp for idp in site.peers.current("IdP") if not partners.run(idp))
        role = OwnRole(
            entity_id=split.entity_id,
            role="IdP",
            endpoints=[
                Endpoint(PERSON_SIDE, f"{url}/sso/post"),
                Endpoint(PING, f"{url}/ping"),
                Endpoint(CASES, split.incident_api or f"{base_url}/incidents/api"),
            ],
            logout_endpoints=[Endpoint(names.POST, f"{url}/slo/post")],
            signing=site.signing_certificates(),
            # The service side publishes these in turn, or SPs would drop the affiliations.
            scopes=[*dict.fromkeys(scope for idp in idps for scope in idp.scopes)],
            name_id_formats=[names.TRANSIENT],
            signed_requests=True,
            entity_attributes={names.ENTITY_CATEGORY: [names.HIDE_FROM_DISCOVERY]},
        )
        return [role]

    @classmethod
    def faults(
        cls, settings: PersonSideSettings, site: Site, internal_attributes: Mapping[str, Any]
    ) -> Iterable[Fault]:
        split = side_settings(settings.pseudonyms, "person")
        yield from AttributeMap(internal_attributes).faults(
            PseudonymSettings.load(settings.pseudonyms)
        )
        yield from review_side(settings.pseudonyms, split, site)

    def register_endpoints(self, backend_names: Sequence[str]) -> Routes:
        self._backend = chosen_backend(self.settings.backend, backend_names, self.name)
        receive = partial(receiving, self.callback, self.site.settings.max_message_bytes)
        return [
            self.route("/sso/post", receive(request=self._request)),
            self.route("/slo/post", receive(request=self._logout_request)),
            self.route("/ping", ping),
        ]

    def _logout_request(self, context: Context, message: UnverifiedMessage) -> Response:
        step = self._logout.from_service
        return logout_step(step, context, message, self.base_url, self._verifier)

    def _request(self, context: Context, message: UnverifiedMessage) -> Response:
        verified, partner = self._verifier.authn_request(
            message, self._partners, f"{self.url}/sso/post", must_be_signed=True
        )
        request = read_authn_request(verified, partner, message.relay_state)
        question = Question.read(verified, request.demands)
        self._answered.require_unused(partner.entity_id, request.id)
        self._require_can_be_encrypted_to(partner)
        self._watch.heard_from(partner)
        handover.remember_request(context.state, self.name, request, language_of(context))
        context.state[handover.BLINDED] = question.blinded.hex()
        named = [question.idp] if question.idp else []
        wishes = handover.Wishes(request.demands, [], hints=named)
        if question.idp and not question.is_hint:
            wishes = handover.Wishes(request.demands, named, hints=[])
        handover.state_wishes(context, wishes)
        context.target_backend = self._backend
        return self.callback(context, carriers.internal_data(requester=partner.entity_id))

    def handle_authn_response(self, context: Context, internal_resp: InternalData) -> Response:
        request, partner = self._pending(context.state)
        language = handover.remembered_language(context.state)
        del context.state.data[self.name]
        context.state.delete = True
        try:
            self._require_can_be_encrypted_to(partner)
            self._watch.require_up(partner)
            said = Authenticated.in_data(
                internal_resp,
                partial(self.site.peers.require, "IdP"),
                self.mapping,
                subject_is_name_id=True,
            )
            login = self._login(context, said, request, partner)
        except Refusal as refusal:
            # The cause may be one person's alone, such as a block, and would link their logins.
            if isinstance(refusal, PartnerDown) or not request.demands.is_passive:
                return refusal_page(self.site, refusal, language)
            refusal.log()
            needs_a_page = Denied("the person would have to be shown the cause", "NoPassive")
            return self._refuse(request, partner, needs_a_page, language)
        response = self._post(
            request, self._responder.login_document(request, partner, login), language
        )
        self.site.count_login(None, said.upstream.idp.entity_id)
        handle = login.name_id.value if login.name_id else ""
        issued = ServiceLogin(self._responder.entity_id, partner.entity_id, handle)
        return with_session(context, self._logout.sessions, issued, response)

    def handle_backend_error(self, exception: SATOSAAuthenticationError) -> Response:
        request, partner = self._pending(exception.state)
        language = handover.remembered_language(exception.state)
        return self._refuse(request, partner, refusal_of(exception), language)

    def _pending(self, state: Any) -> tuple[AuthnRequest, Peer]:
        request = handover.remembered_request(state)
        if request is None:
            raise UnknownPeer("no service side asked for this login")
        return request, self._partners.require("SP", request.sp)

    def _login(
        self, context: Context, said: Authenticated, request: AuthnRequest, partner: Peer
    ) -> Login:
        upstream, policy = said.upstream, self._policy
        require_idp_allowed(upstream.idp, partner.entity_id, policy)
        require_mfa_if_needed(said.context_class, partner.entity_id, policy)
        blinded, demands = bytes.fromhex(context.state.data.pop(handover.BLINDED)), request.demands
        with self._answered.consuming(partner.entity_id, request.id, self._verifier.replay_window):
            attributes = self._half.attributes(upstream, partner, blinded)
        return Login(
            name_id=NameID(xml.new_id(), names.TRANSIENT),
            attributes=attributes,
            authn_instant=unlinkable_instant(
                said.instant,
                policy.authn_instant_step,
                is_forced=demands.force_authn,
            ),
            context_class=released_context(said.context_class, demands.context_classes, policy),
            proxy_restriction=handover.take_proxy_restriction(context.state),
        )

    def _refuse(
        self, request: AuthnRequest, partner: Peer, refusal: Refusal, language: str
    ) -> Response:
        """The service side gets the status codes alone. The cause stays in this site's log."""
        refusal.log()
        told = Denied("the login has failed at the person side", None)
        if isinstance(refusal, Denied):
            told.blame, told.detail = refusal.blame, refusal.detail
        response = self._responder.error(request.id, request.acs, told, partner)
        return self._post(request, response, language)

    def _post(self, request: AuthnRequest, response: Element | bytes, language: str) -> Response:
        fields = bindings.post_fields("SAMLResponse", response, request.relay_state)
        return respond(PAGES.auto_post(request.acs, fields, language))

    def _require_can_be_encrypted_to(self, partner: Peer) -> None:
        if encryption.recipient_of(partner) is None:
            cause = "the service side's metadata has no encryption key"
            raise UnknownPeer(cause, peer=partner.entity_id)
