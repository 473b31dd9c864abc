"""Lets only members into a service that is bound to a community, and tells it which community."""

from collections.abc import Iterable
from pathlib import Path

from satosa_plugins.additions.interface import Addition, Attributes, ExplainedRefusal, Occasion
from satosa_plugins.communities.pages import members_only
from satosa_plugins.communities.provider import Provider
from satosa_plugins.communities.review import review_communities
from satosa_plugins.communities.section import CommunitiesSection
from satosa_plugins.errors import Denied, Fault, UnknownPeer
from satosa_plugins.persons.page import Section
from satosa_plugins.pseudonyms.people import People
from satosa_plugins.pseudonyms.settings import PseudonymSettings
from satosa_plugins.saml.attribute_names import IS_MEMBER_OF
from satosa_plugins.site.site import Site
from satosa_plugins.storage.drafts import Draft
from satosa_plugins.web.reply import Reply


class NotAMember(ExplainedRefusal):
    def __init__(self, community: str, cause: str, issuer: str | None) -> None:
        super().__init__(cause)
        self.community, self.issuer = community, issuer

    def page(self, language: str) -> Reply:
        return members_only(self.community, self, language, self.issuer)


class Membership(Addition):
    def __init__(self, path: Path, people: People, site: Site) -> None:
        super().__init__(path, people, site)
        self._provider = Provider(path, people, site)

    def expect(self, draft: Draft, occasion: Occasion) -> None:
        gate = self._provider.gates.expect(draft, occasion.sp.entity_id)
        if gate and not occasion.proved:
            for account in (self.people.expect_account(draft, occasion.person), gate.binder):
                self._provider.wallet.expect(draft, account, gate.community)

    def admit(self, occasion: Occasion) -> Attributes:
        gate = self._provider.gates.of(occasion.sp.entity_id)
        if occasion.proved and (gate is None or gate.community != occasion.proved):
            raise Denied("the service is no longer bound to this community")
        if gate is None:
            return {}
        if not occasion.proved:
            try:
                self._provider.require_admitted(self.account_of(occasion.person), gate)
            except (Denied, UnknownPeer) as refusal:
                issuer = self._provider.issuer_of(gate)
                raise NotAMember(gate.community, refusal.cause, issuer) from None
        return {IS_MEMBER_OF: [gate.community]}

    def erase(self, account: str) -> None:
        self._provider.erase(account)

    def open_section(self, url: str) -> Section:
        return CommunitiesSection(self._provider, self.site.pages)

    @classmethod
    def faults(
        cls, path: Path, policy: PseudonymSettings, policy_path: Path, site: Site
    ) -> Iterable[Fault]:
        return review_communities(path, policy, site)
