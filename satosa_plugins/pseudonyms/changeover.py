"""Lets people keep their hashedIDs when their IdP changes its kind of identifier.

Those who log in while the IdP sends both kinds are linked by that login. For the others, the IdP
gives a list of old and new IDs, and this links each pair.

Rules:
- Nothing is written unless the whole list is sound. Taking a list again does no harm.
- The old ID stays the person's first, so its hashedIDs stand, even if the new one has had others.
- A pair that contradicts an earlier link is reported, and not linked.
- The old kind is retired only after every pair is linked. From then on an unlisted ID is a new
  person, so in the other order someone on the list could be counted twice.

    logins with A          the hashedID of A
    the IdP sends only B   where no one may count twice, B is refused
    `link` has (A, B)      B gets the hashedID of A
    `complete`             C, whom the list does not have, is a new person
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

from sqlalchemy import select

from satosa_plugins.errors import Conflict, Denied
from satosa_plugins.plain_data import changed
from satosa_plugins.pseudonyms.converter import Converter
from satosa_plugins.pseudonyms.table_store import TableStore, has_row
from satosa_plugins.pseudonyms.tables import reversals
from satosa_plugins.pseudonyms.upstream import (
    NAME_ID_KINDS,
    Kind,
    UpstreamID,
    UpstreamLogin,
    attribute_of,
)
from satosa_plugins.saml.assertions import NameID
from satosa_plugins.saml.peers import Peer
from satosa_plugins.storage.drafts import Draft

MAX_PAIRS = 1_000_000

_PAIRS_AT_ONCE = 100
_MAX_LOOKUPS = 500_000

# A line of the list, and what is wrong with it.
Flaw = tuple[int, str]


@dataclass(frozen=True)
class Changeover:
    """One IdP's change from the kind `old` to the kind `new`."""

    converter: Converter
    idp: Peer
    old: Kind
    new: Kind

    def link(self, rows: Sequence[tuple[int, str, str]]) -> list[Flaw]:
        """Links the list's pairs. Each of `rows` has its line, the old ID and the new one."""
        self._require_a_change()
        pairs, flaws = self._pairs(rows)
        if flaws:
            return flaws
        self._require_someone_known([old for old, _ in pairs.values()])
        recognition, lines = self.converter.recognition, list(pairs)
        # The table's rows must not stand in the order of the IdP's list.
        lines.sort(key=lambda line: self.converter.derivation.targeted(pairs[line][0], "order"))
        for start in range(0, len(lines), _PAIRS_AT_ONCE):
            batch = {line: pairs[line] for line in lines[start : start + _PAIRS_AT_ONCE]}
            flaws += recognition.database.decide(partial(self._link_batch, batch))
        return sorted(flaws)

    def _link_batch(
        self, pairs: dict[int, tuple[UpstreamID, UpstreamID]], draft: Draft
    ) -> list[Flaw]:
        links = self.converter.recognition.links
        links.expect(draft, (each for pair in pairs.values() for each in pair))
        objections = {line: links.listed(draft, *pair) for line, pair in pairs.items()}
        return [(line, objection) for line, objection in objections.items() if objection]

    def complete(self) -> None:
        """From now on, someone whom the list does not have is a new person."""
        recognition = self.converter.recognition
        with recognition.database.writing() as connection:
            recognition.retire(connection, self._issuer, self.old)
        self.converter.history.note(self._issuer, [self.new])

    @property
    def _issuer(self) -> str:
        return self.converter.settings.first_name_of(self.idp.entity_id)

    def _require_a_change(self) -> None:
        history = self.converter.history.read(self._issuer)
        if self.old == self.new:
            raise Conflict("the old and the new kind are the same")
        if self.new not in self.converter.settings.kinds_for(self.idp.entity_id):
            raise Conflict(f"{self.new} is not among this IdP's upstream_ids; add it first")
        if self.old not in history and not {"sealed", "sealed-scoped"}.intersection(history):
            known = ", ".join(history) or "nothing yet"
            raise Conflict(f"this IdP's users are not known here by {self.old}, but by {known}")

    def _pairs(
        self, rows: Sequence[tuple[int, str, str]]
    ) -> tuple[dict[int, tuple[UpstreamID, UpstreamID]], list[Flaw]]:
        pairs, flaws, partners = {}, [], dict[tuple[Kind, bytes], tuple[int, bytes]]()
        for line, *values in rows:
            try:
                old, new = map(self._checked, (self.old, self.new), values)
            except Denied as refusal:
                flaws.append((line, refusal.cause))
                continue
            for own, other in ((old, new), (new, old)):
                first = partners.setdefault((own.kind, own.canonical), (line, other.canonical))
                if first[1] != other.canonical:
                    flaws.append((line, f"line {first[0]} pairs its {own.kind} with another ID"))
            pairs[line] = old, new
        return pairs, flaws

    def _checked(self, kind: Kind, value: str) -> UpstreamID:
        """By the rules of a login."""
        name = attribute_of(kind)
        subject = None if name else NameID(value, NAME_ID_KINDS[kind])
        login = UpstreamLogin(self.idp, subject, {name: [value]} if name else {})
        return changed(login.durable_ids([kind])[0], issuer=self._issuer)

    def _require_someone_known(self, old_ids: Sequence[UpstreamID]) -> None:
        """A list with its columns swapped, or of IDs for another SP, would link no one."""
        if not isinstance(self.converter.store, TableStore):
            return
        derivation = self.converter.derivation
        with self.converter.recognition.database.reading() as connection:
            lasting = select(reversals.c.audience).where(reversals.c.kinds != "").distinct()
            audiences = connection.scalars(lasting).all()
            macs = (derivation.targeted(each, one) for each in old_ids for one in audiences)
            if audiences and not any(has_row(connection, m) for m in islice(macs, _MAX_LOOKUPS)):
                raise Conflict(
                    "none of the list's old IDs is known here: check its headings,"
                    " and that it has the IDs which the IdP gives to this site"
                )
