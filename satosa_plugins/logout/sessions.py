"""What an IdP needs in order to end its session, kept in one sealed cookie and nowhere else.

Rules:
- The cookie logs no one in. Every login still goes to the IdP.
- It names no service and holds no hashedID, only short MACs by which a service's request is known.
- A person's logins at one IdP are one session there, of which the IdP knows the latest NameID.
- The oldest sessions give way when it is full. Their logout is then partial, and says so.
"""

import hmac
import json
from collections.abc import Iterable, Sequence
from typing import Any

from satosa_plugins.crypto.fields import framed, to_base64url
from satosa_plugins.crypto.secret import Box, Secret
from satosa_plugins.errors import TooLarge
from satosa_plugins.plain_data import PlainData, as_nested_tuple, changed
from satosa_plugins.quick_json import from_json, to_json
from satosa_plugins.saml.assertions import NameID
from satosa_plugins.web.cookies import Header, SealedCookies, site_mark

LIFETIME = 24 * 3600
MAX_LOGINS = 20

_MAX_INDEXES = 4
_MAX_BYTES = 1400
_MARK_LENGTH = 8


class IdPSession(PlainData, frozen=True):
    """`audience` is our entityID towards the IdP. `name_id` is None once the session has ended.

    Each of `logins` is three marks in a row: of the service, its NameID and its SessionIndex.
    """

    person: str
    idp: str
    audience: str
    name_id: NameID | None
    indexes: Sequence[str]
    logins: Sequence[str] = ()

    def other_services(self, service: str) -> list[str]:
        return [login for login in self.logins if not login.startswith(service)]


class ServiceLogin(PlainData, frozen=True):
    """What one of our entities told a service. Without `indexes`, it is any login of that user."""

    issuer: str
    service: str
    name_id: str
    indexes: Sequence[str] = ()


class IdPSessions:
    def __init__(self, secret: Secret, base_url: str) -> None:
        name = f"logout-{site_mark(secret, base_url)}"
        self._cookie = SealedCookies(secret, name, base_url, LIFETIME, lasting=False)
        self._box = Box(secret, "session at an IdP")
        self._key = secret.derive("marks for logout")

    def begun(
        self, idp: str, audience: str, name_id: NameID, index: str | None, ids: Iterable[str]
    ) -> str:
        """A session, sealed for its way to the frontend: SATOSA logs its state on an error."""
        # A transient NameID is new at each login, so it cannot tell one person from another.
        person = self._mark(idp, *sorted(ids))
        session = IdPSession(person, idp, audience, name_id, [index] if index else [])
        return self._box.seal(to_json(as_nested_tuple(session)), "")

    def with_login(self, cookies: str | None, begun: str, login: ServiceLogin) -> Header:
        session, sessions = _session(from_json(self._box.open(begun, ""))), self._read(cookies)
        earlier = next((each for each in sessions if each.person == session.person), session)
        indexes = [
            *(earlier.indexes if earlier.name_id == session.name_id else ()),
            *session.indexes,
        ]
        session = changed(
            session,
            indexes=[*dict.fromkeys(indexes)][-_MAX_INDEXES:],
            logins=_latest_of_each([*earlier.logins, *self._marks(login)]),
        )
        return self._write([*(each for each in sessions if each.person != session.person), session])

    def behind(self, cookies: str | None, login: ServiceLogin) -> IdPSession | None:
        """The session in this browser that the service's login came from."""
        marks = tuple(self._marks(login))
        found = (s for s in self._read(cookies) if any(each.startswith(marks) for each in s.logins))
        return next(found, None)

    def service_mark(self, login: ServiceLogin) -> str:
        return self._mark(login.service)

    def ended(self, cookies: str | None, person: str, service: str) -> tuple[Header | None, bool]:
        """Notes that the IdP and one service are done. Tells whether all the others are too."""
        sessions = [
            changed(each, name_id=None, indexes=[], logins=each.other_services(service))
            if each.person == person
            else each
            for each in self._read(cookies)
        ]
        is_complete = any(each.person == person and not each.logins for each in sessions)
        return self._write([each for each in sessions if each.logins]), is_complete

    def ended_by_idp(self, cookies: str | None, idp: str, name_id: NameID) -> Header | None:
        def is_meant(session: IdPSession) -> bool:
            own = session.name_id
            return session.idp == idp and own is not None and own.value == name_id.value

        sessions = self._read(cookies)
        if not any(map(is_meant, sessions)):
            return None
        return self._write(
            [
                changed(each, name_id=None, indexes=[]) if is_meant(each) else each
                for each in sessions
            ]
        )

    def _marks(self, login: ServiceLogin) -> list[str]:
        user = self.service_mark(login) + self._mark(login.issuer, login.service, login.name_id)
        return [user + self._mark(login.service, index) for index in login.indexes] or [user]

    def _mark(self, *fields: str) -> str:
        digest = hmac.digest(self._key, framed("logout mark", *fields), "sha256")
        return to_base64url(digest)[:_MARK_LENGTH]

    def _read(self, cookies: str | None) -> list[IdPSession]:
        return [_session(fields) for fields in self._cookie.read(cookies, "") or ()]

    def _write(self, sessions: Sequence[IdPSession]) -> Header:
        content = [as_nested_tuple(each) for each in sessions]
        while len(content) > 1 and len(json.dumps(content)) > _MAX_BYTES:
            del content[0]
        try:
            return self._cookie.write("", content) if content else self._cookie.delete("")
        except TooLarge:
            # A login must not fail for the sake of its logout.
            return self._cookie.delete("")


def _latest_of_each(logins: Sequence[str]) -> list[str]:
    """One busy service must not push the others out, or their sessions would pass for ended."""
    kept = list(logins)
    while len(kept) > MAX_LOGINS:
        services = [login[:_MARK_LENGTH] for login in kept]
        del kept[next((at for at, each in enumerate(services) if services.count(each) > 1), 0)]
    return kept


def _session(fields: list[Any]) -> IdPSession:
    person, idp, audience, name_id, indexes, logins = fields
    return IdPSession(person, idp, audience, name_id and NameID(*name_id), indexes, logins)
