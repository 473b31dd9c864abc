"""SATOSA's routing and plugins, with limits, a sealed state cookie and error pages."""

import hashlib
from collections.abc import Iterable
from urllib.parse import urlsplit
from wsgiref.types import StartResponse, WSGIEnvironment

from satosa.base import SATOSABase
from satosa.context import Context
from satosa.exception import (
    SATOSAAuthenticationError,
    SATOSABadRequestError,
    SATOSABasicError,
    SATOSANoBoundEndpointError,
)
from satosa.response import Response
from satosa.satosa_config import SATOSAConfig

from satosa_plugins.admin_tasks.folder import Folder
from satosa_plugins.bridge.carriers import state_with
from satosa_plugins.bridge.flows import FLOW_LIFETIME
from satosa_plugins.bridge.http import (
    PAGES,
    LoginFailed,
    refusal_of,
    told_to_the_service,
    without_referrer,
)
from satosa_plugins.bridge.public_routes import PublicRoutes
from satosa_plugins.crypto.secret import Secret
from satosa_plugins.errors import (
    BadMessage,
    NotFound,
    Refusal,
    StaleMessage,
    as_refusal,
)
from satosa_plugins.server.context import RequestContext
from satosa_plugins.server.router import Router
from satosa_plugins.site.settings import DEFAULT_MAX_MESSAGE_BYTES
from satosa_plugins.site.site import Site
from satosa_plugins.web.appearance import appearing_as
from satosa_plugins.web.cookies import SealedCookies
from satosa_plugins.web.pages import preferred_language


class Application(SATOSABase):  # type: ignore[misc]
    def __init__(self, folder: Folder) -> None:
        super().__init__(SATOSAConfig(folder.satosa_config()))
        self._sites = [Site.shared(settings.site) for _, settings in folder.ours()]
        sites = [site.settings for site in self._sites]
        self.max_body_bytes = sites[0].max_message_bytes if sites else DEFAULT_MAX_MESSAGE_BYTES
        self._contact = sites[0].contacts.support.email if sites else None
        self._appearance = self._sites[0].appearance if sites else None
        if sites:
            PublicRoutes.attach(self, self._sites[0], folder.conf.BASE)
        self._public: PublicRoutes | None = getattr(self, "public_routes", None)
        self._base_path = urlsplit(folder.conf.BASE).path
        self.module_router: Router = Router(self.module_router)
        self._cookie = SealedCookies(
            Secret(hashlib.sha256(folder.state_key.encode()).digest()),
            folder.conf.COOKIE_STATE_NAME,
            folder.conf.BASE,
            folder.conf.COOKIE_MAX_AGE or FLOW_LIFETIME,
        )

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        with appearing_as(self._appearance):
            return self._answer(environ, start_response)

    def prepare(self) -> None:
        """Work that the workers can share, if it is done before they are forked."""
        if self._public:
            self._public.prepare()

    def _answer(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        try:
            path = local_path(environ, self._base_path)
            context = RequestContext(environ, self.max_body_bytes)
            response = self._public and self._public.answer(path, context)
            response = response or self._serve(path, context)
            body = response(environ, start_response)
            return [part.encode() if isinstance(part, str) else part or b"" for part in body]
        except Exception as error:
            language = preferred_language(environ.get("HTTP_ACCEPT_LANGUAGE"))
            page = PAGES.refusal(_refusal_for(error), language, self._contact)
            return page(environ, start_response)

    def start_worker(self) -> None:
        for site in self._sites:
            site.start_background()

    def start_thread(self) -> None:
        """For a thread that will serve nothing else."""
        if self._sites:
            self._sites[0].take_this_thread()

    def _serve(self, path: str, context: Context) -> Response:
        if not path or ".." in path:
            raise SATOSANoBoundEndpointError
        context.path = path
        saved = self._cookie.read(context.cookie, "")
        context.state = state_with(saved)
        endpoint = self.module_router.endpoint_routing(context)
        try:
            response: Response = endpoint(context)
        except SATOSAAuthenticationError as error:
            # SATOSA's own handler logs the error, whose text can quote the assertion.
            context.state = error.state
            response = told_to_the_service(self._serve, LoginFailed(context, refusal_of(error)))
        holds_more_than_its_id = len(context.state.data) > 1
        if holds_more_than_its_id and not context.state.delete:
            response.headers.append(self._cookie.write("", context.state.data, is_all_ours=False))
        elif saved is not None:
            response.headers.append(self._cookie.delete(""))
        return without_referrer(response)


def local_path(environ: WSGIEnvironment, base_path: str) -> str:
    """A TLS front may pass the base URL's path on, or strip it."""
    path = str(environ.get("PATH_INFO", ""))
    return "" if path == base_path else path.removeprefix(base_path + "/").lstrip("/")


def _refusal_for(error: Exception) -> Refusal:
    if isinstance(error, SATOSANoBoundEndpointError):
        return NotFound("nothing is served at this address")
    if isinstance(error, SATOSABadRequestError):
        return BadMessage("the request is not valid")
    if isinstance(error, SATOSABasicError):
        return StaleMessage("this browser has no login in progress")
    return as_refusal(error)
