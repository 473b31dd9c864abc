"""Calls a site's optional subjects on behalf of the core: the same rules for logins and queries."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import cast

from satosa_plugins.additions.catalogue import ADDITIONS
from satosa_plugins.additions.interface import Addition, Attributes, Occasion, Question
from satosa_plugins.errors import Denied, Fault
from satosa_plugins.pseudonyms.converter import Converter
from satosa_plugins.pseudonyms.people import People, Person
from satosa_plugins.pseudonyms.review import review
from satosa_plugins.pseudonyms.settings import PseudonymSettings
from satosa_plugins.pseudonyms.upstream import UpstreamID
from satosa_plugins.saml.attribute_names import IS_MEMBER_OF
from satosa_plugins.saml.peers import Peer
from satosa_plugins.site.site import Site, load_secret
from satosa_plugins.storage.drafts import Draft
from satosa_plugins.web.visit import Visit

_ERASURE = "erasure of a person's own data"


class Additions:
    def __init__(self, converter: Converter, site: Site) -> None:
        policy, self._site = converter.settings, site
        self.people = People(converter)
        self.subjects = [kind(path, self.people, site) for kind, path in _turned_on(policy)]
        if self.subjects:
            secret = load_secret(policy.derivation_key)
            site.journal.handle_repeatable(_ERASURE, secret, self._erase_account)

    def reading_ahead(self, occasion: Occasion) -> AbstractContextManager[None]:
        """Around `admit` and `offer`, so that all subjects share one round trip."""

        def expect(draft: Draft) -> None:
            for subject in self.subjects:
                # Whether to refuse is for `admit` and `offer` to say.
                with suppress(Denied):
                    subject.expect(draft, occasion)

        return self._site.database.reading_ahead(expect)

    def admit(self, occasion: Occasion) -> Attributes:
        attributes: Attributes = {}
        for subject in self.subjects:
            attributes = merged(attributes, subject.admit(occasion))
        # The subject that let the visitor come may have been turned off since.
        if occasion.proved and occasion.proved not in attributes.get(IS_MEMBER_OF, ()):
            raise Denied("the service is no longer bound to this community")
        return attributes

    def offer(self, occasion: Occasion) -> Attributes | Question:
        """The first question, if any subject has one."""
        attributes: Attributes = {}
        for subject in self.subjects:
            offered = subject.offer(occasion)
            if isinstance(offered, Question):
                if not occasion.can_ask:
                    raise Denied("the service needs an answer from the user, who cannot be asked")
                return offered
            attributes = merged(attributes, offered)
        return attributes

    def take_answer(self, occasion: Occasion, fields: Sequence[str], visit: Visit) -> None:
        for subject in self.subjects:
            subject.take_answer(occasion, fields, visit)

    def for_a_query(self, ids: list[UpstreamID], sp: Peer) -> Attributes:
        occasion = Occasion(Person(ids), sp, "query")
        with self.reading_ahead(occasion):
            admitted, offered = self.admit(occasion), self.offer(occasion)
        return merged(admitted, cast(Attributes, offered))

    def erase(self, person: Person) -> None:
        if self.subjects and (account := self.people.account_of(person)):
            with self._site.database.writing() as connection:
                self._site.journal.note(connection, _ERASURE, {"account": account})
            self._erase_account({"account": account})

    def _erase_account(self, step: dict[str, str]) -> None:
        for subject in self.subjects:
            subject.erase(step["account"])
        self.people.close_account(step["account"])


def merged(first: Attributes, second: Attributes) -> Attributes:
    return {name: [*first.get(name, ()), *second.get(name, ())] for name in first | second}


def review_release(path: Path, site: Site) -> Iterator[Fault]:
    """For `check`: pseudonyms.yaml and the files that it names."""
    policy = PseudonymSettings.load(path)
    yield from review(path, site)
    for kind, own_path in _turned_on(policy):
        yield from kind.faults(own_path, policy, path, site)


def _turned_on(policy: PseudonymSettings) -> Iterator[tuple[type[Addition], Path]]:
    for setting, class_path in ADDITIONS.items():
        if path := getattr(policy, setting):
            yield resolve_name(class_path), path
