"""Logs members in for a service that is bound to their community, from whichever provider."""

import time
from dataclasses import asdict

from satosa.context import Context
from satosa.internal import InternalData
from satosa.response import Response

from satosa_plugins.bridge import handover
from satosa_plugins.bridge.bases import Backend
from satosa_plugins.bridge.flows import Flow, Flows, flow_id_of
from satosa_plugins.bridge.http import LoginFailed, Routes, language_of, respond
from satosa_plugins.bridge.login_data import MEMBER_OF, Verified
from satosa_plugins.bridge.plugin import ConvertingSettings
from satosa_plugins.communities.exchange import MAX_MESSAGE_BYTES, MESSAGE_LIFETIME, new_nonce
from satosa_plugins.communities.gates import Gate
from satosa_plugins.communities.matching import MATCH_LIFETIME, Shown
from satosa_plugins.communities.opening import as_a_choice, open_provider
from satosa_plugins.communities.pages import PAGES, by_name, members_only
from satosa_plugins.communities.tokens import Match, name_in
from satosa_plugins.discovery.chooser import REMEMBERED_DAYS
from satosa_plugins.errors import Denied, Refusal, StaleMessage, TooLarge
from satosa_plugins.plain_data import changed
from satosa_plugins.saml import names
from satosa_plugins.saml.assertions import Login, NameID
from satosa_plugins.web.cookies import SealedCookies
from satosa_plugins.web.reply import redirect


class CommunityBackendSettings(ConvertingSettings):
    backend: str = "sp"


class CommunityBackend(Backend[CommunityBackendSettings]):
    settings_model = CommunityBackendSettings

    def set_up(self) -> None:
        self._provider = open_provider(self.settings.pseudonyms, self.site)
        self._flows = Flows(self.site.state_secret, self.base_url, self.name)
        self._last = SealedCookies(
            self.site.state_secret, "last-provider", self.url, REMEMBERED_DAYS * 86400
        )

    def register_endpoints(self) -> Routes:
        return [self.route("/choose", self._choose), self.route("/return", self._return)]

    def start_auth(self, context: Context, internal_request: InternalData) -> Response:
        wishes, gate = (
            handover.wishes_of(context),
            self._provider.gates.of(internal_request.requester),
        )
        # The HashedID micro-service checks the membership of this site's own users.
        stays_here = wishes.demands.is_passive or handover.mirrored_idp(context.state)
        if not gate or stays_here or not self._provider.exchange.others():
            return self.pass_on(context, self.settings.backend)
        nonce = new_nonce()
        flow = Flow(
            wishes.demands,
            wishes.idps,
            context.state.data,
            id=flow_id_of(nonce),
            notes={"nonce": nonce},
        )
        return self._flows.park(context, flow, self._choices(context, flow, gate, None))

    def _choose(self, context: Context) -> Response:
        visit = self.visit(context)
        flow, chosen = self._flows.resume(context, visit.text("flow")), visit.text("provider")
        if chosen == self._provider.settings.entity_id:
            # The cookie stays, so that someone who chose wrongly can go back.
            return self._remember(chosen, self.pass_on(context, self.settings.backend, flow))
        gate, nonce = self._gate(context), flow.notes["nonce"]
        try:
            match, url = self._provider.matching.begin(
                gate, chosen, nonce, f"{self.url}/return", flow.demands
            )
        except Refusal as refusal:
            return self._choices(context, flow, gate, refusal)
        notes = flow.notes | {"match": asdict(match)}
        asked = changed(flow, requested_at=int(time.time()), notes=notes)
        return self._remember(chosen, self._flows.park(context, asked, respond(redirect(url))))

    def _remember(self, chosen: str, response: Response) -> Response:
        response.headers.append(self._last.write("", chosen))
        return response

    def _return(self, context: Context) -> Response:
        visit, matching = self.visit(context), self._provider.matching
        if len(visit.text("proof")) > MAX_MESSAGE_BYTES:
            raise TooLarge.over(MAX_MESSAGE_BYTES)
        shown = Shown.read(visit.text("proof").encode() if visit.is_post else b"")
        matching.require_unused(shown.host_nonce)
        try:
            flow = self._flows.resume(context, flow_id_of(shown.host_nonce))
            match = Match(**flow.notes["match"])
        except (StaleMessage, KeyError):
            raise StaleMessage("the proof is for a login that this browser did not begin") from None
        if time.time() > flow.requested_at + MATCH_LIFETIME + MESSAGE_LIFETIME:
            raise StaleMessage("this match has expired, or was not begun here")
        gate = self._gate(context)
        try:
            visitor = matching.finish(gate, match, shown)
        except Denied as refusal:
            refusal.peer = match.visitor
            issuer = self._provider.issuer_of(gate)
            return respond(members_only(gate.community, refusal, visit.language, issuer))
        subject = NameID(visitor.id, names.PERSISTENT, None, match.community)
        login = Login(subject, {}, min(visitor.authn_instant, time.time()), visitor.context_class)
        try:
            flow.require_demands_met(login, match.visitor, self.site.settings.clock_skew)
        except Denied as refusal:
            raise LoginFailed(context, refusal) from None
        data = Verified(login, match.visitor, match.community, self.mapping).as_fields()
        data[MEMBER_OF] = match.community
        context.state.delete = False
        return self._flows.end(flow, self.callback(context, data))

    def _gate(self, context: Context) -> Gate:
        gate = self._provider.gates.of(handover.requester(context.state))
        if gate is None:
            raise StaleMessage("the service is no longer bound to a community")
        return gate

    def _choices(
        self, context: Context, flow: Flow, gate: Gate, refusal: Refusal | None
    ) -> Response:
        language, here = language_of(context), as_a_choice(self._provider, self.site, self.url)
        if refusal:
            refusal.log()
        providers = [here, *by_name(self._provider.exchange.others(), language)]
        last = self._last.read(context.cookie, "")
        values = {
            "community": gate.community,
            "issuer": self._provider.issuer_of(gate),
            "last": next((each for each in providers if each.entity_id == last), None),
            "name": name_in(gate.community),
            "providers": providers,
            "url": f"{self.url}/choose",
            "flow": flow.id,
            "refusal": refusal,
        }
        status = refusal.http_status if refusal else 200
        return respond(PAGES.render("providers.html", language, status, **values))
