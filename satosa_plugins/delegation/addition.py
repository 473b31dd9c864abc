"""Adds the delegated attributes that a person has approved, and asks for consent during a login."""

from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

from satosa_plugins.additions.interface import Addition, Attributes, Form, Occasion, Question
from satosa_plugins.delegation.delegation import Delegation
from satosa_plugins.delegation.offer import Offer
from satosa_plugins.delegation.review import review_delegation
from satosa_plugins.delegation.section import PAGES, AttributesSection
from satosa_plugins.errors import Denied, Fault
from satosa_plugins.persons.page import Section
from satosa_plugins.pseudonyms.people import People, Person
from satosa_plugins.pseudonyms.release import delegated_need
from satosa_plugins.pseudonyms.settings import PseudonymSettings
from satosa_plugins.saml.names import COMMUNITY
from satosa_plugins.site.site import Site
from satosa_plugins.storage.drafts import Draft
from satosa_plugins.web.reply import Reply
from satosa_plugins.web.visit import Visit


class DelegatedAttributes(Addition):
    def __init__(self, path: Path, people: People, site: Site) -> None:
        super().__init__(path, people, site)
        self._policy = people.converter.settings
        self._delegation = Delegation(path, self._policy, site)

    def expect(self, draft: Draft, occasion: Occasion) -> None:
        issuers = {item.source.issuer for item in self._delegation.items(occasion.sp, None)}
        if issuers and (account := self.people.expect_account(draft, occasion.person)):
            self._delegation.store.expect(draft, account, issuers)

    def offer(self, occasion: Occasion) -> Attributes | Question:
        sp, can_ask = occasion.sp, occasion.can_ask
        if not delegated_need(sp, self._policy):
            return {}
        offer = self._delegation.offer(self.account_of(occasion.person), sp, can_ask=can_ask)
        if can_ask and (offer.missing or offer.needs_a_decision):
            fields = [item.field_name for item in offer.available]
            return Question(fields, partial(self._consent_page, occasion, offer))
        if offer.missing:
            # The same for every reason, which is the user's own business.
            missing = ", ".join(offer.missing)
            cause = f"the service requires {missing}, which is not approved and verified"
            detail = "NoPassive" if occasion.kind == "passive login" else "RequestDenied"
            raise Denied(cause, detail, peer=sp.entity_id)
        return offer.attributes()

    def take_answer(self, occasion: Occasion, fields: Sequence[str], visit: Visit) -> None:
        if account := self.account_of(occasion.person):
            items = self._delegation.items(occasion.sp, None)
            shown = (item for item in items if item.field_name in fields)
            decisions = [(item, bool(visit.text(item.field_name))) for item in shown]
            self._delegation.decide(account, occasion.sp.entity_id, decisions)

    def erase(self, account: str) -> None:
        self._delegation.erase(account)

    def open_section(self, url: str) -> Section:
        """Only a site with the account page needs the client secrets, and does the upkeep."""
        site = self.site
        self._delegation.require_secrets()
        site.chores.add(self._delegation.upkeep)
        return AttributesSection(self._delegation, site.peers, site.state_secret, url)

    @classmethod
    def faults(
        cls, path: Path, policy: PseudonymSettings, policy_path: Path, site: Site
    ) -> Iterable[Fault]:
        return review_delegation(path, policy, policy_path, site)

    def _consent_page(self, occasion: Occasion, offer: Offer, form: Form) -> Reply:
        available = {item.attribute for item in offer.available}
        return PAGES.leading_away(
            "consent.html",
            form.language,
            url=form.url,
            flow=form.flow,
            notes=form.notes,
            sp=occasion.sp,
            offer=offer,
            unavailable=[name for name in offer.missing if name not in available],
            is_repeated=form.is_repeated,
            account_url=self.site.pages.get("account"),
            can_link=self._can_have_an_account(occasion.person),
        )

    def _can_have_an_account(self, person: Person) -> bool:
        """Not a visitor from another provider, nor someone whose IdP sent nothing durable."""
        issuers = (self.site.peers.find("IdP", each.issuer) for each in person.ids)
        return any(idp is None or idp.protocol != COMMUNITY for idp in issuers)
