"""The service side's face towards its person side. It also makes the hashedID.

The request always leaves as a form on a page of ours. A redirect would carry over how the browser
came here, in headers that differ from service to service.
"""

import time
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from cryptography.hazmat.primitives.serialization import Encoding
from satosa.context import Context
from satosa.internal import InternalData
from satosa.response import Response

from satosa_plugins.bridge import carriers, handover
from satosa_plugins.bridge.attributes import AttributeMap
from satosa_plugins.bridge.bases import Backend
from satosa_plugins.bridge.browser_messages import receiving
from satosa_plugins.bridge.flows import FLOW_LIFETIME, Flow, Flows
from satosa_plugins.bridge.http import (
    PAGES,
    LoginFailed,
    Routes,
    language_of,
    parameters,
    ping,
    refusal_page,
    respond,
    told_to_the_service,
)
from satosa_plugins.bridge.issuing import converter_for_issuing, released_authentication
from satosa_plugins.bridge.login_data import Converted
from satosa_plugins.bridge.logout import logout_step
from satosa_plugins.bridge.one_commit import reserving_the_request
from satosa_plugins.bridge.plugin import ConvertingSettings
from satosa_plugins.crypto import oprf
from satosa_plugins.crypto.key_pairs import load_certificate
from satosa_plugins.errors import (
    Denied,
    Fault,
    Refusal,
    TurnedAway,
    Unavailable,
    sent_by,
)
from satosa_plugins.logout.two_sides import ServiceSideLogout
from satosa_plugins.plain_data import as_dict
from satosa_plugins.pseudonyms.access import require_idp_allowed
from satosa_plugins.pseudonyms.settings import PseudonymSettings
from satosa_plugins.pseudonyms.sides import PING, SERVICE_SIDE, Partners
from satosa_plugins.saml import bindings, names, xml
from satosa_plugins.saml.assertions import Login, read_login
from satosa_plugins.saml.authn_request import AuthnRequest
from satosa_plugins.saml.bindings import UnverifiedMessage
from satosa_plugins.saml.metadata_writer import OwnRole
from satosa_plugins.saml.peers import Endpoint
from satosa_plugins.site.files import read_key
from satosa_plugins.site.site import Site
from satosa_plugins.storage.one_time import OneTimeValues
from satosa_plugins.two_operators.opening import side_settings
from satosa_plugins.two_operators.review import review_side
from satosa_plugins.two_operators.service import Blinding, ServiceHalf
from satosa_plugins.two_operators.watch import Watch


class PartnerBackend(Backend[ConvertingSettings]):
    settings_model = ConvertingSettings
    keeps_the_split = True

    def set_up(self) -> None:
        site = self.site
        self._split = split = side_settings(self.settings.pseudonyms, "service")
        oprf.library()
        converter = converter_for_issuing(self.settings.pseudonyms, site, self.mapping)
        self._policy, self._half = converter.settings, ServiceHalf(converter, site)
        self._partners, self._watch = Partners(split, site.peers), Watch(is_on=split.watch_partner)
        self._verifier, self._acs = site.verifier(split.entity_id), f"{self.url}/acs"
        self._flows = Flows(site.state_secret, self.base_url, self.name)
        self._answered = OneTimeValues(site.database, "answer from the person side")
        self._logout = ServiceSideLogout(site, self.base_url, split, self._watch.require_up)

    @classmethod
    def own_roles(
        cls, settings: ConvertingSettings, site: Site, base_url: str, name: str
    ) -> list[OwnRole]:
        split, url = side_settings(settings.pseudonyms, "service"), f"{base_url}/{name}"
        signing = site.signing_certificates()
        if split.incident_certificate:
            other = read_key(split.incident_certificate, load_certificate, "a PEM certificate")
            signing.append(other.public_bytes(Encoding.DER))
        role = OwnRole(
            entity_id=split.entity_id,
            role="SP",
            endpoints=[
                Endpoint(SERVICE_SIDE, f"{url}/acs", "0"),
                Endpoint(PING, f"{url}/ping", "1"),
            ],
            logout_endpoints=[Endpoint(names.POST, f"{url}/slo/post")],
            signing=signing,
            encryption=site.published_encryption_certificates(),
            name_id_formats=[names.TRANSIENT],
            signed_requests=True,
        )
        return [role]

    @classmethod
    def faults(
        cls, settings: ConvertingSettings, site: Site, internal_attributes: Mapping[str, Any]
    ) -> Iterable[Fault]:
        split = side_settings(settings.pseudonyms, "service")
        yield from AttributeMap(internal_attributes).faults(
            PseudonymSettings.load(settings.pseudonyms)
        )
        yield from review_side(settings.pseudonyms, split, site)

    def register_endpoints(self) -> Routes:
        receive = partial(receiving, self.callback, self.site.settings.max_message_bytes)
        return [
            self.route("/acs", self._answer),
            self.route(
                "/slo/post", receive(request=self._logout_answer, response=self._logout_answer)
            ),
            self.route("/ping", ping),
        ]

    def _logout_answer(self, context: Context, message: UnverifiedMessage) -> Response:
        step = self._logout.from_idp_answer
        return logout_step(step, context, message, self.base_url, self._verifier)

    def start_auth(self, context: Context, internal_request: InternalData) -> Response:
        request, wishes = self._request_in(context), handover.wishes_of(context)
        try:
            partner = self._partners.the_only_one()
            if request.mirrored:
                idp = self._half.home_idp(request.mirrored)
                require_idp_allowed(idp, request.sp, self._policy)
            self._watch.require_up(partner)
        except Refusal as refusal:
            return self._refuse(context, request, refusal)
        offered = wishes.idps or wishes.hints or []
        hint = offered[0] if self._split.pass_hints and len(offered) == 1 else None
        question, kept = self._half.question(request.sp, wishes.demands, request.mirrored, hint)
        request_id, key = xml.new_id(), self.site.signing_keys[0]
        asked = question.signed(request_id, self._split.entity_id, self._acs, key, partner)
        flow = Flow(
            wishes.demands,
            wishes.idps,
            context.state.data,
            idp=partner.entity_id,
            request_id=request_id,
            requested_at=int(time.time()),
            notes={"blinding": as_dict(kept)},
        )
        fields = bindings.post_fields("SAMLRequest", asked, flow.id)
        reply = PAGES.auto_post(partner.endpoints[0].location, fields, language_of(context))
        return self._flows.park(context, flow, respond(reply))

    def _request_in(self, context: Context) -> AuthnRequest:
        if request := handover.remembered_request(context.state):
            return request
        raise Unavailable("the person side logs people in to services only, and not to this page")

    def _answer(self, context: Context) -> Response:
        limit = self.site.settings.max_message_bytes
        message = bindings.read_post(parameters(context), "SAMLResponse", limit)
        flow = self._flows.resume(context, message.relay_state)
        request, partner = self._request_in(context), self._partners.require("IdP", flow.idp or "")
        try:
            with sent_by(partner.entity_id):
                assertion = self._verifier.login_assertion(
                    message.document, partner, flow.request_id, self._acs
                )
                login = read_login(assertion, self._verifier)
            self._watch.heard_from(partner)
            with (
                self._answered.consuming(partner.entity_id, flow.request_id, FLOW_LIFETIME),
                reserving_the_request(context, self.callback),
            ):
                data = self._converted(context, login, flow, request)
                return self._flows.end(flow, self.callback(context, data))
        except (Denied, TurnedAway, Unavailable) as refusal:
            # The blind must not outlive the login, whichever way that ends.
            return self._flows.end(flow, self._refuse(context, request, refusal))

    def _refuse(self, context: Context, request: AuthnRequest, refusal: Refusal) -> Response:
        """A page where the person can act on the cause, unless the SP has ruled pages out."""
        context.state.delete = True
        if isinstance(refusal, Denied) or request.demands.is_passive:
            return told_to_the_service(self.callback, LoginFailed(context, refusal))
        return refusal_page(self.site, refusal, language_of(context))

    def _converted(
        self, context: Context, login: Login, flow: Flow, request: AuthnRequest
    ) -> InternalData:
        demands, policy = flow.demands, self._policy
        if not self._half.meets(demands, login.context_class):
            raise Denied(
                "the IdP did not use the requested authentication context", "NoAuthnContext"
            )
        if login.proxy_restriction:
            ours = login.proxy_restriction.carried_on(request.sp)
            handover.restrict_proxying(context.state, ours)
        sp, kept = self.site.peers.require("SP", request.sp), Blinding(**flow.notes["blinding"])
        release = self._half.release(login, kept, sp, request, flow.idps)
        return carriers.holding(
            Converted(
                request.sp,
                release.subject,
                self.mapping.to_internal(release.attributes),
                *released_authentication(login.authn_instant, login.context_class, request, policy),
                self.base_url,
                handle=login.name_id.value if login.name_id else "",
            )
        )
