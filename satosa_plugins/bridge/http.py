"""Between SATOSA's contexts and responses, and our replies and refusals."""

from collections.abc import Callable, Iterable
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from satosa.context import Context
from satosa.exception import SATOSAAuthenticationError, SATOSAError
from satosa.response import Response

from satosa_plugins.errors import Denied, Refusal, as_refusal
from satosa_plugins.site.site import Site
from satosa_plugins.web.appearance import appearing_as
from satosa_plugins.web.pages import Pages, preferred_language
from satosa_plugins.web.reply import NO_REFERRER, Reply
from satosa_plugins.web.visit import Visit

Endpoint = Callable[[Context], Response]
Routes = list[tuple[str, Endpoint]]

PAGES = Pages(
    *(f"satosa_plugins.{each}" for each in ("communities", "delegation", "hidden_login", "persons"))
)


class LoginFailed(SATOSAAuthenticationError):  # type: ignore[misc]
    """Takes a refusal to whichever frontend began the login, for it to tell the service."""

    def __init__(self, context: Context, refusal: Refusal) -> None:
        super().__init__(context.state, refusal.summary)
        self.refusal = refusal
        refusal.log()
        context.state.delete = True

    @property
    def message(self) -> str:
        return self.refusal.summary


class Mounted(Response):  # type: ignore[misc]
    """Hands the request to a WSGI application, which sees all that SATOSA's context leaves out."""

    def __init__(self, context: Context, application: WSGIApplication) -> None:
        super().__init__()
        self._application = application
        # The state cookie that SATOSA adds is never sent, so spare it the work of sealing one.
        context.state.delete = True

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        return self._application(environ, start_response)


class _Replying(Response):  # type: ignore[misc]
    def __init__(self, reply: Reply) -> None:
        self.message, self.status, self.headers = reply.body, reply.status_line, reply.headers


def respond(reply: Reply) -> Response:
    return _Replying(reply)


def ping(context: Context) -> Response:
    """An endpoint that only shows that the site is up."""
    context.state.delete = True
    return respond(Reply(b"ok\n", 200, "text/plain"))


def without_referrer(response: Response) -> Response:
    """A stock backend's redirect would tell the IdP which page the user came from."""
    if NO_REFERRER in response.headers:
        return response
    if all(name.lower() != "referrer-policy" for name, _ in response.headers):
        response.headers.append(NO_REFERRER)
    return response


def headers_of(context: Context) -> dict[str, str]:
    """To look one up by its WSGI name. Under `serve` this spares them being copied out."""
    return getattr(context, "environ", None) or context.http_headers or {}


def language_of(context: Context) -> str:
    return preferred_language(headers_of(context).get("HTTP_ACCEPT_LANGUAGE"))


def parameters(context: Context) -> dict[str, Any]:
    return context.request if isinstance(context.request, dict) else {}


def visit_of(context: Context, plugin_name: str) -> Visit:
    path, is_post = context.path.removeprefix(plugin_name), context.request_method == "POST"
    return Visit(path, is_post, parameters(context), context.http_headers or {})


def refusal_page(site: Site, refusal: Refusal, language: str) -> Response:
    with appearing_as(site.appearance):
        return respond(PAGES.refusal(refusal, language, site.settings.contacts.support.email))


def refusal_of(error: SATOSAAuthenticationError) -> Refusal:
    """A stock plugin's own message is not used, since it can quote the assertion."""
    if isinstance(error, LoginFailed):
        return error.refusal
    return Denied("another plugin ended the login", "AuthnFailed")


def satosa_of(callback: Any) -> Any:
    """A plugin's only link to the application is the method that it calls back."""
    owner = callback.__self__
    # A micro-service calls the next one, and the last one the application.
    return owner if hasattr(owner, "module_router") else satosa_of(owner.next)


def told_to_the_service(callback: Any, failure: LoginFailed) -> Response:
    """By the frontend that began the login. SATOSA's own way there logs the login's state."""
    response: Response = satosa_of(callback)._handle_satosa_authentication_error(failure)
    return response


def with_error_pages(site: Site, callback: Any, endpoint: Endpoint) -> Endpoint:
    """SATOSA would show an exception's text, and log its traceback with the login's state."""
    appearance = site.appearance

    def guarded(context: Context) -> Response:
        try:
            # Plain SATOSA tells a plugin of no earlier moment in its worker.
            site.start_background()
            with appearing_as(appearance):
                try:
                    return endpoint(context)
                except LoginFailed as failure:
                    return told_to_the_service(callback, failure)
        except SATOSAError:
            raise
        except Exception as error:
            refusal = as_refusal(error)
        context.state.delete = True
        return refusal_page(site, refusal, language_of(context))

    return guarded
