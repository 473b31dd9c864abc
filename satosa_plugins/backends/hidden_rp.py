"""A service's own gateway to the hidden login, for an unmodified SAML SP behind it."""

from collections.abc import Iterable, Mapping
from typing import Any

from satosa.context import Context
from satosa.internal import InternalData
from satosa.response import Response

from satosa_plugins.bridge import handover
from satosa_plugins.bridge.bases import Backend
from satosa_plugins.bridge.flows import FLOW_LIFETIME, Flow, Flows, flow_id_of
from satosa_plugins.bridge.http import LoginFailed, Routes, language_of, respond
from satosa_plugins.bridge.plugin import PluginSettings
from satosa_plugins.errors import Denied, Fault, StaleMessage
from satosa_plugins.hidden_login import RelyingParty
from satosa_plugins.hidden_login.messages import Scope
from satosa_plugins.hidden_login.pages import start_page
from satosa_plugins.saml import names
from satosa_plugins.saml.assertions import Login, NameID
from satosa_plugins.site.site import Site
from satosa_plugins.storage.one_time import OneTimeValues


class HiddenRPSettings(PluginSettings):
    scope: Scope = "returning"
    ordinary_backend: str | None = None


class HiddenRP(Backend[HiddenRPSettings]):
    settings_model = HiddenRPSettings

    def set_up(self) -> None:
        site, endpoint = self.site, f"{self.url}/answer"
        self.require_confidential_url()
        self._flows = Flows(site.state_secret, self.base_url, self.name)
        self._used = OneTimeValues(site.database, "answer")
        secret = site.state_secret.derive("hidden login gateway")
        self._party = RelyingParty(
            endpoint, site.peers, secret, self._first_use, site.settings.clock_skew
        )

    @classmethod
    def faults(
        cls, settings: HiddenRPSettings, site: Site, internal_attributes: Mapping[str, Any]
    ) -> Iterable[Fault]:
        if not site.peers.offering(names.HIDDEN_LOGIN):
            problem, remedy = "no hidden IdP is trusted", "Put one's metadata in metadata/peers/."
            yield Fault(str(site.path), "metadata", problem, remedy, "warning")

    def register_endpoints(self) -> Routes:
        return [self.route("/answer", self._answer), self.route("/ordinary", self._ordinary)]

    def start_auth(self, context: Context, internal_request: InternalData) -> Response:
        wishes = handover.wishes_of(context)
        if wishes.demands.is_passive:
            raise LoginFailed(context, Denied("a hidden login needs the user", "NoPassive"))
        # Passing a demand on would set this service apart at the IdP.
        is_possible = not (wishes.demands.force_authn or wishes.demands.context_classes)
        idps = [
            idp.endpoints[0].location
            for idp in self.site.peers.offering(names.HIDDEN_LOGIN)
            if is_possible and (not wishes.idps or idp.entity_id in wishes.idps)
        ]
        if not idps and not self.settings.ordinary_backend:
            cause = "a hidden login cannot meet this request, or no hidden IdP is trusted"
            raise LoginFailed(context, Denied(cause, "NoSupportedIDP"))
        started = self._party.begin(self.settings.scope)
        flow = Flow(
            wishes.demands,
            wishes.idps,
            context.state.data,
            id=flow_id_of(started.request["nonce"]),
            notes={"state": started.state if idps else None},
        )
        ordinary = self.settings.ordinary_backend and f"{self.url}/ordinary?flow={flow.id}"
        request = started.request | {"idps": idps} if idps else None
        page = start_page(request, language_of(context), ordinary)
        return self._flows.park(context, flow, respond(page))

    def _ordinary(self, context: Context) -> Response:
        flow = self._flows.resume(context, self.visit(context).text("flow"))
        response = self.pass_on(context, self.settings.ordinary_backend, flow)
        return self._flows.end(flow, response)

    def _answer(self, context: Context) -> Response:
        visit = self.visit(context)
        if not visit.is_post:
            return respond(self._party.landing_page(visit.language))
        sent = self._party.verified(visit.text("answer"))
        self._used.require_unused("", sent.nonce)
        try:
            flow = self._flows.resume(context, flow_id_of(sent.nonce))
        except StaleMessage:
            raise StaleMessage(
                "the answer is for a login that this browser did not begin"
            ) from None
        if flow.idps and sent.idp not in flow.idps:
            raise Denied("the IdP is not one that the SP named", peer=sent.idp)
        user = self._party.open(sent, flow.notes["state"])
        kind = names.TRANSIENT if user.scope == "member" else names.PERSISTENT
        subject = NameID(user.subject, kind, None, names.HIDDEN_LOGIN)
        login = Login(subject, user.attributes, user.authn_instant, user.context_class)
        data = handover.to_internal_data(login, user.idp, names.HIDDEN_LOGIN, self.mapping)
        context.state.delete = False
        return self._flows.end(flow, self.callback(context, data))

    def _first_use(self, nonce: str) -> bool:
        try:
            self._used.consume("", nonce, FLOW_LIFETIME)
        except StaleMessage:
            return False
        return True
