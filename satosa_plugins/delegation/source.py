"""One source: linking to it, and keeping a link's values fresh.

A worker fetches for a link only while it holds the link's lease, so a rotating refresh token is
never sent twice. The others wait for its result.
"""

import time
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import suppress
from functools import partial

from satosa_plugins.delegation import claims
from satosa_plugins.delegation.oauth import Attempt, OAuthClient
from satosa_plugins.delegation.pause import Pause
from satosa_plugins.delegation.settings import SourceSettings
from satosa_plugins.delegation.store import Link, Store
from satosa_plugins.delegation.transport import SourceFailed, TokenRefused
from satosa_plugins.errors import BadMessage, Refusal, logger
from satosa_plugins.storage.drafts import Draft, Lookup
from satosa_plugins.web.deadlines import Errands

# Longer than a fetch's calls can take together.
LEASE_SECONDS = 60
# Discovery, token, keys and userinfo.
_CALLS_TO_LINK = 4
_POLL_SECONDS = 0.02

_LINK = Lookup("SELECT sealed, lease FROM links WHERE id = :key", is_watched=True)
_LEASE = "UPDATE links SET lease = :lease WHERE id = :id"
_SAVE = "UPDATE links SET sealed = :sealed, lease = :next_lease WHERE id = :id AND lease = :lease"


class Source:
    def __init__(
        self, name: str, settings: SourceSettings, store: Store, timeout: float, clock_skew: int
    ) -> None:
        self.name, self.settings, self.issuer = name, settings, settings.issuer
        self.errands = Errands("the source")
        self._store, self._timeout = store, timeout
        self.client = OAuthClient(settings, timeout, clock_skew, Pause(store.database, self.issuer))

    def authorization_url(self, redirect_uri: str, attempt: Attempt) -> str:
        work = partial(self.client.authorization_url, redirect_uri, attempt)
        return self.errands.within(self._timeout, work)

    def new_link(self, answer: Mapping[str, str], redirect_uri: str, attempt: Attempt) -> Link:
        def work() -> Link:
            tokens, named = self.client.redeem(answer, redirect_uri, attempt)
            asked_at, document = time.time(), self.client.userinfo(tokens)
            subject = claims.subject_in(document, self.settings)
            if subject is None or named not in (None, document.get("sub")):
                raise BadMessage("the source did not say whose account this is")
            kept = claims.worth_keeping(document, self.settings)
            return Link(subject=subject, tokens=tokens, claims=kept, verified=asked_at)

        return self.errands.within(min(20, _CALLS_TO_LINK * self._timeout), work)

    def start_fetch(self, account: str, not_before: float, *, renew: bool) -> Future[Link | None]:
        """Gives a link that was verified at `not_before` or later, or None if it has ended.

        With `renew`, the refresh token is used even if the access token would do.
        """
        row_id = self._store.link_id(account, self.issuer)
        return self.errands.start(partial(self._fresh, row_id, not_before, renew))

    def start_revoking(self, row_id: str) -> Future[bool]:
        """Gives False if it is held back: at many sources it would end a newer link's grant too."""

        def work() -> bool:
            database, rows = self._store.database, self._store.revocations
            with database.reading() as connection:
                revocation = rows.get(connection, row_id)
                if revocation and self._store.is_in_use(connection, revocation.subject):
                    return False
            if revocation:
                self.client.revoke(revocation.tokens)
                with database.writing() as connection:
                    rows.delete(connection, row_id)
            return True

        return self.errands.start(work)

    def _fresh(self, row_id: str, not_before: float, renew: bool) -> Link | None:
        give_up = time.monotonic() + self._timeout

        def read_and_lease(draft: Draft) -> tuple[Link | None, int | None]:
            """Takes no lease if the link is fresh, or another worker is fetching for it."""
            found, now = _LINK.rows(draft, key=row_id), time.time()
            link = self._store.links.open(row_id, found[0][0]) if found else None
            if link is None or link.tokens is None:
                return None, None
            if link.is_verified_since(not_before) or found[0][1] >= now * 1000:
                return link, None
            lease = int((now + LEASE_SECONDS) * 1000)
            draft.lock_subject(row_id)
            draft.write(_LEASE, durable=False, id=row_id, lease=lease)
            return link, lease

        while time.monotonic() < give_up:
            link, lease = self._store.database.decide(read_and_lease)
            if link and lease:
                return self._fetch(row_id, link, lease, renew)
            if link is None or link.is_verified_since(not_before):
                return link
            time.sleep(_POLL_SECONDS)
        raise SourceFailed("did not answer in time")

    def _fetch(self, row_id: str, link: Link, lease: int, renew: bool) -> Link | None:
        try:
            self._ask(row_id, link, lease, renew)
        except TokenRefused:
            link.tokens, link.claims = None, {}
        finally:
            is_kept = self._save(row_id, link, lease, next_lease=0)
            self._store.database.forget_write_order()
        return link if is_kept and link.tokens else None

    def _ask(self, row_id: str, link: Link, lease: int, renew: bool) -> None:
        tokens, asked_at, document = link.tokens, time.time(), None
        if tokens is None:
            raise TokenRefused
        if not ((renew or tokens.has_expired) and tokens.refresh):
            with suppress(TokenRefused):
                document = self.client.userinfo(tokens)
        if document is None:
            link.tokens = tokens = self.client.refresh(tokens)
            # At once, as the old refresh token may be void now.
            if not self._save(row_id, link, lease, next_lease=lease):
                return
            try:
                document = self.client.userinfo(tokens)
            except TokenRefused:
                # The grant has just been honoured, so it is kept.
                link.claims, link.verified = {}, 0
                raise SourceFailed("refused the token that it had just issued") from None
        subject = claims.subject_in(document, self.settings)
        if subject is None:
            raise SourceFailed("did not say whose account this is")
        if subject != link.subject:
            logger.warning("the source %s answered for another person; the link ends", self.name)
            with self._store.database.writing() as connection:
                self._store.to_be_revoked(
                    connection, self.issuer, row_id, link.model_copy(update={"subject": subject})
                )
            raise TokenRefused
        link.claims, link.verified = claims.worth_keeping(document, self.settings), asked_at

    def _save(self, row_id: str, link: Link, lease: int, next_lease: int) -> bool:
        """False if the person has unlinked, or linked anew, meanwhile."""
        store, sealed = self._store, self._store.links.seal(row_id, link)

        def save(draft: Draft) -> Draft:
            draft.lock_subject(row_id)
            draft.write(_SAVE, id=row_id, sealed=sealed, lease=lease, next_lease=next_lease)
            return draft

        is_kept = store.database.decide(save).changed == [1]
        if not (is_kept or next_lease):
            with store.database.writing(subject=row_id) as connection:
                if not _LINK.rows(connection, key=row_id):
                    store.to_be_revoked(connection, self.issuer, row_id, link)
        return is_kept


def note_failure(source: Source, refusal: Refusal) -> None:
    refusal.peer = source.issuer
    refusal.log()
