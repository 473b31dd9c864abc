"""Remembers which upstream IDs are one person's, so that any of them leads to the others.

This is what lets a person keep their hashedIDs when their IdP drops the ID that those came from.

Rules:
- Each ID has a row that holds them all, and is found and opened only with that ID and the
  derivation key. So the table names no one, and does not show which rows belong together.
- The first ID of a person stays first, and its hashedID stands.
- A person has one ID of each kind: a second value of a kind may be someone else's, and is never
  linked.
- An ID that has come with two different first IDs is *contested*. It leads nowhere from then on,
  until the IdP's own list settles it.

    login with A and B  ->  row(A) = row(B) = [A, B]
    login with B and C  ->  row(A) = row(B) = row(C) = [A, B, C]
    login with X and B  ->  X is of A's kind, so another person: row(B) is contested
"""

import hmac
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from sqlalchemy import Connection

from satosa_plugins.crypto.fields import framed, to_base32
from satosa_plugins.crypto.secret import Box, Secret
from satosa_plugins.errors import Unavailable
from satosa_plugins.plain_data import as_tuple
from satosa_plugins.pseudonyms.upstream import UpstreamID
from satosa_plugins.saml.assertions import NameID
from satosa_plugins.storage.drafts import Draft, Lookup

_PADDING_STEP = 1024
_FIND = Lookup("SELECT sealed FROM linked_ids WHERE id = :key", is_watched=True)
_PUT = """
    INSERT INTO linked_ids (id, sealed) VALUES (:key, :sealed)
    ON CONFLICT (id) DO UPDATE SET sealed = excluded.sealed
"""


@dataclass(frozen=True)
class Linked:
    """One person's IDs, the first one first.

    `ids` is empty for a contested ID. `latest` is what the IdP last sent, linked or not.
    """

    ids: tuple[UpstreamID, ...]
    latest: tuple[UpstreamID, ...] = ()
    # Whether the IdP's own list has vouched for it.
    is_listed: bool = False

    def has(self, upstream: UpstreamID) -> bool:
        return any(each.canonical == upstream.canonical for each in self.ids)

    def has_kind_of(self, upstream: UpstreamID) -> bool:
        return any(each.kind == upstream.kind for each in self.ids)


CONTESTED = Linked(())


class Links:
    """Reads and writes the rows. IDs are given under their IdP's first name."""

    def __init__(self, secret: Secret) -> None:
        self._key = secret.derive("linked IDs")

    def expect(self, draft: Draft, ids: Iterable[UpstreamID]) -> None:
        """Announces that these IDs' rows will be read."""
        for each in ids if draft.is_remote else ():
            draft.expect(_FIND, key=self._row(each)[0])

    def of(self, source: Draft | Connection, upstream: UpstreamID) -> Linked | None:
        row_id, key = self._row(upstream)
        rows = _FIND.rows(source, key=row_id)
        if not rows:
            return None
        try:
            *groups, is_listed = json.loads(_box(key).open(rows[0][0], row_id))
        except ValueError:
            raise Unavailable("a row of linked_ids is damaged") from None
        ids, latest = (
            tuple(UpstreamID(upstream.issuer, kind, NameID(*fields)) for kind, fields in group)
            for group in groups
        )
        return Linked(ids, latest, is_listed)

    def first_of(self, source: Draft | Connection, ids: Iterable[UpstreamID]) -> Linked | None:
        """What the first of `ids` that is known, and not contested, leads to."""
        found = (self.of(source, each) for each in ids)
        return next((each for each in found if each and each.ids), None)

    def seen_together(self, draft: Draft, known: Linked, sent: Sequence[UpstreamID]) -> Linked:
        """Adds what a login has brought to what is known of its person."""
        for each in sent:
            if known.has(each):
                continue
            other = self.of(draft, each)
            if other and other.ids and not other.is_listed:
                self._put(draft, each, CONTESTED)
            elif other is None and not known.has_kind_of(each):
                known = replace(known, ids=(*known.ids, each))
        known = replace(known, latest=tuple(sent))
        self._store(draft, known)
        return known

    def listed(self, draft: Draft, old: UpstreamID, new: UpstreamID) -> str | None:
        """Links a pair from the IdP's list. Returns why not, if it cannot."""
        known = self.first_of(draft, [old]) or Linked((old,))
        other = self.first_of(draft, [new])
        if other and not other.has(old) and other.has_kind_of(old):
            return "its new ID is linked to another old one"
        if other and not other.has(old) and other.is_listed:
            return "its new ID is listed for another person"
        if not known.has(new) and known.has_kind_of(new):
            return "its old ID is linked to another new one"
        later = [each for each in (other.ids if other else (new,)) if not known.has_kind_of(each)]
        latest = (other or known).latest or (new,)
        known = Linked((*known.ids, *later), latest, is_listed=True)
        for each in (old, new):
            self._put(draft, each, known)
        self._store(draft, known)
        return None

    def _store(self, draft: Draft, known: Linked) -> None:
        for each in known.ids:
            if self.of(draft, each) not in (known, CONTESTED):
                self._put(draft, each, known)

    def _put(self, draft: Draft, upstream: UpstreamID, known: Linked) -> None:
        row_id, key = self._row(upstream)
        groups = [[(e.kind, as_tuple(e.name_id)) for e in ids] for ids in (known.ids, known.latest)]
        plaintext = json.dumps([*groups, known.is_listed], ensure_ascii=False).encode()
        sealed = _box(key).seal(plaintext + b" " * (-len(plaintext) % _PADDING_STEP), row_id)
        draft.write(_PUT, key=row_id, sealed=sealed)
        draft.assume(_FIND, [(sealed,)], key=row_id)

    def _row(self, upstream: UpstreamID) -> tuple[str, bytes]:
        """The name of its row, and the key that opens it."""
        fields = framed("linked ID", upstream.issuer, upstream.canonical)
        digest = hmac.digest(self._key, fields, "sha512")
        return to_base32(digest[:20]), digest[32:]


def _box(key: bytes) -> Box:
    return Box(Secret(key), "a person's IDs")
