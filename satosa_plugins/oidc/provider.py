"""pyop's provider, on which SATOSA's frontend runs, with its state in the site's database.

A code is redeemed once across all workers, and a second try revokes the first one's access token.
pyop's own errors quote the code, so each check that can fail is made here first, with a cause that
is safe to log.
"""

import base64
import hmac
import re
import secrets
from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager, suppress
from typing import Any
from urllib.parse import parse_qsl, unquote_plus

from Cryptodome.PublicKey import RSA
from joserfc import jwt
from joserfc.errors import JoseError
from joserfc.jwk import KeySet, RSAKey
from jwkest.jwk import RSAKey as PyopKey  # type: ignore[import-untyped]
from pyop.authz_state import AuthorizationState  # type: ignore[import-untyped]
from pyop.exceptions import (  # type: ignore[import-untyped]
    InvalidAccessToken,
    InvalidClientAuthentication,
    OAuthError,
)
from pyop.message import AuthorizationRequest  # type: ignore[import-untyped]
from pyop.provider import Provider  # type: ignore[import-untyped]
from pyop.storage import StatelessWrapper  # type: ignore[import-untyped]

from satosa_plugins.crypto.key_pairs import private_pem
from satosa_plugins.errors import BadMessage, StaleMessage
from satosa_plugins.oidc.authorization import (
    PROMPTS,
    RESPONSE_MODES,
    STANDARD_SCOPES,
    OAuthRefusal,
    ReturnAddress,
    Wanted,
    description_of,
)
from satosa_plugins.oidc.clients import Client
from satosa_plugins.site.site import Site
from satosa_plugins.storage.drafts import Draft
from satosa_plugins.storage.grants import Grants
from satosa_plugins.storage.one_time import OneTimeValues

CODE_LIFETIME = 120
ACCESS_TOKEN_LIFETIME = 600
ID_TOKEN_LIFETIME = 3600

_VERIFIER = re.compile(r"[A-Za-z0-9._~-]{43,128}")


def _refused(error: str, cause: str, client_id: str | None = None) -> Exception:
    """Logs it, and gives the exception that SATOSA's frontend answers with this error."""
    refusal = OAuthRefusal(error, cause, peer=client_id)
    refusal.log()
    kinds = {"invalid_client": InvalidClientAuthentication, "invalid_token": InvalidAccessToken}
    text = description_of(refusal)
    exception: Exception = kinds[error](text) if error in kinds else OAuthError(text, error)
    return exception


class _Store(StatelessWrapper):  # type: ignore[misc]
    """pyop keeps nothing in memory when its stores are of this class."""

    def __init__(self, grants: Grants) -> None:
        self.pack, self._unpack = grants.issue, grants.find


class _State(AuthorizationState):  # type: ignore[misc]
    def __init__(self, site: Site) -> None:
        secret = site.state_secret
        self.codes = Grants(site.database, secret, "code", CODE_LIFETIME)
        self.tokens = Grants(site.database, secret, "access token", ACCESS_TOKEN_LIFETIME)
        self._redeemed = OneTimeValues(site.database, "code")
        self._revoked = OneTimeValues(site.database, "revoked grant")
        super().__init__(
            # It is never asked for a subject: `sub` is the hashedID.
            subject_identifier_factory=object(),
            authorization_code_db=_Store(self.codes),
            access_token_db=_Store(self.tokens),
            authorization_code_lifetime=CODE_LIFETIME,
            access_token_lifetime=ACCESS_TOKEN_LIFETIME,
        )

    def _is_valid_subject_identifier(self, sub: str) -> bool:
        return True

    def reading_ahead_for(self, code: str) -> AbstractContextManager[None]:
        def expect(draft: Draft) -> None:
            self.codes.expect(draft, code)
            self._redeemed.expect(draft, "", code)

        return self._redeemed.database.reading_ahead(expect)

    def exchange_code_for_token(self, authorization_code: str) -> Any:
        request = self.get_authorization_request_for_code(authorization_code)
        try:
            # In the token's own commit, so that a failure does not spend the code for nothing.
            with self._redeemed.consuming("", authorization_code, CODE_LIFETIME):
                return super().exchange_code_for_token(authorization_code)
        except StaleMessage as replay:
            with suppress(StaleMessage):
                self._revoked.consume("", request["grant"], CODE_LIFETIME + ACCESS_TOKEN_LIFETIME)
            raise _refused("invalid_grant", replay.cause, request["client_id"]) from None

    def introspect_access_token(self, access_token_value: str) -> Any:
        found = self.tokens.find(access_token_value)
        if found is None:
            raise _refused("invalid_token", "the access token is unknown or has expired")
        try:
            self._revoked.require_unused("", found[self.KEY_AUTHORIZATION_REQUEST]["grant"])
        except StaleMessage:
            cause = "the access token is revoked, as its code was used twice"
            raise _refused("invalid_token", cause, found["client_id"]) from None
        return super().introspect_access_token(access_token_value)


class _GrantedClaims:
    """The claims were chosen when the code was made, and go into the ID token and userinfo."""

    def get_claims_for(self, user_id: None, requested: Any, granted: Any) -> dict[str, Any]:
        return dict(granted or {})


class SharedProvider(Provider):  # type: ignore[misc]
    """`url` is where the endpoints are. It signs with the site's first signing key."""

    def __init__(
        self,
        site: Site,
        issuer: str,
        url: str,
        clients: Mapping[str, Client],
        claims: Collection[str],
    ) -> None:
        self._registered = clients
        public = [RSAKey.import_key(pair.private_key.public_key()) for pair in site.signing_keys]
        self._published = [
            key.as_dict(kid=key.thumbprint(), use="sig", alg="RS256") for key in public
        ]
        private = RSA.import_key(private_pem(site.signing_keys[0].private_key))
        super().__init__(
            PyopKey(key=private, use="sig", alg="RS256", kid=public[0].thumbprint()),
            # pyop refuses an http issuer even on loopback, so the real one is set afterwards.
            _discovery(url, claims) | {"issuer": "https://issuer.invalid"},
            _State(site),
            {client_id: {} for client_id in clients},
            _GrantedClaims(),
            id_token_lifetime=ID_TOKEN_LIFETIME,
        )
        self.configuration_information["issuer"] = issuer
        self.configuration_information["scopes_supported"].sort()

    @property
    def jwks(self) -> dict[str, Any]:
        return {"keys": self._published}

    def code_for(
        self,
        address: ReturnAddress,
        wanted: Wanted,
        sub: str,
        claims: Mapping[str, Any],
        authentication: Mapping[str, Any],
    ) -> str:
        fields = {
            "grant": secrets.token_hex(16),
            "client_id": address.client_id,
            "redirect_uri": address.redirect_uri,
            "scope": wanted.scopes,
            "nonce": wanted.nonce,
            "code_challenge": wanted.code_challenge,
            "code_challenge_method": wanted.code_challenge and "S256",
        }
        request = AuthorizationRequest(**{name: each for name, each in fields.items() if each})
        code: str = self.authz_state.create_authorization_code(
            request, sub, user_info=claims, extra_id_token_claims=authentication
        )
        return code

    def handle_token_request(self, request_body: str, *rest: Any) -> Any:
        with self.authz_state.reading_ahead_for(dict(parse_qsl(request_body)).get("code", "")):
            return super().handle_token_request(request_body, *rest)

    def subject_of(self, id_token: str, client_id: str) -> str:
        """Of an ID token that we gave this client. It may have expired."""
        keys = KeySet([RSAKey.import_key(each) for each in self._published])
        try:
            claims = jwt.decode(id_token, keys, ["RS256"]).claims
            if claims["aud"] in (client_id, [client_id]):
                return str(claims["sub"])
        except (JoseError, ValueError, TypeError, KeyError, RecursionError):
            pass
        raise BadMessage("id_token_hint is not an ID token that this client got here")

    def _verify_client_authentication(
        self, request_body: str, http_headers: Mapping[str, str]
    ) -> dict[str, str]:
        """pyop holds a client to one method, and does not compare secrets in constant time."""
        fields = dict(parse_qsl(request_body))
        client_id = self._authenticated(fields, http_headers["Authorization"])
        if fields.get("grant_type", "authorization_code") != "authorization_code":
            cause = "grant_type must be authorization_code"
            raise _refused("unsupported_grant_type", cause, client_id)
        needed = ("grant_type", "code", "redirect_uri")
        if missing := [name for name in needed if name not in fields]:
            raise _refused("invalid_request", f"{missing[0]} is missing", client_id)
        grant = self.authz_state.codes.find(fields["code"])
        if grant is None or grant["auth_req"]["client_id"] != client_id:
            cause = "the code is unknown, has expired, or is another client's"
            raise _refused("invalid_grant", cause, client_id)
        used = {name: fields[name] for name in (*needed, "code_verifier") if name in fields}
        return used | {"client_id": client_id}

    def _authenticated(self, fields: Mapping[str, str], authorization: str) -> str:
        offered = [(fields.get("client_id", ""), fields.get("client_secret", ""))]
        if authorization:
            offered = _basic_credentials(authorization)
        for client_id, secret in offered:
            client = self._registered.get(client_id)
            is_right = client and hmac.compare_digest(
                secret.encode(), (client.secret or "").encode()
            )
            if is_right and fields.get("client_id", client_id) == client_id:
                return client_id
        # Only a registered name is logged: a muddled client may send its secret in that place.
        known = next((name for name, _ in offered if name in self._registered), None)
        raise _refused("invalid_client", "the client ID or its secret is wrong", known)

    def _verify_code_exchange_req(self, token_request: Any, authentication_request: Any) -> None:
        """pyop ignores a verifier where there was no challenge, which lets PKCE be stripped."""
        verifier = token_request.get("code_verifier", "")
        if token_request["redirect_uri"] != authentication_request["redirect_uri"]:
            cause = "redirect_uri is not that of the authorization request"
        elif "code_challenge" not in authentication_request:
            cause = verifier and "there is a code_verifier, but there was no code_challenge"
        elif _VERIFIER.fullmatch(verifier) and self._PKCE_verify(
            token_request, authentication_request
        ):
            cause = ""
        else:
            cause = "the code_verifier is missing or does not match the code_challenge"
        if cause:
            raise _refused("invalid_grant", cause, token_request["client_id"])


def _basic_credentials(authorization: str) -> list[tuple[str, str]]:
    """Both readings: OAuth has the parts form-encoded, and many clients send them as they are."""
    scheme, _, encoded = authorization.strip().partition(" ")
    try:
        client_id, _, secret = base64.b64decode(encoded).decode("ascii").rpartition(":")
    except ValueError:
        return []
    readings = [(unquote_plus(client_id), unquote_plus(secret)), (client_id, secret)]
    return readings if scheme.lower() == "basic" else []


def _discovery(url: str, claims: Collection[str]) -> dict[str, Any]:
    standard = {claim for each in STANDARD_SCOPES.values() for claim in each}
    return {
        "authorization_endpoint": f"{url}/authorization",
        "token_endpoint": f"{url}/token",
        "userinfo_endpoint": f"{url}/userinfo",
        "jwks_uri": f"{url}/jwks",
        "response_types_supported": ["code"],
        "response_modes_supported": [*RESPONSE_MODES],
        "grant_types_supported": ["authorization_code"],
        "subject_types_supported": ["pairwise"],
        "id_token_signing_alg_values_supported": ["RS256"],
        "token_endpoint_auth_methods_supported": [
            *("client_secret_basic", "client_secret_post", "none")
        ],
        "code_challenge_methods_supported": ["S256"],
        "prompt_values_supported": [*PROMPTS],
        "scopes_supported": ["openid", *STANDARD_SCOPES, *(set(claims) - standard)],
        "claims_supported": ["sub", "auth_time", "acr", *claims],
        "claims_parameter_supported": True,
        "request_parameter_supported": False,
        "request_uri_parameter_supported": False,
        "authorization_response_iss_parameter_supported": True,
    }
