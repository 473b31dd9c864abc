"""The service side's face towards SPs: the proxy's IdP, with a logout that needs no cookie."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from satosa.context import Context
from satosa.internal import InternalData
from satosa.response import Response

from satosa_plugins.bridge.http import Routes
from satosa_plugins.bridge.login_data import Converted
from satosa_plugins.errors import ConfigError, Fault
from satosa_plugins.frontends.proxy_idp import ProxyIdP, ProxyIdPSettings
from satosa_plugins.logout.sessions import ServiceLogin
from satosa_plugins.logout.two_sides import ServiceSideLogout
from satosa_plugins.site.site import Site
from satosa_plugins.two_operators.watch import Watch


class ServiceSide(ProxyIdP):
    def register_endpoints(self, backend_names: Sequence[str]) -> Routes:
        split = self.policy.two_operators if self.policy else None
        if split is None:
            problem = "the service side has no PartnerBackend"
            remedy = "Add plugins/partner.yaml."
            raise ConfigError(Fault("proxy_conf.yaml", "BACKEND_MODULES", problem, remedy))
        watch = Watch(is_on=split.watch_partner)
        logout = ServiceSideLogout(self.site, self.base_url, split, watch.require_up)
        self._logout, self._indexes = logout, logout.indexes
        return super().register_endpoints(backend_names)

    @classmethod
    def faults(
        cls, settings: ProxyIdPSettings, site: Site, internal_attributes: Mapping[str, Any]
    ) -> Iterable[Fault]:
        yield from super().faults(settings, site, internal_attributes)
        if settings.mirrors:
            problem = "the person side learns which logins are for a service that uses mirrors"
            remedy = "Keep them only if many services use them."
            yield Fault("the ServiceSide plugin", "config.mirrors", problem, remedy, "warning")

    def handle_authn_response(self, context: Context, internal_resp: InternalData) -> Response:
        # Whatever CONTEXT_STATE_DELETE says: SATOSA's cookie would link this login to the next.
        context.state.delete = True
        return super().handle_authn_response(context, internal_resp)

    def _session_index(self, issuer: str, converted: Converted) -> str:
        issued = ServiceLogin(issuer, converted.sp, converted.subject.value)
        return self._indexes.index_for(converted.handle, issued)
