"""Replaces everything that the IdP said with a hashedID and the allowed attributes."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from satosa.context import Context
from satosa.internal import InternalData
from satosa.response import Response

from satosa_plugins.additions.in_use import Additions, merged, review_release
from satosa_plugins.additions.interface import Attributes, ExplainedRefusal, Occasion, OccasionKind
from satosa_plugins.bridge import carriers, handover
from satosa_plugins.bridge.attributes import AttributeMap
from satosa_plugins.bridge.bases import MicroService
from satosa_plugins.bridge.flows import Flows
from satosa_plugins.bridge.http import Routes, language_of, respond, visit_of, with_error_pages
from satosa_plugins.bridge.issuing import converter_for_issuing, released_authentication
from satosa_plugins.bridge.login_data import (
    COUNTED_IDP,
    Authenticated,
    Converted,
)
from satosa_plugins.bridge.one_commit import reserving_the_request
from satosa_plugins.bridge.plugin import ConvertingSettings, Plugin
from satosa_plugins.errors import Denied, Fault, StaleMessage
from satosa_plugins.micro_services.questions import Questions
from satosa_plugins.pseudonyms.access import require_idp_allowed, require_mfa_if_needed
from satosa_plugins.pseudonyms.people import Person
from satosa_plugins.pseudonyms.settings import PseudonymSettings
from satosa_plugins.saml.authn_request import AuthnRequest
from satosa_plugins.saml.peers import Peer
from satosa_plugins.site.site import Site
from satosa_plugins.storage.one_time import OneTimeValues

_UNNAMED = "the backend named no issuer, or the frontend no service"


class HashedID(MicroService[ConvertingSettings], Plugin[ConvertingSettings]):
    settings_model = ConvertingSettings
    # See `bridge.one_commit`.
    commits_the_login = True

    def set_up(self) -> None:
        self._converter = converter_for_issuing(self.settings.pseudonyms, self.site, self.mapping)
        self._peers = self.site.peers
        self._subject_is_name_id = "user_id_from_attrs" not in self.internal_attributes
        self._additions = Additions(self._converter, self.site)
        self._questions = Questions(
            self._additions,
            self.mapping,
            Flows(self.site.state_secret, self.base_url.rstrip("/"), self.name),
            OneTimeValues(self.site.database, "consent form"),
            f"{self.base_url.rstrip('/')}/{self.name}/consent",
        )

    @classmethod
    def faults(
        cls, settings: ConvertingSettings, site: Site, internal_attributes: Mapping[str, Any]
    ) -> Iterable[Fault]:
        pseudonyms = PseudonymSettings.load(settings.pseudonyms)
        yield from AttributeMap(internal_attributes).faults(pseudonyms)
        yield from review_release(settings.pseudonyms, site)

    def register_endpoints(self) -> Routes:
        endpoint = with_error_pages(self.site, self.process, self._answer)
        return [(f"^{re.escape(self.name)}/consent$", endpoint)]

    def process(self, context: Context, data: InternalData) -> Response:
        with reserving_the_request(context, self.process):
            return super().process(context, data)

    def transform(self, context: Context, data: InternalData) -> InternalData | Response:
        if handover.own_page(context.state):
            return data
        self.site.start_background()
        request = handover.remembered_request(context.state)
        login = Authenticated.in_data(
            data, self._home_idp, self.mapping, subject_is_name_id=self._subject_is_name_id
        )
        sp, policy = self._service(context, data.requester), self._converter.settings
        idp, mirrored = login.upstream.idp, request.mirrored if request else None
        if mirrored not in (None, idp.entity_id):
            raise Denied("a mirror asserts only the users of its own IdP", peer=idp.entity_id)
        require_idp_allowed(idp, sp.entity_id, policy)
        require_mfa_if_needed(login.context_class, sp.entity_id, policy)
        asked = (
            request.name_id_format if request else handover.requested_name_id_format(context.state)
        )
        release = self._converter.convert(login.upstream, sp, asked, mirrored=bool(mirrored))

        def converted(attributes: Attributes) -> InternalData:
            return carriers.holding(
                Converted(
                    sp.entity_id,
                    release.subject,
                    self.mapping.to_internal(attributes),
                    *released_authentication(login.instant, login.context_class, request, policy),
                    self.base_url,
                    counted_idp=idp.entity_id,
                    requester_name=login.requester_name,
                )
            )

        if not (self._additions.subjects or login.member_of):
            return self._counted(converted(release.attributes), request)
        kind: OccasionKind = "passive login" if request and request.demands.is_passive else "login"
        occasion = Occasion(Person(release.durable_ids), sp, kind, login.member_of)
        with self._additions.reading_ahead(occasion):
            try:
                admitted = converted(merged(release.attributes, self._additions.admit(occasion)))
            except ExplainedRefusal as refusal:
                if not occasion.can_ask:
                    raise
                context.state.delete = True
                return respond(refusal.page(language_of(context)))
            return self._counted(self._questions.apply(context, admitted, occasion), request)

    def _counted(
        self, step: InternalData | Response, request: AuthnRequest | None
    ) -> InternalData | Response:
        """Our frontends count a login when they answer its request. A stock one would not."""
        if request is None and not isinstance(step, Response):
            self.site.count_login(step.requester, step.pop(COUNTED_IDP, None))
        return step

    def _home_idp(self, issuer: str) -> Peer:
        if not issuer:
            raise Denied(_UNNAMED, None)
        # A stock backend has trust of its own. An IdP of its that we do not know owns no scope.
        return self._peers.find("IdP", issuer) or Peer(issuer, "IdP")

    def _service(self, context: Context, requester: str) -> Peer:
        if not requester:
            raise Denied(_UNNAMED, None)
        # Without its metadata, an SP of the anonymous category would get a durable ID.
        if handover.came_by_saml(context.state):
            return self._peers.require("SP", requester)
        return Peer(requester, "SP")

    def _answer(self, context: Context) -> Response:
        visit, questions = visit_of(context, self.name), self._questions
        if not visit.is_post:
            raise StaleMessage("this browser has no login in progress")
        flow = questions.flows.resume(context, visit.text("flow"))
        notes = questions.flows.from_a_form(flow, visit.text("notes"))
        data = InternalData.from_dict(notes["data"])

        def step() -> InternalData | Response:
            sp = self._service(context, data.requester)
            occasion = questions.take_answer(visit, flow, notes, sp)
            result = questions.apply(context, data, occasion, until=notes["until"])
            return self._counted(result, handover.remembered_request(context.state))

        return questions.flows.end(flow, self.go_on(context, step))
