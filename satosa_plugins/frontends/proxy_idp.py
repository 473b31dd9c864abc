"""The AP's face towards SPs: a SAML IdP that asserts hashedIDs and nothing else."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

from satosa.context import Context
from satosa.exception import SATOSAAuthenticationError
from satosa.internal import InternalData
from satosa.response import Response

from satosa_plugins.bridge import carriers, handover
from satosa_plugins.bridge.bases import Frontend
from satosa_plugins.bridge.browser_messages import BINDINGS, receiving
from satosa_plugins.bridge.http import (
    PAGES,
    Routes,
    language_of,
    refusal_of,
    refusal_page,
    respond,
    without_referrer,
)
from satosa_plugins.bridge.login_data import Converted
from satosa_plugins.bridge.logout import logout_step, with_session
from satosa_plugins.bridge.plugin import PluginSettings, chosen_backend
from satosa_plugins.discovery.hints import hints_in
from satosa_plugins.errors import Denied, Fault, NotFound, Refusal, UnknownPeer
from satosa_plugins.logout.relay import Logout
from satosa_plugins.logout.sessions import ServiceLogin
from satosa_plugins.plain_data import changed
from satosa_plugins.pseudonyms.access import with_mfa_if_needed
from satosa_plugins.pseudonyms.mirrors import Mirrors
from satosa_plugins.pseudonyms.release import (
    refuse_telling_contexts,
    refuse_unreachable_subject,
    wanted_ids,
)
from satosa_plugins.pseudonyms.renames import newest_name
from satosa_plugins.saml import bindings, encryption, names, xml
from satosa_plugins.saml.assertions import Login
from satosa_plugins.saml.authn_request import AuthnRequest
from satosa_plugins.saml.bindings import UnverifiedMessage, browser_endpoints
from satosa_plugins.saml.metadata_writer import OwnRole
from satosa_plugins.saml.peers import Peer, Scope
from satosa_plugins.saml.responses import Responder
from satosa_plugins.saml.service_requests import ServiceRequests
from satosa_plugins.saml.start_link import read_start_link
from satosa_plugins.saml.xml import Element
from satosa_plugins.site.models import EntityID
from satosa_plugins.site.site import Site
from satosa_plugins.storage.one_time import OneTimeValues


class ProxyIdPSettings(PluginSettings):
    entity_id: EntityID | None = None
    backend: str | None = None
    require_signed_requests: bool = False
    mirrors: bool = False
    start_links: bool = True


def _role(
    entity_id: str, url: str, scopes: Sequence[Scope], settings: ProxyIdPSettings, site: Site
) -> OwnRole:
    categories = [names.ANONYMOUS_CATEGORY, names.PSEUDONYMOUS_CATEGORY]
    return OwnRole(
        entity_id=entity_id,
        role="IdP",
        endpoints=browser_endpoints(f"{url}/sso"),
        logout_endpoints=browser_endpoints(f"{url}/slo"),
        signing=site.signing_certificates(),
        scopes=scopes,
        signed_requests=settings.require_signed_requests,
        entity_attributes={f"{names.ENTITY_CATEGORY}-support": categories},
    )


class ProxyIdP(Frontend[ProxyIdPSettings]):
    settings_model = ProxyIdPSettings

    def set_up(self) -> None:
        self._entity_id = self.role().entity_id
        self._verifier = self.site.verifier(self._entity_id)
        self._peers = self.site.peers
        self._requests = ServiceRequests(
            self._verifier, self._peers, must_be_signed=self.settings.require_signed_requests
        )
        self._answered = OneTimeValues(self.site.database, "login request")
        self._logout = Logout(self.site, self.base_url)

    @classmethod
    def own_roles(
        cls, settings: ProxyIdPSettings, site: Site, base_url: str, name: str
    ) -> list[OwnRole]:
        entity_id = settings.entity_id or f"{base_url}/idp"
        return [_role(entity_id, f"{base_url}/{name}", site.published_scopes(), settings, site)]

    @classmethod
    def mirror_roles(
        cls, settings: ProxyIdPSettings, site: Site, mirrors: Mirrors, idps: Iterable[Peer]
    ) -> Iterator[OwnRole]:
        """One for each of `idps` that has a mirror, whose endpoints lie under its entityID."""
        for idp in filter(mirrors.has_one, idps if settings.mirrors else ()):
            literal = (scope for scope in idp.scopes if not scope.is_regexp)
            scopes = [*dict.fromkeys((*literal, Scope(site.settings.scope)))]
            entity_id = mirrors.entity_id_for(idp.entity_id)
            yield replace(_role(entity_id, entity_id, scopes, settings, site), mirror_of=idp)

    @classmethod
    def faults(
        cls, settings: ProxyIdPSettings, site: Site, internal_attributes: Mapping[str, Any]
    ) -> Iterable[Fault]:
        if site.peers.is_complete and not any(site.peers.current("SP")):
            remedy = "Add one with `satosa-ap peer add`."
            yield Fault(str(site.path), "metadata", "no SP is trusted", remedy, "warning")

    def register_endpoints(self, backend_names: Sequence[str]) -> Routes:
        self._backend = chosen_backend(self.settings.backend, backend_names, self.name)
        receive = partial(receiving, self.callback, self.site.settings.max_message_bytes)
        mirror = r"(/mirror/[\w-]+)?" if self.settings.mirrors else ""
        return [
            self.route(f"{mirror}/sso/{BINDINGS}", receive(request=self._request)),
            self.route(f"{mirror}/slo/{BINDINGS}", receive(request=self._logout_request)),
            self.route(f"{mirror}/start", self._start_link),
        ]

    @property
    def _mirrors(self) -> Mirrors:
        return Mirrors(self.url, self.policy, self._peers)

    def _mirrored(self, context: Context) -> str | None:
        """The IdP whose mirror a request came to. None at the common entity."""
        steps = context.path.split("/")
        if steps[1] != "mirror":
            return None
        if idp := self._mirrors.idp_behind(f"{self.url}/mirror/{steps[2]}"):
            return idp
        raise NotFound("nothing is served at this address")

    def _entity_for(self, mirrored: str | None) -> str:
        return self._mirrors.entity_id_for(mirrored) if mirrored else self._entity_id

    def _responder(self, request: AuthnRequest) -> Responder:
        return Responder(self._entity_for(request.mirrored), self.site.signing_keys[0])

    def _logout_request(self, context: Context, message: UnverifiedMessage) -> Response:
        verifier = replace(self._verifier, entity_id=self._entity_for(self._mirrored(context)))
        return logout_step(self._logout.from_service, context, message, self.base_url, verifier)

    def _request(self, context: Context, message: UnverifiedMessage) -> Response:
        mirrored = self._mirrored(context)
        destination = f"{self.base_url}/{context.path}"
        received = self._requests.read(message, destination, may_keep=not mirrored)
        request = changed(received.request, mirrored=mirrored) if mirrored else received.request
        self._answered.require_unused(request.sp, request.id)
        if received.refusal:
            return self._refuse_at_once(context, request, received.sp, received.refusal)
        return self._begin(context, request, received.sp, received.idps)

    def _start_link(self, context: Context) -> Response:
        if not self.settings.start_links:
            raise NotFound("this site starts no login from a link")
        fields = context.qs_params or {}
        request, sp = read_start_link(
            fields, self._peers, must_be_signed=self.settings.require_signed_requests
        )
        named = fields.get("entityID")
        by_name = self._mirrors.idp_behind(named) if named and self.settings.mirrors else None
        request = changed(request, mirrored=self._mirrored(context) or by_name)
        return self._begin(context, request, sp, [named] if named else [])

    def _begin(
        self, context: Context, request: AuthnRequest, sp: Peer, named: Sequence[str]
    ) -> Response:
        """Whatever cannot be served is refused now, before the user logs in for nothing."""
        encryption.recipient_of(sp)
        demands = with_mfa_if_needed(request.demands, sp.entity_id, self.policy)
        idps, hints = [*map(self._home_idp, named)], [*map(self._home_idp, hints_in(context))]
        try:
            refuse_telling_contexts(demands.context_classes, sp)
            refuse_unreachable_subject(request.subject, sp, wanted_ids(sp, request.name_id_format))
            if request.mirrored and idps and request.mirrored not in map(self._newest_name, idps):
                raise Denied("this mirror's IdP is not among those named", "NoSupportedIDP")
        except Denied as refusal:
            return self._refuse_at_once(context, request, sp, refusal)
        if request.mirrored:
            idps, hints = [request.mirrored], []
        handover.remember_request(context.state, self.name, request, language_of(context))
        handover.state_wishes(context, handover.Wishes(demands, idps, hints=hints))
        context.target_backend = self._backend
        data = carriers.internal_data(requester=sp.entity_id, subject_type=request.name_id_format)
        return without_referrer(self.callback(context, data))

    def _home_idp(self, name: str) -> str:
        """An SP may name an IdP by its mirror."""
        return self._mirrors.idp_behind(name) or name

    def _newest_name(self, idp: str) -> str:
        return newest_name(idp, self.policy, self._peers)

    def reserving(self, state: Any) -> AbstractContextManager[None]:
        """Lets the service's request be used up in the hashedID's commit."""
        request = handover.remembered_request(state)
        if request is None or not request.id:
            return nullcontext()
        return self._answered.reserving(request.sp, request.id, self._verifier.replay_window)

    def handle_authn_response(self, context: Context, internal_resp: InternalData) -> Response:
        request, sp = self._pending(context.state)
        language = handover.remembered_language(context.state)
        del context.state.data[self.name]
        responder = self._responder(request)
        try:
            converted = _converted_for(request, internal_resp)
            login = Login(
                responder.name_id(converted.subject.value, converted.subject.format, request.sp),
                self.mapping.to_saml(converted.attributes),
                converted.instant,
                converted.context_class,
                handover.take_proxy_restriction(context.state),
                self._session_index(responder.entity_id, converted),
            )
            if request.id:
                self._answered.consume(sp.entity_id, request.id, self._verifier.replay_window)
        except Refusal as refusal:
            return self._refuse(request, sp, refusal, language)
        response = self._post(request, responder.login_document(request, sp, login), language)
        indexes = [login.session_index or ""]
        self.site.count_login(sp.entity_id, converted.counted_idp)
        issued = ServiceLogin(responder.entity_id, sp.entity_id, converted.subject.value, indexes)
        return with_session(context, self._logout.sessions, issued, response)

    def handle_backend_error(self, exception: SATOSAAuthenticationError) -> Response:
        refusal = refusal_of(exception)
        request, sp = self._pending(exception.state)
        return self._refuse(request, sp, refusal, handover.remembered_language(exception.state))

    def _pending(self, state: Any) -> tuple[AuthnRequest, Peer]:
        """Checks the return address again: a stock plugin keeps the state without a MAC."""
        request = handover.remembered_request(state)
        if request is None:
            raise UnknownPeer("no service asked for this login")
        sp = self._peers.require("SP", request.sp)
        if request.acs not in sp.locations():
            raise UnknownPeer("the return address has left the SP's metadata", peer=request.sp)
        return request, sp

    def _session_index(self, issuer: str, converted: Converted) -> str:
        return xml.new_id()

    def _refuse_at_once(
        self, context: Context, request: AuthnRequest, sp: Peer, refusal: Refusal
    ) -> Response:
        context.state.delete = True
        return self._refuse(request, sp, refusal, language_of(context))

    def _refuse(self, request: AuthnRequest, sp: Peer, refusal: Refusal, language: str) -> Response:
        if not request.id:
            # The service has asked nothing, and would not know what to make of an error.
            return refusal_page(self.site, refusal, language)
        refusal.log()
        response = self._responder(request).error(request.id, request.acs, refusal, sp)
        return self._post(request, response, language)

    def _post(self, request: AuthnRequest, response: Element | bytes, language: str) -> Response:
        fields = bindings.post_fields("SAMLResponse", response, request.relay_state)
        return respond(PAGES.auto_post(request.acs, fields, language))


def _converted_for(request: AuthnRequest, data: InternalData) -> Converted:
    converted = Converted.in_data(data)
    if converted is None or converted.sp != request.sp:
        raise Denied("the HashedID micro-service is not configured", None)
    if request.subject not in (None, converted.subject.value):
        raise Denied("the user is not the one that the SP asked for", "UnknownPrincipal")
    return converted
