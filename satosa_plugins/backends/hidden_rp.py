"""A service's own gateway to the hidden login, for an unmodified SAML SP behind it."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from satosa.context import Context
from satosa.internal import InternalData
from satosa.response import Response

from satosa_plugins.backends.saml import SAMLBackend
from satosa_plugins.bridge import handover
from satosa_plugins.bridge.bases import Backend
from satosa_plugins.bridge.flows import FLOW_LIFETIME, Flow, Flows, flow_id_of
from satosa_plugins.bridge.http import LoginFailed, Routes, language_of, respond, satosa_of
from satosa_plugins.bridge.login_data import Verified
from satosa_plugins.bridge.plugin import PluginSettings
from satosa_plugins.errors import Denied, Fault, StaleMessage, logger
from satosa_plugins.hidden_login import RelyingParty
from satosa_plugins.hidden_login.demands import scope_faults, withheld_names
from satosa_plugins.hidden_login.messages import NAMING_ATTRIBUTES, Scope
from satosa_plugins.hidden_login.pages import start_page
from satosa_plugins.plain_data import changed
from satosa_plugins.pseudonyms.access import idps_for, with_mfa_if_needed
from satosa_plugins.pseudonyms.release import wanted_ids
from satosa_plugins.pseudonyms.settings import PseudonymSettings
from satosa_plugins.saml import names
from satosa_plugins.saml.assertions import Login, NameID
from satosa_plugins.saml.contexts import context_meets
from satosa_plugins.saml.peers import Peer
from satosa_plugins.site.models import LocalPath
from satosa_plugins.site.site import Site
from satosa_plugins.storage.one_time import OneTimeValues


class HiddenRPSettings(PluginSettings):
    scope: Scope = "returning"
    ordinary_backend: str | None = None
    # For `check`. A running site has the policy of its HashedID.
    pseudonyms: LocalPath = Path("pseudonyms.yaml")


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
            problem, remedy = "no hidden IdP is trusted", "Add one with `satosa-ap peer add`."
            yield Fault(str(site.path), "metadata", problem, remedy, "warning")
        path = settings.pseudonyms
        policy = PseudonymSettings.load(path) if path.exists() else None
        # A hidden IdP's metadata has an SP too, which faces its home IdP.
        theirs = {idp.host for idp in site.peers.offering(names.HIDDEN_LOGIN)}
        sps = [sp for sp in site.peers.current("SP") if sp.host not in theirs]
        yield from scope_faults(settings.scope, sps, policy, site.path)

    def register_endpoints(self) -> Routes:
        return [self.route("/answer", self._answer), self.route("/ordinary", self._ordinary)]

    def start_auth(self, context: Context, internal_request: InternalData) -> Response:
        wishes = handover.wishes_of(context)
        if wishes.demands.is_passive:
            raise LoginFailed(context, Denied("a hidden login needs the user", "NoPassive"))
        requester, policy = handover.requester(context.state), self.policy
        scope = self._scope_for(context, requester)
        demands = with_mfa_if_needed(wishes.demands, requester, policy)
        flow = Flow(demands, wishes.idps, context.state.data)
        limit = idps_for(requester, policy) if policy else None
        idps = [
            idp.endpoints[0].location
            for idp in self.site.peers.offering(names.HIDDEN_LOGIN)
            # A fresh login cannot be had without asking, which would set this service apart.
            if not demands.force_authn
            and idp.is_served
            and (not wishes.idps or idp.entity_id in wishes.idps)
            and (limit is None or idp.entity_id in limit)
        ]
        has_ordinary = self._has_ordinary_way(flow, limit)
        if not idps and not has_ordinary:
            cause = "a hidden login cannot meet this request, or no hidden IdP is trusted"
            raise LoginFailed(context, Denied(cause, "NoSupportedIDP"))
        started = self._party.begin(scope)
        notes = {"state": started.state if idps else None}
        flow = changed(flow, id=flow_id_of(started.request["nonce"]), notes=notes)
        ordinary = f"{self.url}/ordinary?flow={flow.id}" if has_ordinary else None
        request = started.request | {"idps": idps} if idps else None
        page = start_page(
            request, language_of(context), ordinary, names.MFA in demands.context_classes
        )
        return self._flows.park(context, flow, respond(page))

    def _scope_for(self, context: Context, requester: str) -> Scope:
        """No one is taken through the steps for what the SP cannot get."""
        scope, is_saml = self.settings.scope, handover.came_by_saml(context.state)
        sp = self.site.peers.require("SP", requester) if is_saml else Peer(requester, "SP")
        name_id_format = handover.requested_name_id_format(context.state)
        if scope == "member" and wanted_ids(sp, name_id_format).persistent_name_id:
            cause = "the scope member gives no persistent NameID: the SP must ask for transient"
            raise LoginFailed(context, Denied(cause, "InvalidNameIDPolicy", peer=requester))
        withheld = withheld_names(sp, self.policy) if scope == "named" and self.policy else []
        if withheld:
            logger.warning(
                "the scope is named, but %s gets no %s", requester, " or ".join(withheld)
            )
        # The subject, and so the hashedID, is the same in both.
        return "returning" if len(withheld) == len(NAMING_ATTRIBUTES) else scope

    def _has_ordinary_way(self, flow: Flow, limit: frozenset[str] | None) -> bool:
        found = satosa_of(self.callback).module_router.backends.get(self.settings.ordinary_backend)
        if found is None or found["instance"] is self:
            return False
        # To ask MDQ would announce the login.
        if not isinstance(found["instance"], SAMLBackend) or self.site.settings.metadata.mdq:
            return True
        return any(
            flow.allows(idp) and (limit is None or idp.entity_id in limit)
            for idp in self.site.peers.current("IdP")
        )

    def _ordinary(self, context: Context) -> Response:
        # The cookie stays, so that someone who goes back finds both buttons working.
        flow = self._flows.resume(context, self.visit(context).text("flow"))
        return self.pass_on(context, self.settings.ordinary_backend, flow)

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
        if not context_meets(flow.demands, user.context_class):
            cause = "the hidden login was not of the requested authentication context"
            raise LoginFailed(context, Denied(cause, "NoAuthnContext"))
        kind = names.TRANSIENT if user.scope == "member" else names.PERSISTENT
        subject = NameID(user.subject, kind, None, names.HIDDEN_LOGIN)
        login = Login(subject, user.attributes, user.authn_instant, user.context_class)
        data = Verified(login, user.idp, names.HIDDEN_LOGIN, self.mapping).as_fields()
        context.state.delete = False
        return self._flows.end(flow, self.callback(context, data))

    def _first_use(self, nonce: str) -> bool:
        try:
            self._used.consume("", nonce, FLOW_LIFETIME)
        except StaleMessage:
            return False
        return True
