"""The issuer's half: its stock of tokens, its invitations and its members' labels.

Every move of a token is one transaction, and costs the same however many members there are.
The journal has whatever ends a member, an invitation or a community, so no restore revives one.
"""

import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from typing import Any

from sqlalchemy import Connection

from satosa_plugins.clock import HOUR
from satosa_plugins.communities import tables
from satosa_plugins.communities.exchange import Exchange, new_nonce
from satosa_plugins.communities.owners import OPERATOR as OPERATOR
from satosa_plugins.communities.owners import Owners
from satosa_plugins.communities.roster import Community, Invitation, Member, Roster
from satosa_plugins.communities.rounds import Rounds
from satosa_plugins.communities.settings import CommunitySettings
from satosa_plugins.communities.tables import NEVER
from satosa_plugins.communities.tokens import (
    Charter,
    Definition,
    Grant,
    Terms,
    name_in,
)
from satosa_plugins.communities.transfers import Claim, Held, Invited
from satosa_plugins.crypto.secret import Secret
from satosa_plugins.errors import BadMessage, Conflict, Denied, NotFound, OverQuota, Refusal
from satosa_plugins.persons.rows import Rows
from satosa_plugins.site.site import Site
from satosa_plugins.storage.due import due_rows
from satosa_plugins.web.messages import Nothing

RETRY_SECONDS = 300
_PROVIDERS_AT_ONCE = 16

_REMOVAL, _CLOSING = "removal from a community", "closing of a community"
_SPENDING = "end of an invitation"

REVOKED = "the token has been revoked"
_NO_INVITATION = "the invitation has been used, has expired or was withdrawn"


class Issuer:
    def __init__(
        self,
        site: Site,
        secret: Secret,
        exchange: Exchange,
        settings: CommunitySettings,
        owners: Owners,
    ) -> None:
        self._database, self._exchange, self._settings = site.database, exchange, settings
        self._journal, self._owners = site.journal, owners
        self._managed, self._id = owners.managed, owners.row_of
        self._communities = Rows(secret, tables.communities, Community)
        self._invitations = Rows(secret, tables.invitations, Invitation)
        self._members = Rows(secret, tables.members, Member)
        exchange.handle("preview", Invited, lambda _, invited: self.preview(invited.code))
        exchange.handle("claim", Claim, self._claim)
        exchange.handle("renew", Held, self._renew)
        exchange.handle("return", Held, self._take_back)
        exchange.handle("relabel", Held, self._relabel)
        self._journal.handle(_REMOVAL, secret, self._remove_again)
        self._journal.handle(_SPENDING, secret, self._remove_again)
        self._journal.handle(_CLOSING, secret, lambda c, entry: self._close(c, entry["row"]))

    def create(self, owner: str, definition: Definition) -> Charter:
        settings, secret = self._settings, Secret.generate()
        if definition.size > settings.max_size:
            raise BadMessage(f"size: a community here has at most {settings.max_size} members")
        community = Community(charter=None, secret=secret.to_base64(), stock=definition.size)
        community.charter = charter = Charter(
            definition=definition, provider=settings.entity_id, key=community.key().public
        )
        row_id, mark = self._id(definition.name), self._communities.mark("owner", owner)
        with self._database.writing() as connection:
            most = settings.communities_per_person
            if owner != OPERATOR and not self._owners.has_room(connection, owner, most):
                raise OverQuota("you may not create any more communities here")
            if self._communities.get(connection, row_id):
                raise Conflict("this name, or one that looks like it, is taken")
            self._communities.add(connection, row_id, community, owner=mark)
        return charter

    def may_create(self, owner: str) -> bool:
        with self._database.reading() as connection:
            return self._owners.has_room(connection, owner, self._settings.communities_per_person)

    def owned_by(self, owner: str) -> list[Charter]:
        """The operator may manage them all."""
        return self._owners.charters(owner)

    def roster(self, owner: str, name: str) -> Roster:
        with self._database.snapshot() as connection:
            row_id, community, charter = self._managed(connection, owner, name)
            invited = self._invitations.where(connection, tables.invitations.c.community == row_id)
            members = self._members.where(connection, tables.members.c.community == row_id)
            co_owners = self._owners.co_owners(connection, community)
            has_creator = self._owners.has_creator(connection, row_id, community)
        return Roster(charter, community.stock, invited, members, co_owners, has_creator)

    def invite(self, owner: str, name: str, label: str, may_bind: bool) -> str:
        """The code, of which only a MAC is kept."""
        code, expires = new_nonce(), int(time.time()) + self._settings.invitation_days * 24 * HOUR
        with self._database.writing() as connection:
            row_id, community, charter = self._managed(connection, owner, name)
            if community.stock < 1:
                raise Conflict("every token of this community is held or promised")
            self._restock(connection, name, -1)
            may_bind = may_bind or charter.definition.members_may_bind
            invitation = Invitation(
                community=charter.value, label=label, may_bind=may_bind, expires=expires
            )
            handle = self._invitations.mark(code)
            self._invitations.add(connection, handle, invitation, community=row_id, due=expires)
        return code

    def remove(self, owner: str, name: str, handle: str) -> bool:
        """An invitation or a member. False if the member's provider could not be told yet."""
        with self._database.writing() as connection:
            value = self._managed(connection, owner, name)[2].value
            found = self._invitations.get(connection, handle) or self._members.get(
                connection, handle
            )
            if found is None or found.community != value:
                raise NotFound("there is no such member or invitation")
            self._withdraw(connection, handle, found)
            kind = _REMOVAL if isinstance(found, Member) else _SPENDING
            self._journal.note(connection, kind, {"row": handle})
        return not isinstance(found, Member) or self._tell(handle, found)

    def close(self, owner: str, name: str) -> bool:
        """False if some member's provider could not be told yet."""
        with self._database.writing() as connection:
            row_id = self._managed(connection, owner, name)[0]
            self._close(connection, row_id, is_restored=False)
            self._journal.note(connection, _CLOSING, {"row": row_id})
            members = self._members.where(connection, tables.members.c.community == row_id)
        return self._tell_all(members)

    def preview(self, code: str) -> Charter:
        with self._database.reading() as connection:
            return self._invited(connection, code)[1]

    def require_current(self, charter: Charter, holder: str) -> None:
        """For a community of ours, a removal counts at once."""
        if charter.provider == self._exchange.entity_id:
            row_id = self._members.mark(charter.value, holder)
            member = self._members.look_up(self._database, row_id)
            if member is None or member.is_removed:
                raise Denied(REVOKED)

    def upkeep(self) -> None:
        for row in due_rows(self._database, tables.invitations, RETRY_SECONDS):
            with self._database.writing() as connection:
                invitation = self._invitations.get(connection, row.id)
                if invitation and invitation.expires <= time.time():
                    self._withdraw(connection, row.id, invitation)
        rounds = Rounds()
        for row in due_rows(self._database, tables.members, RETRY_SECONDS):
            with self._database.writing() as connection:
                member = self._members.get(connection, row.id)
                if member is None or not member.is_removed:
                    continue
                if member.expires + self._exchange.clock_skew < time.time():
                    self._release(connection, row.id, member)
                    continue
            if not member.is_given_up:
                rounds.attempt(member.provider, partial(self._tell, row.id, member))

    def _claim(self, sender: str, claim: Claim) -> Grant:
        handle = self._members.mark(claim.community, claim.holder)
        with self._database.writing() as connection:
            if self._members.get(connection, handle) is None:
                invitation, charter = self._invited(connection, claim.code)
                if charter.value != claim.community:
                    raise Denied(_NO_INVITATION)
                spent = self._invitations.mark(claim.code)
                self._invitations.delete(connection, spent)
                self._journal.note(connection, _SPENDING, {"row": spent})
                member = Member(**dict(invitation), holder=claim.holder, provider=sender)
                row_id = self._id(charter.definition.name)
                self._members.add(connection, handle, member, community=row_id, due=NEVER)
            return self._grant(connection, sender, claim)

    def _renew(self, sender: str, held: Held) -> Grant:
        handle = self._members.mark(held.community, held.holder)
        with self._database.writing(subject=handle) as connection:
            return self._grant(connection, sender, held)

    def _grant(self, connection: Connection, sender: str, held: Held) -> Grant:
        handle = self._members.mark(held.community, held.holder)
        member = self._members.get(connection, handle)
        community = self._communities.get(connection, self._id(name_in(held.community)))
        if not (member and community and community.charter) or member.is_removed:
            raise Denied(REVOKED)
        if member.provider != sender:
            raise Denied("the token is a copy: it was granted to another holder or provider")
        member.expires = int(time.time()) + community.charter.definition.grant_hours * HOUR
        self._members.update(connection, handle, member)
        terms = Terms(**{name: getattr(member, name) for name in Terms.model_fields})
        return Grant.of(terms, community.charter, community.key())

    def _take_back(self, sender: str, held: Held) -> Nothing:
        self._give_up(self._members.mark(held.community, held.holder), sender)
        return Nothing()

    def _relabel(self, sender: str, held: Held) -> Nothing:
        """Its holder has been erased, and their provider keeps the token for a bound service."""
        handle = self._members.mark(held.community, held.holder)
        with self._database.writing() as connection:
            member = self._members.get(connection, handle)
            if member and member.provider == sender and not member.is_removed:
                member.label = "(a service's provider)"
                self._members.update(connection, handle, member)
        return Nothing()

    def _remove_again(self, connection: Connection, entry: dict[str, Any]) -> None:
        handle = entry["row"]
        found = self._invitations.get(connection, handle) or self._members.get(connection, handle)
        if found:
            self._withdraw(connection, handle, found, is_restored=True)

    def _close(self, connection: Connection, row_id: str, *, is_restored: bool = True) -> None:
        for rows in (self._invitations, self._members):
            for handle, each in rows.where(connection, rows.table.c.community == row_id).items():
                self._withdraw(connection, handle, each, is_restored=is_restored)
        closed = Community(charter=None, secret="", stock=0)
        if self._communities.get(connection, row_id):
            self._communities.update(connection, row_id, closed)
        else:
            # It is younger than the backup, and its name must stay taken.
            self._communities.add(connection, row_id, closed)

    def _tell_all(self, members: dict[str, Member]) -> bool:
        """Each provider in a thread of its own, which goes on after the deadline."""
        by_provider = defaultdict[str, list[str]](list)
        for handle, member in members.items():
            if not member.is_given_up:
                by_provider[member.provider].append(handle)

        def tell(handles: list[str]) -> bool:
            return all(self._tell(handle, members[handle]) for handle in handles)

        threads = ThreadPoolExecutor(_PROVIDERS_AT_ONCE)
        telling = [threads.submit(tell, handles) for handles in by_provider.values()]
        threads.shutdown(wait=False)
        done, late = wait(telling, self._settings.timeout)
        return not late and all(not each.exception() and each.result() for each in done)

    def _tell(self, handle: str, member: Member) -> bool:
        held = Held(community=member.community, holder=member.holder)
        try:
            self._exchange.call(member.provider, "revoke", held, Nothing)
        except Refusal as refusal:
            refusal.log()
            return False
        self._give_up(handle, member.provider)
        return True

    def _give_up(self, handle: str, provider: str) -> None:
        """Another provider could keep the grant, so the token stays out until that expires."""
        with self._database.writing() as connection:
            member = self._members.get(connection, handle)
            if member is None or member.provider != provider:
                return
            if not member.is_removed:
                self._journal.note(connection, _REMOVAL, {"row": handle})
            if provider == self._exchange.entity_id:
                self._release(connection, handle, member)
                return
            member.is_removed, member.is_given_up, member.label = True, True, ""
            due = member.expires + self._exchange.clock_skew + 1
            self._members.update(connection, handle, member, due=due)

    def _release(self, connection: Connection, handle: str, member: Member) -> None:
        self._members.delete(connection, handle)
        self._restock(connection, name_in(member.community), 1)

    def _withdraw(
        self, connection: Connection, handle: str, found: Invitation, *, is_restored: bool = False
    ) -> None:
        if isinstance(found, Member):
            if is_restored and not found.is_removed:
                # Its grant may have been renewed since the backup.
                community = self._communities.get(connection, self._id(name_in(found.community)))
                if community and community.charter:
                    hours = community.charter.definition.grant_hours
                    found.expires = int(time.time()) + hours * HOUR
            found.is_removed, found.label = True, ""
            self._members.update(connection, handle, found, due=int(time.time()))
        else:
            self._invitations.delete(connection, handle)
            self._restock(connection, name_in(found.community), 1)

    def _restock(self, connection: Connection, name: str, change: int) -> None:
        if community := self._communities.get(connection, self._id(name)):
            community.stock += change
            self._communities.update(connection, self._id(name), community)

    def _invited(self, connection: Connection, code: str) -> tuple[Invitation, Charter]:
        invitation = self._invitations.get(connection, self._invitations.mark(code))
        if invitation is None or invitation.expires <= time.time():
            raise Denied(_NO_INVITATION)
        return invitation, self._managed(connection, OPERATOR, name_in(invitation.community))[2]
