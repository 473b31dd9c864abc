"""The anonymous IdP's enrollment and account pages, and their API."""

import os
from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

from satosa_plugins.crypto.fields import to_base64url
from satosa_plugins.crypto.secret import Secret
from satosa_plugins.enrollment import messages
from satosa_plugins.enrollment.accounts import Account
from satosa_plugins.enrollment.partners import Partner, Partners
from satosa_plugins.enrollment.passkeys import CHALLENGE_LIFETIME, Passkeys
from satosa_plugins.enrollment.registry import Registry
from satosa_plugins.enrollment.serving import Operation, json_reply, page, script_or_api
from satosa_plugins.enrollment.voiding import Voider
from satosa_plugins.errors import Refusal, Unauthenticated, Unavailable
from satosa_plugins.web.cookies import SealedCookies
from satosa_plugins.web.reply import Reply
from satosa_plugins.web.sessions import Sessions
from satosa_plugins.web.visit import Visit

SESSION_LIFETIME = 900

_PAGES = {"": "account.html", "/": "account.html", "/enroll": "enroll.html"}


class IdPPages:
    def __init__(
        self, registry: Registry, partners: Partners, voider: Voider, secret: Secret, url: str
    ) -> None:
        self._registry, self._accounts = registry, registry.accounts
        self._partners, self._url = partners, url
        self._passkeys = Passkeys(registry.accounts, url)
        self._sessions = Sessions(secret, "account-session", url, SESSION_LIFETIME)
        self._challenges = SealedCookies(
            secret, "passkey", url, CHALLENGE_LIFETIME, cross_site=False
        )
        accounts = registry.accounts
        self._operations: dict[str, Operation] = {
            "offer": lambda _: registry.offer(self._bss()),
            "crowds": lambda _: registry.crowds(),
            "state": lambda v: {
                "state": registry.state_of(messages.AboutToken.read(v.fields).token)
            },
            "redeem": self._redeem,
            "void": lambda v: voider.answer(messages.Voiding.read(v.fields), self._bss(), registry),
            "log-in": lambda v: self._in(accounts.by_password(messages.Credentials.read(v.fields))),
            "code-log-in": lambda v: self._in(
                accounts.by_recovery_code(messages.RecoveryLogin.read(v.fields))
            ),
            "passkey-challenge": self._passkey_challenge,
            "passkey-log-in": lambda v: self._in(self.by_passkey(v, v.fields)),
            "log-out": lambda _: self._out({}),
            "session": self._session,
            "password": self._change_password,
            "codes": self._renew_codes,
            "new-passkey-challenge": self._new_passkey_challenge,
            "add-passkey": self._add_passkey,
            "remove-passkey": self._remove_passkey,
            "receipt": self._receipt,
            "delete": self._delete,
        }

    def serve(self, visit: Visit) -> Reply:
        if visit.path not in _PAGES:
            return script_or_api(visit, self._operations)
        bss = self._bss()
        return page(_PAGES[visit.path], visit, [bss], url=self._url, bss_url=bss.url)

    def by_passkey(self, visit: Visit, fields: bytes | Mapping[str, Any]) -> Account:
        credential = messages.WithCredential.read(fields).credential
        return self._passkeys.log_in(credential, self._challenge(visit))

    def _bss(self) -> Partner:
        """The one that this site has a blind key for. With two, a person could enroll twice."""
        keys = self._registry.keys.all()
        if not keys:
            raise Unavailable("enrollment is not set up: this site has no blind key")
        return self._partners.named(keys[0].peer)

    def _account(self, visit: Visit) -> Account:
        return Account(*self._sessions.require(visit).content)

    def _in(self, account: Account, **content: object) -> Reply:
        return self._sessions.begin_with(astuple(account), json_reply(content))

    def _out(self, content: Mapping[str, Any]) -> Reply:
        return self._sessions.end(json_reply(content))

    def _session(self, visit: Visit) -> Mapping[str, Any]:
        try:
            account = self._account(visit)
            with self._accounts.database.reading() as connection:
                self._accounts.require_current(connection, account)
                return {
                    "username": account.username,
                    "codes_left": self._accounts.codes_left(connection, account),
                    "passkeys": self._passkeys.ids(connection, account),
                }
        except Refusal:
            return {"username": None}

    def _redeem(self, visit: Visit) -> Reply:
        account, codes = self._registry.redeem(messages.Redemption.read(visit.fields), self._bss())
        return self._in(account, codes=codes)

    def _change_password(self, visit: Visit) -> Reply:
        account, password = self._account(visit), messages.NewPassword.read(visit.fields).password
        return self._in(self._accounts.change_password(account, password))

    def _renew_codes(self, visit: Visit) -> Reply:
        account, codes = self._accounts.renew_codes(self._account(visit))
        return self._in(account, codes=codes)

    def _passkey_challenge(self, visit: Visit) -> Reply:
        challenge = os.urandom(32)
        return self._with_challenge(self._passkeys.login_options(challenge), challenge)

    def _new_passkey_challenge(self, visit: Visit) -> Reply:
        challenge = os.urandom(32)
        options = self._passkeys.creation_options(self._account(visit), challenge)
        return self._with_challenge(options, challenge)

    def _with_challenge(self, options: Mapping[str, Any], challenge: bytes) -> Reply:
        reply = json_reply(options)
        reply.extra_headers.append(self._challenges.write("", challenge.hex()))
        return reply

    def _challenge(self, visit: Visit) -> bytes:
        challenge = self._challenges.read(visit.cookie, "")
        if challenge is None:
            raise Unauthenticated("the passkey was not accepted")
        return bytes.fromhex(challenge)

    def _add_passkey(self, visit: Visit) -> Reply:
        credential = messages.WithCredential.read(visit.fields).credential
        return self._in(
            self._passkeys.add(self._account(visit), credential, self._challenge(visit))
        )

    def _remove_passkey(self, visit: Visit) -> Reply:
        identifier = messages.AboutPasskey.read(visit.fields).id
        return self._in(self._passkeys.remove(self._account(visit), identifier))

    def _receipt(self, visit: Visit) -> Mapping[str, Any]:
        signature = self._registry.receipt(messages.DeletionRequest.read(visit.fields))
        return {"blind_signature": signature and to_base64url(signature)}

    def _delete(self, visit: Visit) -> Reply:
        request = messages.DeletionRequest.read(visit.fields)
        signature = self._registry.receipt(request)
        if signature is None:
            credentials = request.credentials
            account = (
                self._accounts.by_password(credentials) if credentials else self._account(visit)
            )
            signature = self._registry.delete(account, request, self._bss())
        return self._out({"blind_signature": to_base64url(signature)})
