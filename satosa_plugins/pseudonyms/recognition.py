"""Recognises a person whatever kind of identifier their IdP sends today. Every subject asks here.

It turns the IDs of one login into all the IDs that are known to be that person's. A store then
gives the hashedID that any of them has had.

Rules:
- IDs that arrive in one login are linked before anything can refuse it, so also for someone who
  is blocked. The IdP's list of old and new IDs links those who did not come in time.
- A person is treated as if the IdP had sent all of their linked IDs.
- Each IdP is *held* to the kind that it sent first. Someone who has no ID of that kind, sent or
  linked, may be a known person under a new name. A caller that must not count anyone twice
  refuses them, until the IdP's list is complete and the operator has retired the kind.
- A sealed ID does not say its kind, so only the IdP's list changes whom it stands for.

    day 1   A       the person is A, and the IdP is held to A's kind
    day 2   A, B    linked
    day 3   B       still A: the same hashedIDs, blocks, links, memberships and token

Someone who missed day 2 comes with B alone, and `lacks` the held kind.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from sqlalchemy import Connection

from satosa_plugins.errors import Denied
from satosa_plugins.plain_data import PlainData
from satosa_plugins.pseudonyms.continuity import KindHistory, in_order_of
from satosa_plugins.pseudonyms.links import Linked, Links
from satosa_plugins.pseudonyms.tables import retired_kinds
from satosa_plugins.pseudonyms.upstream import UNNAMED_KINDS, Kind, UpstreamID, named_kinds
from satosa_plugins.storage.database import Database
from satosa_plugins.storage.drafts import Draft, Lookup

_RETIRED = Lookup("SELECT kind FROM retired_kinds WHERE issuer = :issuer")


class Recognised(PlainData, frozen=True):
    """A person, as all of their upstream IDs."""

    # Those that were sent, best first, and then those that are only linked.
    ids: list[UpstreamID]
    # The same, in the order that decides if they have had different hashedIDs.
    by_age: list[UpstreamID]
    # All that a block on this person may be under.
    blockable: list[UpstreamID]
    # Set if they lack the kind that the IdP is held to.
    lacks: Kind | None = None

    def require_held_kind(self, idp: str) -> None:
        if self.lacks:
            cause = f"the IdP sent no {self.lacks}, by which its users are known here"
            note = "if it has changed its kind of identifier, see `satosa-ap identifiers`"
            raise Denied(cause, "InvalidNameIDPolicy", peer=idp, note=note)


@dataclass(frozen=True)
class Recognition:
    """Finds the person behind a login's IDs, which are given under their IdP's first name."""

    database: Database
    links: Links
    history: KindHistory

    def expect(
        self, draft: Draft, sent: Sequence[UpstreamID], allowed: Collection[Kind] | None
    ) -> None:
        """Announces what `of` will read."""
        self.history.expect(draft, sent)
        if not _needs_no_links(sent, self.history.of(sent[0].issuer), allowed):
            draft.expect(_RETIRED, issuer=sent[0].issuer)
            self.links.expect(draft, sent)

    def of(
        self,
        sent: Sequence[UpstreamID],
        allowed: Collection[Kind] | None,
        *,
        learn: bool = True,
        on_linked: Callable[[Sequence[UpstreamID]], object] = lambda _ids: None,
    ) -> Recognised:
        """An IdP is not held to a kind outside `allowed`. Without `learn`, nothing is written.

        `on_linked` hears of linked IDs before the next read, so that it can announce its own.
        """
        history = self.history.of(sent[0].issuer)
        # Nearly every login: one ID, of the kind that its IdP has always sent.
        is_usual = len(sent) == 1 and [sent[0].kind] == history[:1]
        if is_usual and allowed is not None and sent[0].kind not in UNNAMED_KINDS:
            return Recognised([*sent], [*sent], [*sent])
        history = self.history.covering(sent, learn=learn)
        ids, by_age = list(sent), in_order_of(history, sent)
        if _needs_no_links(sent, history, allowed):
            return Recognised(ids, by_age, ids)

        def through_links(draft: Draft) -> Recognised:
            if not named_kinds(sent):
                return self._of_sealed(draft, ids, by_age)
            retired = self.retired(draft, sent[0].issuer)
            counted = (kind for kind in history if kind not in (*UNNAMED_KINDS, *retired))
            held = next((kind for kind in counted if allowed is None or kind in allowed), None)
            held_first = sorted(by_age, key=lambda each: each.kind != held)
            has_held = held in (None, held_first[0].kind)
            # An ID of the held kind speaks alone, since a lesser one may have been reassigned.
            known = self.links.first_of(draft, held_first[:1] if has_held else held_first)
            if known is None and not has_held:
                return Recognised(ids, held_first, ids, lacks=held)
            if learn and (known.latest != tuple(ids) if known else len(ids) > 1):
                if known:
                    self.links.expect(draft, known.ids)
                    on_linked(known.ids)
                first = known.ids[0] if known else held_first[0]
                known = self.links.first_of(draft, [first]) or known or Linked((first,))
                known = self.links.seen_together(draft, known, ids)
            return _joined(ids, held_first, known)

        return self.database.decide(through_links)

    def _of_sealed(
        self, draft: Draft, ids: list[UpstreamID], by_age: list[UpstreamID]
    ) -> Recognised:
        known = self.links.first_of(draft, ids)
        if known and known.is_listed:
            # It stands for the person's linked IDs, and has no kind of its own to add.
            return Recognised([*known.ids], [*known.ids], [*ids, *known.ids])
        return Recognised(ids, by_age, [*ids, *(known.ids if known else ())])

    def retire(self, connection: Connection, issuer: str, kind: Kind) -> None:
        if kind not in self.retired(connection, issuer):
            connection.execute(retired_kinds.insert(), {"issuer": issuer, "kind": kind})

    def retired(self, source: Draft | Connection, issuer: str) -> set[Kind]:
        return {kind for (kind,) in _RETIRED.rows(source, issuer=issuer)}


def _needs_no_links(
    sent: Sequence[UpstreamID], history: list[str], allowed: Collection[Kind] | None
) -> bool:
    """A transient ID has none, and an ID of the IdP's first kind that comes alone needs none."""
    if not named_kinds(sent):
        return sent[0].kind == "transient-name-id"
    return allowed is not None and [each.kind for each in sent] == history[:1]


def _joined(ids: list[UpstreamID], by_age: list[UpstreamID], known: Linked | None) -> Recognised:
    if known is None:
        return Recognised(ids, by_age, ids)
    # The first ID stays the person's. Of a later kind, the value that is sent today counts.
    ids, by_age = (
        [each for each in group if each.kind != known.ids[0].kind or known.has(each)]
        for group in (ids, by_age)
    )
    further = [each for each in known.ids if each.kind not in named_kinds(ids)]
    ages = {each.kind: position for position, each in enumerate(known.ids)}
    by_age = sorted([*by_age, *further], key=lambda each: ages.get(each.kind, len(ages)))
    return Recognised([*ids, *further], by_age, [*ids, *known.ids])
