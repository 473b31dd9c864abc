"""A frontend whose logins are for pages of its own, by way of any backend."""

from collections.abc import Sequence
from dataclasses import dataclass

from satosa.context import Context
from satosa.exception import SATOSAAuthenticationError
from satosa.internal import InternalData
from satosa.response import Response

from satosa_plugins.bridge import handover
from satosa_plugins.bridge.bases import Frontend
from satosa_plugins.bridge.http import language_of, refusal_of, refusal_page, respond
from satosa_plugins.bridge.login_data import Authenticated
from satosa_plugins.bridge.plugin import SettingsT, chosen_backend
from satosa_plugins.errors import Refusal
from satosa_plugins.pseudonyms.upstream import UpstreamLogin
from satosa_plugins.saml.peers import Peer
from satosa_plugins.web.reply import Reply


@dataclass(frozen=True)
class Arrival:
    """Someone back from logging in. `page` is what `log_in` was given."""

    login: UpstreamLogin
    context_class: str | None
    instant: float
    page: str
    language: str


class PageFrontend(Frontend[SettingsT]):
    # If not, any backend's word counts, and an IdP that is not in metadata owns no scope.
    needs_idp_in_metadata = True

    def use_backend(self, wanted: str | None, backend_names: Sequence[str]) -> None:
        self._backend = chosen_backend(wanted, backend_names, self.name)

    def log_in(self, context: Context, page: str, wishes: handover.Wishes) -> Response:
        handover.remember_own_page(context.state, self.name, page, language_of(context))
        handover.state_wishes(context, wishes)
        context.state.delete = False
        context.target_backend = self._backend
        return self.callback(context, InternalData(requester=self.url))

    def admit(self, arrival: Arrival) -> Reply:
        """Begin a session or show the next step, or raise a Refusal."""
        raise NotImplementedError

    def note_refusal(self, refusal: Refusal) -> None:
        """Told of each login that fails."""

    def handle_authn_response(self, context: Context, internal_resp: InternalData) -> Response:
        page = handover.own_page(context.state) or "/"
        language = handover.remembered_language(context.state)
        try:
            is_name_id = "user_id_from_attrs" not in self.internal_attributes
            login = Authenticated.in_data(
                internal_resp, self._idp, self.mapping, subject_is_name_id=is_name_id
            )
            arrival = Arrival(login.upstream, login.context_class, login.instant, page, language)
            return respond(self.admit(arrival))
        except Refusal as refusal:
            self.note_refusal(refusal)
            return refusal_page(self.site, refusal, language)

    def _idp(self, issuer: str) -> Peer:
        if self.needs_idp_in_metadata or not issuer:
            return self.site.peers.require("IdP", issuer)
        return self.site.peers.find("IdP", issuer) or Peer(issuer, "IdP")

    def handle_backend_error(self, exception: SATOSAAuthenticationError) -> Response:
        refusal = refusal_of(exception)
        self.note_refusal(refusal)
        return refusal_page(self.site, refusal, handover.remembered_language(exception.state))
