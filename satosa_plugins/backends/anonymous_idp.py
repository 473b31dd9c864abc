"""The anonymous IdP: holds accounts, and does not know whose they are."""

import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from satosa.context import Context
from satosa.internal import InternalData
from satosa.response import Response

from satosa_plugins.bridge import handover
from satosa_plugins.bridge.bases import Backend
from satosa_plugins.bridge.flows import Flow, Flows
from satosa_plugins.bridge.http import LoginFailed, Routes, respond
from satosa_plugins.bridge.login_data import Verified
from satosa_plugins.bridge.plugin import PluginSettings
from satosa_plugins.enrollment.accounts import Account, Accounts
from satosa_plugins.enrollment.blind_keys import BlindKeys
from satosa_plugins.enrollment.keeping import Keeper
from satosa_plugins.enrollment.messages import Credentials
from satosa_plugins.enrollment.partners import Partners
from satosa_plugins.enrollment.registry import Registry
from satosa_plugins.enrollment.review import review_enrollment
from satosa_plugins.enrollment.serving import PAGES
from satosa_plugins.enrollment.voiding import Voider
from satosa_plugins.errors import Denied, Fault, Refusal
from satosa_plugins.extras import require_installed
from satosa_plugins.incidents.account_holds import AccountHolds
from satosa_plugins.saml import names
from satosa_plugins.saml.assertions import Login, NameID
from satosa_plugins.saml.metadata_writer import OwnRole
from satosa_plugins.saml.peers import BlindSigner
from satosa_plugins.site.models import EntityID, LocalPath
from satosa_plugins.site.site import Site, load_secret
from satosa_plugins.web.reply import redirect
from satosa_plugins.web.visit import Visit

_BY_PASSWORD = names.CONTEXT_CLASS + "PasswordProtectedTransport"
# SAML has no class for a passkey.
_BY_PASSKEY = names.UNSPECIFIED_CONTEXT


class AnonymousIdPSettings(PluginSettings):
    entity_id: EntityID
    secret: LocalPath = Path("keys/enrollment.key")
    pseudonyms: LocalPath = Path("pseudonyms.yaml")
    incident_policy: LocalPath = Path("incidents.yaml")

    def keeper(self, site: Site) -> Keeper:
        return Keeper(site.journal, load_secret(self.secret))

    def blind_keys(self, site: Site) -> BlindKeys:
        return BlindKeys(site.database, load_secret(self.secret), keeper=self.keeper(site))


class AnonymousIdP(Backend[AnonymousIdPSettings]):
    settings_model = AnonymousIdPSettings

    def set_up(self) -> None:
        require_installed("enrollment")
        # webauthn is an extra, which the other roles do without.
        from satosa_plugins.enrollment.idp_pages import IdPPages

        site, entity_id = self.site, self.settings.entity_id
        secret = load_secret(self.settings.secret)
        self._accounts = Accounts(site.database, secret, self.settings.keeper(site))
        holds = AccountHolds(
            site, entity_id, self.settings.pseudonyms, self.settings.incident_policy
        )
        self._flows = Flows(site.state_secret, self.base_url, self.name)
        self._pages = IdPPages(
            Registry(
                site.database,
                self._accounts,
                self.settings.blind_keys(site),
                entity_id,
                holds.refuse_held,
            ),
            Partners(site.peers, entity_id, "SP"),
            Voider(entity_id, site.signing_keys[0], site.settings.clock_skew),
            secret,
            self.url,
        )

    @classmethod
    def own_roles(
        cls, settings: AnonymousIdPSettings, site: Site, base_url: str, name: str
    ) -> list[OwnRole]:
        signer = BlindSigner("delete", f"{base_url}/{name}", settings.blind_keys(site).published())
        return [OwnRole(settings.entity_id, "blind signer", [], [], blind_signer=signer)]

    @classmethod
    def faults(
        cls, settings: AnonymousIdPSettings, site: Site, internal_attributes: Mapping[str, Any]
    ) -> Iterable[Fault]:
        return review_enrollment(
            settings.secret, site, Partners(site.peers, settings.entity_id, "SP")
        )

    @classmethod
    def at_stake(cls, settings: AnonymousIdPSettings) -> Iterable[str]:
        yield (
            "Anonymous accounts that were made, changed, suspended or deleted since the backup are"
            " put right from the journal. Without it, deleted and suspended accounts work again,"
            " and the owners of newer ones are barred unless they kept their token's file."
            " A blind key that was added since comes back retired: add another."
        )

    def register_endpoints(self) -> Routes:
        return [
            self.route("/login", self._login),
            self.route("(/.*)?", lambda context: respond(self._pages.serve(self.visit(context)))),
        ]

    def start_auth(self, context: Context, internal_request: InternalData) -> Response:
        demands = handover.wishes_of(context).demands
        # There is no single sign-on: each login asks for the credentials.
        if demands.is_passive:
            raise LoginFailed(context, Denied("an anonymous account has no session", "NoPassive"))
        if demands.context_classes and not {_BY_PASSWORD, _BY_PASSKEY} & {*demands.context_classes}:
            cause = "an anonymous account logs in by password or passkey only"
            raise LoginFailed(context, Denied(cause, "NoAuthnContext"))
        flow = Flow(demands, [], context.state.data)
        return self._flows.park(
            context, flow, respond(redirect(f"{self.url}/login?flow={flow.id}"))
        )

    def _login(self, context: Context) -> Response:
        visit, problem = self.visit(context), None
        # Only this browser knows the flow's ID, so it is the form's CSRF token too.
        flow = self._flows.resume(context, visit.fields.get("flow"))
        offers_passkey = (
            not flow.demands.context_classes or _BY_PASSKEY in flow.demands.context_classes
        )
        if visit.is_post:
            try:
                account, how = self._authenticate(visit, offers_passkey)
            except Refusal as refusal:
                problem = refusal
            else:
                login = Login(NameID(account.id, names.PERSISTENT), {}, time.time(), how)
                entity_id = self.settings.entity_id
                data = Verified(login, entity_id, entity_id, self.mapping).as_fields()
                context.state.delete = False
                return self._flows.end(flow, self.callback(context, data))
        values = {"url": self.url, "flow": flow.id, "offers_passkey": offers_passkey, "carried": ""}
        reply = PAGES.application("login.html", visit.language, [], problem=problem, **values)
        reply.status = 403 if problem else 200
        return respond(reply)

    def _authenticate(self, visit: Visit, offers_passkey: bool) -> tuple[Account, str]:
        if offers_passkey and visit.fields.get("passkey"):
            fields = str(visit.fields["passkey"]).encode(errors="replace")
            return self._pages.by_passkey(visit, fields), _BY_PASSKEY
        typed = {name: visit.fields.get(name, "") for name in ("username", "password")}
        return self._accounts.by_password(Credentials.read(typed)), _BY_PASSWORD
