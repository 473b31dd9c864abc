"""Recognises a person in both modes, by a hashedID that no service gets."""

from dataclasses import dataclass
from typing import Any, Self

from satosa_plugins.errors import Denied
from satosa_plugins.plain_data import as_nested_tuple
from satosa_plugins.pseudonyms.converter import Converter
from satosa_plugins.pseudonyms.upstream import UpstreamID
from satosa_plugins.saml.assertions import NameID
from satosa_plugins.saml.names import OWN_URN
from satosa_plugins.saml.peers import Peer
from satosa_plugins.storage.drafts import Draft

_ACCOUNTS = Peer(f"{OWN_URN}account", "SP")


@dataclass(frozen=True)
class Person:
    """`ids` is empty for someone whose IdP sent nothing durable."""

    ids: list[UpstreamID]

    def for_a_cookie(self) -> list[Any]:
        return [as_nested_tuple(each) for each in self.ids]

    @classmethod
    def from_a_cookie(cls, content: list[Any]) -> Self:
        return cls([UpstreamID(issuer, kind, NameID(*fields)) for issuer, kind, fields in content])


@dataclass(frozen=True)
class People:
    converter: Converter

    def account_of(self, person: Person) -> str | None:
        """None if they have stored nothing here."""
        return self.converter.existing(person.ids, _ACCOUNTS) if person.ids else None

    def expect_account(self, draft: Draft, person: Person) -> str | None:
        """Announces what `account_of` will read, and guesses its answer."""
        return self.converter.expect_existing(draft, person.ids, _ACCOUNTS) if person.ids else None

    def known_at(self, person: Person, sp: str) -> str | None:
        """Their hashedID at a service, if they have logged in there."""
        try:
            return self.converter.existing(person.ids, Peer(sp, "SP"))
        except Denied:
            return None

    def open_account(self, person: Person) -> str:
        return self.converter.targeted(person.ids, _ACCOUNTS)

    def close_account(self, account: str) -> None:
        self.converter.forget(account)
