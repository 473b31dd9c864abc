"""What an optional subject implements in order to have a say in what a service gets.

For each login or query, the core has made the hashedID and applied the release policy. It then
calls every subject's `admit`, and after that every subject's `offer`, so no one is asked a question
and then turned away. After an answer it calls `take_answer`, `admit` and `offer` again.

Rules:
- A subject adds attributes or refuses. It cannot change the hashedID, or what the policy released.
- It is loaded only if pseudonyms.yaml has its setting. See `catalogue`.
- Each method does nothing by default.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from satosa_plugins.errors import Denied, Fault
from satosa_plugins.pseudonyms.people import People, Person
from satosa_plugins.pseudonyms.settings import PseudonymSettings
from satosa_plugins.saml.peers import Peer
from satosa_plugins.site.site import Site
from satosa_plugins.storage.drafts import Draft
from satosa_plugins.web.reply import Reply
from satosa_plugins.web.visit import Visit

Attributes = dict[str, list[str]]
OccasionKind = Literal["login", "passive login", "query"]


@dataclass(frozen=True)
class Occasion:
    """A service is about to be told about a person."""

    person: Person
    sp: Peer
    kind: OccasionKind
    # The isMemberOf value that a visitor from another site has proved to the backend.
    proved: str | None = None

    @property
    def can_ask(self) -> bool:
        return self.kind == "login"


class ExplainedRefusal(Denied):
    """A refusal with a page of its own, which is shown if the person can be asked."""

    def page(self, language: str) -> Reply:
        raise NotImplementedError


@dataclass(frozen=True)
class Form:
    """A question's page posts `flow`, `notes` and action=continue to `url`."""

    url: str
    flow: str
    notes: str
    language: str
    is_repeated: bool


@dataclass(frozen=True)
class Question:
    """Holds the login up with a page. `fields` are its inputs, under names that no other has."""

    fields: list[str]
    page: Callable[[Form], Reply]


class Addition:
    def __init__(self, path: Path, people: People, site: Site) -> None:
        """`path` is the subject's own settings file."""
        self.people, self.site = people, site

    def expect(self, draft: Draft, occasion: Occasion) -> None:
        """Announces what `admit` and `offer` are likely to read. It only saves round trips."""

    def admit(self, occasion: Occasion) -> Attributes:
        """Raises Denied, or gives the attributes that need no question."""
        return {}

    def offer(self, occasion: Occasion) -> Attributes | Question:
        """A question only if `occasion.can_ask`."""
        return {}

    def take_answer(self, occasion: Occasion, fields: Sequence[str], visit: Visit) -> None:
        """`fields` are those of the question that was shown, which may be another subject's."""

    def erase(self, account: str) -> None:
        """Calls no one. It is repeated after a restore."""

    @classmethod
    def faults(
        cls, path: Path, policy: PseudonymSettings, policy_path: Path, site: Site
    ) -> Iterable[Fault]:
        """For `check`. Writes nothing."""
        return []

    def account_of(self, person: Person) -> str | None:
        """None also if their IDs may be someone else's: they then get nothing of that account."""
        try:
            return self.people.account_of(person)
        except Denied as refusal:
            refusal.log()
            return None
