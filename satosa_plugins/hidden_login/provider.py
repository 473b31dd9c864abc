"""The IdP's side: consent, and the signed answer. It keeps nothing of a request."""

import json
from collections.abc import Collection

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

from satosa_plugins.crypto import escrow
from satosa_plugins.crypto.fields import from_base64url, to_base64url
from satosa_plugins.crypto.secret import Box, Secret
from satosa_plugins.crypto.signing import SigningKey
from satosa_plugins.errors import BadMessage, Denied, StaleMessage, TooLarge
from satosa_plugins.hidden_login.messages import (
    MAX_CIPHERTEXT_LENGTH,
    Answer,
    Contents,
    Request,
    Scope,
)
from satosa_plugins.hidden_login.pages import PAGES, scripted
from satosa_plugins.web.reply import Reply
from satosa_plugins.web.visit import Visit

_PADDING_STEP = 512


class Provider:
    def __init__(
        self,
        entity_id: str,
        url: str,
        key: SigningKey,
        secret: Secret,
        scopes: Collection[Scope],
        clock_skew: int,
    ) -> None:
        self._entity_id, self._url, self._key = entity_id, url, key
        self._scopes, self._clock_skew = scopes, clock_skew
        self._box = Box(secret, "hidden login consent")

    def home_page(self, language: str) -> Reply:
        return scripted("home.html", language, {"type": "accept", "url": f"{self._url}/login"})

    def checked(self, visit: Visit) -> Request:
        request = Request.read({name: visit.text(name) for name in Request.model_fields})
        request.require_current(self._clock_skew)
        if request.scope not in self._scopes:
            raise Denied("this IdP does not release what the service asks for")
        try:
            X25519PrivateKey.generate().exchange(_public_key(request))
        except ValueError:
            raise BadMessage("key: not a usable X25519 key") from None
        return request

    def consent_page(self, request: Request, contents: Contents, language: str) -> Reply:
        """The form carries what is to be signed, sealed, so no cookie or row has to."""
        plaintext = json.dumps([request.model_dump(), contents.model_dump()]).encode()
        sealed = self._box.seal(plaintext, self._entity_id)
        if len(sealed) + 2 * _PADDING_STEP > MAX_CIPHERTEXT_LENGTH:
            raise TooLarge("the attributes are too long to send")
        values = {"url": self._url, "sealed": sealed, "scope": request.scope}
        return PAGES.render("release.html", language, attributes=contents.attributes, **values)

    def answer_page(self, visit: Visit) -> Reply:
        try:
            asked, released = json.loads(self._box.open(visit.text("sealed"), self._entity_id))
        except ValueError:
            raise StaleMessage("this browser has no login in progress") from None
        if visit.text("action") != "continue":
            return scripted("leaving.html", visit.language, {"type": "cancel"})
        request = Request.read(asked)
        request.require_current(self._clock_skew)
        answer = self._answer(request, Contents.read(released))
        return scripted("leaving.html", visit.language, {"type": "answer", "answer": dict(answer)})

    def _answer(self, request: Request, contents: Contents) -> Answer:
        plaintext = contents.model_dump_json().encode()
        plaintext += b" " * (-len(plaintext) % _PADDING_STEP)
        context = request.context(self._entity_id)
        ciphertext = to_base64url(escrow.seal(plaintext, _public_key(request), context))
        signature = self._key.sign(request.signed(self._entity_id, ciphertext))
        return Answer(
            **dict(request), idp=self._entity_id, ciphertext=ciphertext, signature=signature
        )


def _public_key(request: Request) -> X25519PublicKey:
    return X25519PublicKey.from_public_bytes(from_base64url(request.key))
