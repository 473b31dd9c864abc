"""The AP's face towards IdPs: a SAML SP that tells them nothing about the service."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial
from typing import Any, Literal
from urllib.parse import urlencode

from pydantic import Field
from satosa.context import Context
from satosa.internal import InternalData
from satosa.response import Response

from satosa_plugins.bridge import carriers, handover
from satosa_plugins.bridge.bases import Backend
from satosa_plugins.bridge.browser_messages import BINDINGS, receiving
from satosa_plugins.bridge.flows import Flow, Flows
from satosa_plugins.bridge.http import (
    PAGES,
    LoginFailed,
    Routes,
    language_of,
    parameters,
    respond,
)
from satosa_plugins.bridge.login_data import Verified
from satosa_plugins.bridge.logout import logout_step, note_session
from satosa_plugins.bridge.one_commit import pass_on_once
from satosa_plugins.bridge.plugin import PluginSettings
from satosa_plugins.discovery.candidates import Candidates
from satosa_plugins.discovery.chooser import Chooser
from satosa_plugins.discovery.hints import hints_in
from satosa_plugins.errors import (
    BadMessage,
    Denied,
    Fault,
    StaleMessage,
    TurnedAway,
    Unavailable,
    sent_by,
)
from satosa_plugins.logout.relay import Arrived, Logout, has_logout
from satosa_plugins.plain_data import changed
from satosa_plugins.pseudonyms.access import with_mfa_if_needed
from satosa_plugins.pseudonyms.asking import format_to_ask
from satosa_plugins.pseudonyms.settings import PSEUDONYMOUS_BUNDLE
from satosa_plugins.pseudonyms.upstream import (
    ATTRIBUTE_KINDS,
    DEFAULT_KINDS,
    Kind,
    UpstreamLogin,
    attribute_of,
)
from satosa_plugins.saml import bindings, names, xml
from satosa_plugins.saml.assertions import Login, read_login
from satosa_plugins.saml.attribute_names import PAIRWISE_ID
from satosa_plugins.saml.authn_request import write_authn_request
from satosa_plugins.saml.bindings import UnverifiedMessage
from satosa_plugins.saml.metadata_writer import OwnRole
from satosa_plugins.saml.peers import Endpoint, Peer
from satosa_plugins.saml.verification import unexpected_response
from satosa_plugins.site.models import EntityID, Text, WebURL
from satosa_plugins.site.peer_settings import PeerSettings
from satosa_plugins.site.site import Site
from satosa_plugins.storage.one_time import OneTimeValues
from satosa_plugins.web.reply import Reply, redirect

_NO_SETTINGS = PeerSettings()


class SAMLBackendSettings(PluginSettings):
    entity_id: EntityID | None = None
    discovery_service: WebURL | None = None
    # A site without this setting has published AuthnRequestsSigned. `init` writes the other.
    sign_requests: Literal["always", "when_wanted"] = "always"
    requested_attributes: list[Text] = Field(
        default_factory=lambda: [PAIRWISE_ID, *PSEUDONYMOUS_BUNDLE]
    )


class SAMLBackend(Backend[SAMLBackendSettings]):
    settings_model = SAMLBackendSettings

    def set_up(self) -> None:
        self._role = self.role()
        self._acs = self._role.endpoints[0].location
        self._verifier = self.site.verifier(self._role.entity_id)
        self._peers = self.site.peers
        self._flows = Flows(self.site.state_secret, self.base_url, self.name)
        self._candidates = Candidates(
            self._peers, bool(self.site.settings.metadata.mdq), lambda: self.policy
        )
        self._chooser = Chooser(self._candidates, self.site.state_secret, self.url)
        self._answered = OneTimeValues(self.site.database, "answer from the IdP")
        self._logout = Logout(self.site, self.base_url)

    @classmethod
    def own_roles(
        cls, settings: SAMLBackendSettings, site: Site, base_url: str, name: str
    ) -> list[OwnRole]:
        role = OwnRole(
            entity_id=settings.entity_id or f"{base_url}/sp",
            role="SP",
            endpoints=[Endpoint(names.POST, f"{base_url}/{name}/acs", "0")],
            logout_endpoints=bindings.browser_endpoints(f"{base_url}/{name}/slo"),
            signing=site.signing_certificates(),
            encryption=site.published_encryption_certificates(),
            signed_requests=settings.sign_requests == "always",
            requested_attributes=settings.requested_attributes,
            discovery_response=f"{base_url}/{name}/discovery",
            # Not "any": pysaml2 IdPs read that as a demand for both identifiers.
            entity_attributes={names.SUBJECT_ID_REQUIREMENT: [PAIRWISE_ID]},
        )
        return [role]

    @classmethod
    def faults(
        cls, settings: SAMLBackendSettings, site: Site, internal_attributes: Mapping[str, Any]
    ) -> Iterable[Fault]:
        if site.settings.metadata.mdq and not settings.discovery_service:
            problem = "the built-in chooser cannot list the IdPs that only MDQ knows"
            remedy = "Set discovery_service in the SAML backend."
            yield Fault(str(site.path), "metadata.mdq", problem, remedy, "warning")
        if site.peers.is_complete and all(
            idp.is_anonymous_idp or idp.protocol for idp in site.peers.current("IdP")
        ):
            remedy = "Add one with `satosa-ap peer add`."
            yield Fault(str(site.path), "metadata", "no IdP is trusted", remedy, "warning")

    def register_endpoints(self) -> Routes:
        return [
            self.route("/acs", self._answer),
            self.route("/discovery", self._discovery_answer),
            self.route("/choose", self._choose),
            self.route(
                f"/slo/{BINDINGS}",
                receiving(
                    self.callback,
                    self.site.settings.max_message_bytes,
                    request=partial(self._logout_step, self._logout.from_idp_request),
                    response=partial(self._logout_step, self._logout.from_idp_answer),
                ),
            ),
        ]

    def _logout_step(
        self, step: Callable[[Arrived], Reply], context: Context, message: UnverifiedMessage
    ) -> Response:
        return logout_step(step, context, message, self.base_url, self._verifier)

    def start_auth(self, context: Context, internal_request: InternalData) -> Response:
        wishes = handover.wishes_of(context)
        demands = with_mfa_if_needed(wishes.demands, handover.requester(context.state), self.policy)
        flow = Flow(demands, [], context.state.data, named_people_only=wishes.named_people_only)
        try:
            limited = self._candidates.wished(wishes.idps, flow) if wishes.idps else []
            if limited:
                flow = changed(flow, idps=[idp.entity_id for idp in limited])
            hints = hints_in(context) if wishes.hints is None else wishes.hints
            hinted = self._candidates.hinted(hints, flow) if hints else []
            candidates = hinted or limited or self._candidates.the_only_one(flow)
            if len(candidates) == 1:
                return self._ask_idp(context, flow, candidates[0])
            flow = changed(flow, idps=[idp.entity_id for idp in candidates])
            if self.settings.discovery_service:
                return self._ask_discovery(context, flow, self.settings.discovery_service)
            if flow.demands.is_passive:
                if last := self._chooser.last_choice(context, flow):
                    return self._ask_idp(context, flow, last)
                raise Denied("the user would have to choose an IdP", "NoPassive")
            reply = redirect(f"{self.url}/choose?flow={flow.id}")
            return self._flows.park(context, flow, respond(reply))
        except (Denied, TurnedAway) as refusal:
            raise _failure(context, flow, refusal) from None

    def _choose(self, context: Context) -> Response:
        if chosen := parameters(context).get("entityID"):
            response = self._discovery_answer(context)
            response.headers.append(self._chooser.remember(self._peers.require("IdP", chosen)))
            return response
        flow = self._flows.resume(context, parameters(context).get("flow"))
        context.state.delete = True
        return respond(self._chooser.page(context, flow))

    def _ask_discovery(self, context: Context, flow: Flow, service: str) -> Response:
        query = {
            "entityID": self._role.entity_id,
            "return": f"{self._role.discovery_response}?flow={flow.id}",
        }
        if flow.demands.is_passive:
            query["isPassive"] = "true"
        reply = redirect(bindings.with_query(service, urlencode(query)))
        return self._flows.park(context, flow, respond(reply))

    def _discovery_answer(self, context: Context) -> Response:
        flow = self._flows.resume(context, parameters(context).get("flow"))
        chosen = parameters(context).get("entityID")
        try:
            if not chosen or not isinstance(chosen, str):
                detail = "NoPassive" if flow.demands.is_passive else "NoAvailableIDP"
                raise Denied("no IdP was chosen", detail)
            idp = self._peers.require("IdP", chosen)
            self._candidates.require_allowed(idp, flow)
            if not flow.allows(idp):
                raise Denied("the chosen IdP is not one that this login may use", "NoSupportedIDP")
            return self._ask_idp(context, flow, idp)
        except (Denied, TurnedAway) as refusal:
            raise _failure(context, flow, refusal) from None

    def _ask_idp(
        self, context: Context, flow: Flow, idp: Peer, *, may_guess_format: bool = True
    ) -> Response:
        endpoints = idp.endpoints_for(names.REDIRECT) or idp.endpoints_for(names.POST)
        if not endpoints or not idp.signing_certificates():
            lacking = (
                "signing key that is strong enough" if endpoints else "Redirect or POST endpoint"
            )
            raise Denied(
                f"the IdP's metadata has no {lacking}", "NoSupportedIDP", peer=idp.entity_id
            )
        is_signed = self._role.signed_requests or idp.wants_requests_signed
        location, key = endpoints[0].location, self.site.signing_keys[0] if is_signed else None
        own = self.site.settings.peers.get(idp.entity_id, _NO_SETTINGS)
        demands = own.in_its_words(flow.demands, idp)
        wanted = format_to_ask(idp, *self._kinds(idp)) if may_guess_format else None
        request_id, issuer = xml.new_id(), self._role.entity_id
        request = write_authn_request(request_id, issuer, location, self._acs, demands, wanted)
        sent = bindings.Delivery.of_request(request, endpoints[0], flow.id, key, idp)
        if sent.fields is None:
            reply = redirect(sent.url)
        else:
            reply = PAGES.auto_post(sent.url, sent.fields, language_of(context))
        asked = changed(
            flow,
            idp=idp.entity_id,
            request_id=request_id,
            requested_at=int(time.time()),
            guessed_format=bool(wanted and not idp.name_id_format),
        )
        return self._flows.park(context, asked, respond(reply))

    def _kinds(self, idp: Peer) -> Sequence[Kind]:
        return self.policy.kinds_for(idp.entity_id) if self.policy else DEFAULT_KINDS

    def _answer(self, context: Context) -> Response:
        limit = self.site.settings.max_message_bytes
        if context.request_method != "POST" and "SAMLart" not in parameters(context):
            raise BadMessage("an IdP's answer must arrive by HTTP-POST")
        message = bindings.read_post(parameters(context), "SAMLResponse", limit)
        try:
            flow = self._flows.resume(context, message.relay_state)
        except StaleMessage as refusal:
            raise unexpected_response(message.document, refusal) from None
        if flow.idp is None:
            raise StaleMessage("no IdP has been asked in this login")
        idp = self._peers.require("IdP", flow.idp)
        try:
            with sent_by(idp.entity_id):
                login = self._verified_login(context, message.document, idp, flow)
        except Denied as refusal:
            # An IdP may list a format that it does not release to us, and still send an ID.
            if refusal.detail == "InvalidNameIDPolicy" and flow.guessed_format:
                return self._ask_idp(context, flow, idp, may_guess_format=False)
            raise LoginFailed(context, refusal) from None
        except Unavailable as refusal:
            raise LoginFailed(context, refusal) from None
        self._note_session(context, login, idp)
        own_ids = _own_id_names(*self._kinds(idp))
        data = carriers.holding(
            Verified(login, idp.entity_id, self._role.entity_id, self.mapping, own_ids)
        )
        if self.converter.template_attributes:
            data.attributes = self.converter._handle_template_attributes("saml", data.attributes)
        answer = self._answered, idp.entity_id, flow.request_id
        return self._flows.end(flow, pass_on_once(context, self.callback, data, *answer))

    def _note_session(self, context: Context, login: Login, idp: Peer) -> None:
        if login.name_id and has_logout(idp):
            lasting = None if login.name_id.format == names.TRANSIENT else login.name_id
            ids = UpstreamLogin(idp, lasting, login.attributes).identifier_values(self._kinds(idp))
            begun = self._logout.sessions.begun(
                idp.entity_id, self._role.entity_id, login.name_id, login.session_index, ids
            )
            note_session(context, begun)

    def _verified_login(self, context: Context, document: bytes, idp: Peer, flow: Flow) -> Login:
        assertion = self._verifier.login_assertion(document, idp, flow.request_id, self._acs)
        login = read_login(assertion, self._verifier)
        if own := self.site.settings.peers.get(idp.entity_id):
            login = own.in_our_words(login, idp, flow.demands)
        flow.require_demands_met(login, idp.entity_id, self._verifier.clock_skew)
        if login.proxy_restriction:
            ours = login.proxy_restriction.carried_on(handover.requester(context.state))
            handover.restrict_proxying(context.state, ours)
        return login


@cache
def _own_id_names(*kinds: Kind) -> frozenset[str | None]:
    """The attributes that the operator has named as IDs, which SATOSA's map may lack."""
    return frozenset(map(attribute_of, kinds)).difference(ATTRIBUTE_KINDS)


def _failure(context: Context, flow: Flow, refusal: Denied | TurnedAway) -> Exception:
    """A person who is turned away gets our page, since an SP would not show them the reason."""
    if isinstance(refusal, TurnedAway) and not flow.demands.is_passive:
        return refusal
    return LoginFailed(context, refusal)
