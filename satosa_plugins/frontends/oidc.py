"""The AP's face towards OpenID Connect clients: SATOSA's frontend, fit for several workers.

Discovery, keys, tokens and userinfo are SATOSA's endpoints. The two ends of a login are ours. They
hand it on as `ProxyIdP` does, so that the same privacy rules apply to both protocols.
"""

import json
import time
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from satosa.context import Context
from satosa.exception import SATOSAAuthenticationError
from satosa.frontends.openid_connect import OpenIDConnectFrontend, combine_claim_values
from satosa.internal import InternalData
from satosa.response import Response

from satosa_plugins.bridge import handover
from satosa_plugins.bridge.bases import Frontend
from satosa_plugins.bridge.http import (
    PAGES,
    Endpoint,
    Routes,
    language_of,
    parameters,
    refusal_of,
    respond,
    with_error_pages,
    without_referrer,
)
from satosa_plugins.bridge.login_data import CONVERTED, COUNTED_IDP
from satosa_plugins.bridge.logout import with_session
from satosa_plugins.bridge.plugin import PluginSettings, chosen_backend
from satosa_plugins.errors import (
    Denied,
    Fault,
    Refusal,
    TooLarge,
    Unavailable,
    UnknownPeer,
)
from satosa_plugins.logout.sessions import IdPSessions, ServiceLogin
from satosa_plugins.oidc import authorization
from satosa_plugins.oidc.authorization import OAuthRefusal, ReturnAddress, Wanted
from satosa_plugins.oidc.clients import Clients, review_clients
from satosa_plugins.oidc.provider import SharedProvider
from satosa_plugins.pseudonyms.release import is_anonymous
from satosa_plugins.saml import names, xml
from satosa_plugins.saml.authn_request import AuthnRequest, Demands
from satosa_plugins.saml.bindings import with_query
from satosa_plugins.site.models import LocalPath, Settings
from satosa_plugins.site.site import Site
from satosa_plugins.storage.grants import reading_each_once
from satosa_plugins.web.messages import JSON
from satosa_plugins.web.reply import Reply, redirect

# No cookie counts at these endpoints, so a client in any browser page may call them.
_CROSS_ORIGIN = [
    ("Access-Control-Allow-Origin", "*"),
    ("Access-Control-Allow-Headers", "Authorization"),
    ("Access-Control-Expose-Headers", "WWW-Authenticate"),
]
_CHALLENGES = {"Basic": 'Basic realm="clients"', "Bearer": 'Bearer error="invalid_token"'}
_OWN_CLAIMS = {"iss", "sub", "aud", "exp", "iat", "nbf", "nonce", "azp", "at_hash", "c_hash"}
_OWN_CLAIMS |= {"auth_time", "acr"}


class OIDCProviderSettings(PluginSettings):
    clients: LocalPath = Path("oidc_clients.yaml")
    backend: str | None = None

    def further_files(self) -> list[tuple[Path, type[Settings]]]:
        return [(self.clients, Clients)]


class OIDCProvider(OpenIDConnectFrontend, Frontend[OIDCProviderSettings]):  # type: ignore[misc]
    settings_model = OIDCProviderSettings

    def __init__(self, *arguments: Any) -> None:
        # SATOSA's would build a provider that keeps its codes in this worker.
        Frontend.__init__(self, *arguments)

    def set_up(self) -> None:
        self.require_confidential_url()
        registered = Clients.load(self.settings.clients)
        registered.introduce_to(self.site)
        self._clients = registered.clients
        self._sessions = IdPSessions(self.site.state_secret, self.base_url)
        self._claims = _claim_names(self.internal_attributes)
        self.config: dict[str, Any] = {"provider": {}}
        self.provider = SharedProvider(
            self.site, self.base_url, self.url, self._clients, self._claims
        )

    @classmethod
    def faults(
        cls, settings: OIDCProviderSettings, site: Site, internal_attributes: Mapping[str, Any]
    ) -> Iterable[Fault]:
        return review_clients(settings.clients, site)

    def register_endpoints(self, backend_names: Sequence[str]) -> Routes:
        self._backend = chosen_backend(self.settings.backend, backend_names, self.name)
        discovery = with_error_pages(self.site, self.callback, _api(self.provider_config, "GET"))
        return [
            (r"^\.well-known/openid-configuration$", discovery),
            self.route("/authorization", self.handle_authn_request),
            self.route("/jwks", _api(self.jwks, "GET")),
            self.route("/token", _api(self.token_endpoint, "POST")),
            self.route("/userinfo", _api(self.userinfo_endpoint, "GET", "POST")),
        ]

    def handle_authn_request(self, context: Context) -> Response:
        fields, language = _fields(context), language_of(context)
        address = authorization.return_address(fields, self._clients)
        client_id = address.client_id
        try:
            hinted = partial(self.provider.subject_of, client_id=client_id)
            demands, wanted = authorization.read_request(
                fields, self._clients[client_id], self._claims, hinted
            )
            if is_anonymous(self.site.peers.require("SP", client_id)):
                cause = "a service of the anonymous category gets no lasting sub"
                raise OAuthRefusal("unauthorized_client", cause)
        except Refusal as refusal:
            context.state.delete, refusal.peer = True, client_id
            return self._refuse(address, refusal, Demands(), language)

        request = AuthnRequest(
            id="",
            sp=client_id,
            acs=address.redirect_uri,
            issued_at=int(time.time()),
            relay_state=address.state,
            demands=demands,
            name_id_format=names.PERSISTENT,
        )
        handover.remember_request(context.state, self.name, request, language)
        context.state[self.name] |= {"wanted": dict(vars(wanted)), "by_form": address.by_form}
        handover.state_wishes(context, handover.Wishes(demands))
        context.target_backend = self._backend
        data = InternalData(requester=client_id, subject_type=names.PERSISTENT)
        try:
            return without_referrer(self.callback(context, data))
        except TooLarge as refusal:
            context.state.delete, refusal.peer = True, client_id
            return self._refuse(address, refusal, demands, language)

    def handle_authn_response(self, context: Context, internal_resp: InternalData) -> Response:
        request, address = self._pending(context.state)
        language = handover.remembered_language(context.state)
        wanted = Wanted(**context.state.pop(self.name)["wanted"])
        try:
            code = self._code(internal_resp, request, address, wanted)
        except Refusal as refusal:
            refusal.peer = address.client_id
            return self._refuse(address, refusal, request.demands, language)
        self.site.count_login(address.client_id, internal_resp.get(COUNTED_IDP))
        # A client cannot be logged out, so a service's logout from this session is partial.
        issued = ServiceLogin(self.base_url, address.client_id, internal_resp.subject_id)
        response = self._answer(address, {"code": code}, language)
        return with_session(context, self._sessions, issued, response)

    def handle_backend_error(self, exception: SATOSAAuthenticationError) -> Response:
        request, address = self._pending(exception.state)
        language = handover.remembered_language(exception.state)
        return self._refuse(address, refusal_of(exception), request.demands, language)

    def _pending(self, state: Any) -> tuple[AuthnRequest, ReturnAddress]:
        """Checks the return address again: a stock plugin keeps the state without a MAC."""
        request = handover.remembered_request(state)
        if request is None:
            raise UnknownPeer("no service asked for this login")
        authorization.registered_client(self._clients, request.sp, request.acs)
        by_form = state[self.name]["by_form"]
        return request, ReturnAddress(request.sp, request.acs, request.relay_state, by_form)

    def _code(
        self, data: InternalData, request: AuthnRequest, address: ReturnAddress, wanted: Wanted
    ) -> str:
        if data.get(CONVERTED) != request.sp:
            raise Denied("the HashedID micro-service is not configured", None)
        if data.subject_type != names.PERSISTENT:
            raise Denied("the release policy gives this service no lasting sub")
        if wanted.subject not in (None, data.subject_id):
            cause = "the user is not the one that the client asked for"
            raise OAuthRefusal("login_required", cause)
        auth_time, acr = xml.parse_time(data.auth_info.timestamp), data.auth_info.auth_class_ref
        authorization.require_recent(
            auth_time, request.issued_at, request.demands, wanted, self.site.settings.clock_skew
        )
        if not request.demands.met_by(acr):
            raise Denied("the requested authentication context was not used", "NoAuthnContext")
        values = ((claim, data.attributes.get(self._claims[claim])) for claim in wanted.claims)
        claims = dict(combine_claim_values(each for each in values if each[1]))
        authentication = {"auth_time": int(auth_time), "acr": acr}
        return self.provider.code_for(address, wanted, data.subject_id, claims, authentication)

    def _refuse(
        self, address: ReturnAddress, refusal: Refusal, demands: Demands, language: str
    ) -> Response:
        refusal.log()
        error = authorization.error_of(refusal, demands)
        fields = {"error": error, "error_description": authorization.description_of(refusal)}
        return self._answer(address, fields, language)

    def _answer(self, address: ReturnAddress, fields: dict[str, str], language: str) -> Response:
        fields = fields | ({"state": address.state} if address.state else {})
        fields["iss"] = self.base_url
        if address.by_form:
            return respond(PAGES.auto_post(address.redirect_uri, fields, language))
        query = urlencode(fields, quote_via=quote)
        return respond(redirect(with_query(address.redirect_uri, query)))


def _claim_names(internal_attributes: Mapping[str, Any]) -> dict[str, str]:
    """The internal attribute of each claim."""
    claims = {
        profiles["openid"][0]: internal
        for internal, profiles in internal_attributes["attributes"].items()
        if profiles.get("openid")
    }
    # SATOSA's example maps an attribute to `sub`, which here is always the hashedID.
    return {claim: internal for claim, internal in claims.items() if claim not in _OWN_CLAIMS}


def _fields(context: Context) -> dict[str, str]:
    """Only valid text. SATOSA also takes a JSON body, which can hold anything."""
    found = parameters(context).items()
    return {
        name.encode(errors="replace").decode(): each.encode(errors="replace").decode()
        for name, each in found
        if isinstance(each, str) and each
    }


def _api(endpoint: Endpoint, *methods: str) -> Endpoint:
    """One of SATOSA's JSON endpoints, with the headers that OAuth asks for."""

    def answer(context: Context) -> Response:
        context.state.delete = True
        headers = [*_CROSS_ORIGIN]
        if context.request_method not in methods:
            status = 200 if context.request_method == "OPTIONS" else 405
            return respond(Reply(b"{}", status, JSON, [*headers, ("Allow", ", ".join(methods))]))
        context.request = _fields(context)
        # pyop looks a code or a token up about ten times.
        try:
            with reading_each_once():
                stock = endpoint(context)
        except Unavailable as refusal:
            refusal.log()
            error = {"error": "temporarily_unavailable"}
            error["error_description"] = authorization.description_of(refusal)
            return respond(Reply(json.dumps(error).encode(), refusal.http_status, JSON, headers))
        if scheme := dict(stock.headers).get("WWW-Authenticate"):
            headers.append(("WWW-Authenticate", _CHALLENGES[scheme]))
        return respond(Reply(stock.message.encode(), int(stock.status[:3]), JSON, headers))

    return answer
