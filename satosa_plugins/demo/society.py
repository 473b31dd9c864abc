"""A toy source: a society that vouches for its members by plain OAuth 2.0."""

import hashlib
import json
import secrets
from urllib.parse import urlencode

from werkzeug.wrappers import Request

from satosa_plugins.crypto.fields import to_base64url
from satosa_plugins.demo.party import PAGES, Routed, language_of
from satosa_plugins.errors import BadMessage
from satosa_plugins.web.messages import JSON
from satosa_plugins.web.reply import Reply, redirect


class Society(Routed):
    """It has one member, and asks for no password."""

    def __init__(self, url: str, redirect_uri: str) -> None:
        self.url, self._redirect_uri = url, redirect_uri
        self.client_secret = secrets.token_urlsafe()
        self.grade = "regular"
        self.tokens: set[str] = set()
        self.received: list[str] = []
        self._challenges: dict[str, str] = {}
        self.routes = {
            ("GET", "/authorization"): self._ask,
            ("POST", "/authorization"): self._grant,
            ("POST", "/token"): self._token,
            ("GET", "/userinfo"): self._userinfo,
            ("POST", "/revocation"): self._revoke,
        }

    def note(self, request: Request) -> None:
        headers = " ".join(f"{name}: {value}" for name, value in request.headers)
        self.received.append(
            f"{request.method} {request.full_path} {headers} {[*request.form.items()]}"
        )

    def _ask(self, request: Request) -> Reply:
        if request.args.get("redirect_uri") != self._redirect_uri:
            raise BadMessage("the society does not know this client")
        return PAGES.leading_away("society.html", language_of(request))

    def _grant(self, request: Request) -> Reply:
        code = secrets.token_urlsafe()
        self._challenges[code] = request.args.get("code_challenge", "")
        answer = {"code": code, "state": request.args.get("state", ""), "iss": self.url}
        return redirect(f"{self._redirect_uri}?{urlencode(answer)}")

    def _token(self, request: Request) -> Reply:
        form = request.form
        digest = hashlib.sha256(form.get("code_verifier", "").encode()).digest()
        is_granted = self._challenges.pop(form.get("code", ""), None) == to_base64url(digest)
        if form.get("client_secret") != self.client_secret or not (
            is_granted or form.get("refresh_token") in self.tokens
        ):
            return _json(400, error="invalid_grant")
        access, refresh = secrets.token_urlsafe(), secrets.token_urlsafe()
        self.tokens = self.tokens - {form.get("refresh_token")} | {access, refresh}
        return _json(200, access_token=access, refresh_token=refresh, token_type="Bearer")  # noqa: S106

    def _userinfo(self, request: Request) -> Reply:
        if not request.authorization or request.authorization.token not in self.tokens:
            return _json(401, error="invalid_token")
        return _json(200, sub="member-1024", grade=self.grade)

    def _revoke(self, request: Request) -> Reply:
        self.tokens.discard(request.form.get("token", ""))
        return Reply()


def _json(status: int, **content: str) -> Reply:
    return Reply(json.dumps(content).encode(), status, JSON)
