"""SATOSA's three kinds of plugin, with checked settings. Each plugin starts in `set_up`."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from satosa.backends.base import BackendModule
from satosa.context import Context
from satosa.frontends.base import FrontendModule
from satosa.internal import InternalData
from satosa.micro_services.base import ResponseMicroService
from satosa.response import Response

from satosa_plugins.bridge import handover, http
from satosa_plugins.bridge.flows import Flow
from satosa_plugins.bridge.plugin import AnySettingsT, Configured, Plugin, SettingsT
from satosa_plugins.bridge.public_routes import PublicRoutes
from satosa_plugins.errors import ConfigError, Fault, Unavailable, as_refusal
from satosa_plugins.saml.metadata_writer import OwnRole
from satosa_plugins.web.appearance import appearing_as
from satosa_plugins.web.urls import is_confidential
from satosa_plugins.web.visit import Visit

Callback = Callable[[Context, InternalData], Response]


class _WithEndpoints(Plugin[SettingsT]):
    name: str
    base_url: str

    def __init__(
        self,
        callback: Callback,
        internal_attributes: Mapping[str, Any],
        config: Mapping[str, Any],
        base_url: str,
        name: str,
    ) -> None:
        # The next in line is SATOSA's FrontendModule or BackendModule.
        super().__init__(callback, internal_attributes, base_url.rstrip("/"), name)  # type: ignore[call-arg]
        self.callback = callback
        self.url = f"{self.base_url}/{name}"
        self.configure(config, internal_attributes, name)
        PublicRoutes.attach(getattr(callback, "__self__", None), self.site, self.base_url)

    def role(self) -> OwnRole:
        (role,) = self.own_roles(self.settings, self.site, self.base_url, self.name)
        return role

    def require_confidential_url(self) -> None:
        if not is_confidential(self.url):
            problem = f"the plugin named {self.name} needs https"
            raise ConfigError(Fault("proxy_conf.yaml", "BASE", problem, "Use an https URL."))

    def visit(self, context: Context) -> Visit:
        # Our pages keep nothing in SATOSA's cookie. A login that starts here undoes this.
        context.state.delete = True
        return http.visit_of(context, self.name)

    def route(self, pattern: str, endpoint: http.Endpoint) -> tuple[str, http.Endpoint]:
        """`pattern` is a regular expression for what follows the plugin's name in the path."""
        guarded = http.with_error_pages(self.site, self.callback, endpoint)
        return f"^{re.escape(self.name)}{pattern}$", guarded


class Frontend(_WithEndpoints[SettingsT], FrontendModule):  # type: ignore[misc]
    pass


class Backend(_WithEndpoints[SettingsT], BackendModule):  # type: ignore[misc]
    def pass_on(
        self, context: Context, backend_name: str | None, flow: Flow | None = None
    ) -> Response:
        """Has another backend do the login: one that has just begun, or a resumed `flow`."""
        found = http.satosa_of(self.callback).module_router.backends.get(backend_name)
        if found is None or backend_name == self.name:
            raise Unavailable("this site has no other way to log in")
        if flow:
            handover.state_wishes(context, handover.Wishes(flow.demands, flow.idps))
        context.state.delete, context.target_backend = False, backend_name
        request = InternalData(requester=handover.requester(context.state))
        response: Response = found["instance"].start_auth(context, request)
        return response


class MicroService(Configured[AnySettingsT], ResponseMicroService):  # type: ignore[misc]
    def __init__(
        self,
        config: Mapping[str, Any] | None,
        internal_attributes: Mapping[str, Any],
        name: str,
        base_url: str,
    ) -> None:
        super().__init__(name, base_url)
        self.configure(config, internal_attributes, name)

    def process(self, context: Context, data: InternalData) -> Response:
        return self.go_on(context, lambda: self.transform(context, data))

    def go_on(self, context: Context, step: Callable[[], InternalData | Response]) -> Response:
        """Whatever goes wrong in `step`, the service gets an error and no user."""
        try:
            with appearing_as(self.site.appearance if isinstance(self, Plugin) else None):
                result = step()
        except Exception as error:
            raise http.LoginFailed(context, as_refusal(error)) from None
        response: Response = result if isinstance(result, Response) else self.next(context, result)
        return response

    def transform(self, context: Context, data: InternalData) -> InternalData | Response:
        """What the next plugin gets, or a page for the user."""
        raise NotImplementedError
