"""Fits logout into SATOSA: the backend notes the IdP's session, and a frontend stores it."""

from collections.abc import Callable

from satosa.context import Context
from satosa.response import Response

from satosa_plugins.bridge.http import language_of, respond
from satosa_plugins.errors import Refusal
from satosa_plugins.logout.relay import Arrived, refused_logout
from satosa_plugins.logout.sessions import IdPSessions, ServiceLogin
from satosa_plugins.saml.bindings import UnverifiedMessage
from satosa_plugins.saml.verification import Verifier
from satosa_plugins.web.reply import Reply

_SESSION = "satosa_ap_idp_session"


def note_session(context: Context, begun: str) -> None:
    context.state[_SESSION] = begun


def with_session(
    context: Context, sessions: IdPSessions, login: ServiceLogin, response: Response
) -> Response:
    if begun := context.state.data.pop(_SESSION, None):
        response.headers.append(sessions.with_login(context.cookie, begun, login))
    return response


def logout_step(
    step: Callable[[Arrived], Reply],
    context: Context,
    message: UnverifiedMessage,
    base_url: str,
    verifier: Verifier,
) -> Response:
    context.state.delete = True
    destination, language = f"{base_url}/{context.path}", language_of(context)
    try:
        return respond(step(Arrived(message, destination, verifier, context.cookie, language)))
    except Refusal as refusal:
        return respond(refused_logout(refusal, language))
