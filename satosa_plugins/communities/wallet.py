"""The holder's half: each person's keys and grants.

A step is stored before the issuer is called, and repeated until the issuer has answered.
"""

import time
from functools import partial
from typing import Any, Literal

from sqlalchemy import Connection

from satosa_plugins.clock import HOUR
from satosa_plugins.communities.exchange import Declined, Exchange
from satosa_plugins.communities.issuer import OPERATOR, RETRY_SECONDS, REVOKED
from satosa_plugins.communities.rounds import Rounds
from satosa_plugins.communities.tables import NEVER, holdings
from satosa_plugins.communities.tokens import Charter, Grant
from satosa_plugins.communities.transfers import Claim, Held, Invited
from satosa_plugins.crypto.secret import Secret
from satosa_plugins.crypto.signing import SigningKey
from satosa_plugins.errors import BadMessage, Conflict, Denied, OverQuota, Refusal
from satosa_plugins.persons.rows import Rows
from satosa_plugins.persons.vault import Sealable
from satosa_plugins.site.site import Site
from satosa_plugins.storage.drafts import Draft, Lookup
from satosa_plugins.storage.due import due_rows
from satosa_plugins.web.messages import Nothing

MAX_HOLDINGS = 200

_GIVE_UP_RETURNING = 90 * 24 * HOUR
_END = "end of a community token"
_IN_SLOT = Lookup(f"SELECT id, sealed FROM {holdings.name} WHERE slot = :slot")  # noqa: S608


class Holding(Sealable):
    """`code` is the invitation's, until the issuer has answered the claim."""

    charter: Charter
    secret: str
    code: str | None
    grant: Grant | None = None
    is_revoked: bool = False
    left_at: int | None = None
    # It has passed to the operator, and the issuer still has its first holder's label.
    needs_relabelling: bool = False

    def key(self) -> SigningKey:
        return SigningKey(Secret.from_base64(self.secret), "holder")

    @property
    def is_leaving(self) -> bool:
        return self.left_at is not None

    @property
    def state(self) -> Literal["revoked", "joining", "expired", "member"]:
        if self.is_revoked:
            return "revoked"
        if self.grant is None:
            return "joining"
        return "expired" if self.grant.expires <= time.time() else "member"


_WHY_NOT = {
    "revoked": REVOKED,
    "joining": "the community's provider has not confirmed your token yet",
    "expired": "the token's grant has expired, and the community's provider has not renewed it",
}


class Wallet:
    def __init__(self, site: Site, secret: Secret, exchange: Exchange) -> None:
        self._database, self._journal, self._exchange = site.database, site.journal, exchange
        self._journal.handle(_END, secret, self._carry_out)
        self._rows = Rows(secret, holdings, Holding)
        exchange.handle("revoke", Held, self._revoke)

    def of(self, account: str) -> list[Holding]:
        with self._database.reading() as connection:
            found = self._rows.where(connection, holdings.c.owner == self._owner(account))
        return sorted(found.values(), key=lambda each: each.charter.value)

    def own_keys(self, connection: Connection, account: str) -> dict[str, str]:
        """The account's public key in each community that is issued here."""
        found = self._rows.where(connection, holdings.c.owner == self._owner(account)).values()
        here = self._exchange.entity_id
        return {e.charter.value: e.key().public for e in found if e.charter.provider == here}

    def holding(self, account: str | None, community: str) -> Holding | None:
        found = self._in_slot(account, community)
        return found[1] if found else None

    def expect(self, draft: Draft, account: str | None, community: str) -> None:
        """Announces what `holding` and `usable` will read."""
        if account is not None:
            draft.expect(_IN_SLOT, slot=self._slot(account, community))

    def require_held(self, held: Held) -> Charter:
        holding = self._get(self._id(held.community, held.holder))
        if holding is None or holding.is_revoked or holding.is_leaving:
            raise Denied(REVOKED)
        return holding.charter

    def usable(
        self, account: str | None, community: str, deadline: float | None = None
    ) -> tuple[Holding, Grant]:
        """Calls the issuer only if upkeep has not kept the grant current."""
        found = self._in_slot(account, community)
        if found and found[1].state in ("joining", "expired"):
            self._try_to_settle(found[0], deadline)
            found = self._in_slot(account, community)
        if found is None:
            raise Denied("you hold no token of this community")
        holding = found[1]
        if holding.state != "member" or holding.grant is None:
            raise Denied(_WHY_NOT[holding.state])
        self._exchange.require_trusted(holding.charter.provider)
        return holding, holding.grant

    def preview(self, issuer: str, code: str) -> Charter:
        charter = self._exchange.call(issuer, "preview", Invited.read({"code": code}), Charter)
        if charter.provider != issuer:
            raise BadMessage("the provider has named another provider's community", peer=issuer)
        return charter

    def join(self, account: str, charter: Charter, code: str) -> bool:
        """False if the issuer has not answered yet. The claim then goes on in the background."""
        holding = Holding(charter=charter, secret=Secret.generate().to_base64(), code=code)
        row_id = self._id(charter.value, holding.key().public)
        owner, slot = self._owner(account), self._slot(account, charter.value)
        with self._database.writing() as connection:
            for old_id, old in self._rows.where(connection, holdings.c.slot == slot).items():
                if not old.is_revoked:
                    raise Conflict("you hold a token of this community already")
                self._rows.delete(connection, old_id)
            if self._rows.count(connection, holdings.c.owner == owner) >= MAX_HOLDINGS:
                raise OverQuota(f"you may be in at most {MAX_HOLDINGS} communities")
            self._rows.add(connection, row_id, holding, owner=owner, slot=slot, due=_soon())
        try:
            self._settle(row_id, None)
        except Declined:
            raise
        except Refusal as refusal:
            refusal.log()
            return False
        return True

    def leave(self, account: str, community: str) -> None:
        for row_id in self.give_up(account, community):
            self._try_to_settle(row_id, None)

    def give_up(self, account: str, community: str) -> list[str]:
        """The token is of no use from now on, and upkeep will return it."""
        slot = self._slot(account, community)
        with self._database.writing() as connection:
            found = self._rows.where(connection, holdings.c.slot == slot)
            for row_id in found:
                self._finish(connection, row_id, "left")
        return list(found)

    def pass_to_operator(self, account: str, community: str) -> None:
        """Unless the site has a token that may bind already."""
        slot = self._slot(account, community)
        with self._database.writing() as connection:
            for row_id in self._rows.where(connection, holdings.c.slot == slot):
                self._finish(connection, row_id, "passed on")

    def upkeep(self) -> None:
        rounds = Rounds()
        for row in due_rows(self._database, holdings, RETRY_SECONDS):
            holding, settle = (
                self._rows.open(row.id, row.sealed),
                partial(self._try_to_settle, row.id, None),
            )
            is_overdue = holding.left_at and holding.left_at + _GIVE_UP_RETURNING < time.time()
            # The issuer still lists the member then, and can remove them.
            if not rounds.attempt(holding.charter.provider, settle) and is_overdue:
                self._end(row.id)

    def _try_to_settle(self, row_id: str, deadline: float | None) -> bool:
        try:
            self._settle(row_id, deadline)
        except Refusal as refusal:
            refusal.log()
            return isinstance(refusal, Declined)
        return True

    def _settle(self, row_id: str, deadline: float | None) -> None:
        holding = self._get(row_id)
        if holding and not holding.is_revoked and (holding.code or not holding.is_leaving):
            self._ask_for_grant(row_id, holding, deadline)
            holding = self._get(row_id)
        if holding and holding.needs_relabelling and holding.grant and not holding.is_leaving:
            self._ask_to_relabel(row_id, holding, deadline)
        if holding and holding.is_leaving:
            # The issuer has seen the claim by now, so no late copy of it can take the token again.
            if not holding.is_revoked:
                issuer = holding.charter.provider
                self._exchange.call(issuer, "return", _held(holding), Nothing, deadline)
            with self._database.writing() as connection:
                self._rows.delete(connection, row_id)

    def _ask_for_grant(self, row_id: str, holding: Holding, deadline: float | None) -> None:
        exchange, charter, held = self._exchange, holding.charter, _held(holding)
        kind, body = (
            ("claim", Claim(**dict(held), code=holding.code)) if holding.code else ("renew", held)
        )
        try:
            grant = exchange.call(charter.provider, kind, body, Grant, deadline)
        except Declined:
            self._end(row_id)
            raise
        grant.verify(charter, held.holder, exchange.entity_id, exchange.clock_skew)
        with self._database.writing(subject=row_id) as connection:
            current = self._rows.get(connection, row_id)
            # A revocation may have overtaken this answer.
            if current and not current.is_revoked:
                current.code, current.grant = None, grant
                # Early, so that most of a grant is left if the issuer then goes down.
                renewal = int(time.time()) + charter.definition.grant_hours * HOUR // 4
                self._rows.update(
                    connection, row_id, current, due=_soon() if current.is_leaving else renewal
                )

    def _ask_to_relabel(self, row_id: str, holding: Holding, deadline: float | None) -> None:
        try:
            self._exchange.call(
                holding.charter.provider, "relabel", _held(holding), Nothing, deadline
            )
        except Refusal as refusal:
            # An older issuer does not know this kind. The next renewal asks again.
            refusal.log()
            return
        with self._database.writing() as connection:
            if current := self._rows.get(connection, row_id):
                current.needs_relabelling = False
                self._rows.update(connection, row_id, current)

    def _revoke(self, sender: str, held: Held) -> Nothing:
        row_id = self._id(held.community, held.holder)
        holding = self._get(row_id)
        if holding and holding.charter.provider != sender:
            raise Denied("only the issuer's provider can revoke a token")
        self._end(row_id)
        return Nothing()

    def _end(self, row_id: str) -> None:
        with self._database.writing() as connection:
            holding = self._rows.get(connection, row_id)
            if holding and holding.code and not holding.is_leaving:
                # A claim that failed needs no entry: after a restore it would fail again.
                self._rows.delete(connection, row_id)
            elif holding and (holding.is_leaving or not holding.is_revoked):
                self._finish(connection, row_id, "revoked")

    def _finish(
        self, connection: Connection, row_id: str, how: Literal["left", "passed on", "revoked"]
    ) -> None:
        entry = {"row": row_id, "how": how}
        self._carry_out(connection, entry)
        self._journal.note(connection, _END, entry)

    def _carry_out(self, connection: Connection, entry: dict[str, Any]) -> None:
        row_id, how = entry["row"], entry["how"]
        holding = self._rows.get(connection, row_id)
        if holding is None:
            return
        if how == "revoked" and (holding.is_leaving or holding.code):
            self._rows.delete(connection, row_id)
        elif how == "revoked":
            # The row stays, to tell its holder why the token is gone.
            holding.is_revoked, holding.grant = True, None
            self._rows.update(connection, row_id, holding, due=NEVER)
        elif how == "left":
            holding.left_at = holding.left_at or int(time.time())
            self._rows.update(connection, row_id, holding, owner=None, slot=None, due=_soon())
        elif not holding.is_leaving:
            self._pass_on(connection, row_id, holding)

    def _pass_on(self, connection: Connection, row_id: str, holding: Holding) -> None:
        slot = self._slot(OPERATOR, holding.charter.value)
        own = self._rows.where(connection, holdings.c.slot == slot)
        own.pop(row_id, None)
        if not _may_bind(holding) or any(map(_may_bind, own.values())):
            self._finish(connection, row_id, "left")
            return
        for lesser in own:
            self._finish(connection, lesser, "left")
        holding.needs_relabelling = True
        columns = {"owner": self._owner(OPERATOR), "slot": slot, "due": _soon()}
        self._rows.update(connection, row_id, holding, **columns)

    def _get(self, row_id: str) -> Holding | None:
        # Not `look_up`: a call to the issuer may follow, which nothing read ahead may outlast.
        with self._database.reading() as connection:
            return self._rows.get(connection, row_id)

    def _in_slot(self, account: str | None, community: str) -> tuple[str, Holding] | None:
        if account is None:
            return None
        for row_id, sealed in self._database.look_up(_IN_SLOT, slot=self._slot(account, community)):
            return row_id, self._rows.open(row_id, sealed)
        return None

    def _id(self, community: str, holder: str) -> str:
        return self._rows.mark("key", community, holder)

    def _owner(self, account: str) -> str:
        return self._rows.mark("owner", account)

    def _slot(self, account: str, community: str) -> str:
        return self._rows.mark("slot", account, community)


def _may_bind(holding: Holding) -> bool:
    return bool(holding.grant and holding.grant.may_bind)


def _held(holding: Holding) -> Held:
    return Held(community=holding.charter.value, holder=holding.key().public)


def _soon() -> int:
    """Late enough not to race the request that is trying just now."""
    return int(time.time()) + 30
