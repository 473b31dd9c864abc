"""What a service gets beyond the IdP's word: the same rules for both modes."""

from collections.abc import Iterator
from pathlib import Path

from satosa_plugins.delegation.delegation import Delegation
from satosa_plugins.delegation.offer import Offer
from satosa_plugins.delegation.review import review_delegation
from satosa_plugins.errors import Denied, Fault
from satosa_plugins.persons.people import People, Person
from satosa_plugins.pseudonyms.converter import Converter
from satosa_plugins.pseudonyms.release import delegated_need
from satosa_plugins.pseudonyms.review import review
from satosa_plugins.pseudonyms.settings import PseudonymSettings
from satosa_plugins.pseudonyms.upstream import UpstreamID
from satosa_plugins.saml.peers import Peer
from satosa_plugins.site.site import Site


class Additions:
    def __init__(self, converter: Converter, site: Site) -> None:
        self._policy = policy = converter.settings
        self.people = People(converter)
        self.delegation = Delegation(policy.delegation, policy, site) if policy.delegation else None

    def account_of(self, person: Person) -> str | None:
        """None also if their IDs may be someone else's: they then get nothing of that account."""
        try:
            return self.people.account_of(person)
        except Denied as refusal:
            refusal.log()
            return None

    def offer(self, person: Person, sp: Peer, *, can_ask: bool) -> Offer | None:
        """None if the policy has nothing delegated for this service."""
        if not self.delegation or not delegated_need(sp, self._policy):
            return None
        return self.delegation.offer(self.account_of(person), sp, can_ask=can_ask)

    def without_asking(self, ids: list[UpstreamID], sp: Peer) -> dict[str, list[str]]:
        offer = self.offer(Person(ids), sp, can_ask=False)
        if offer and offer.missing:
            raise lacking(offer, sp)
        return offer.attributes() if offer else {}


def lacking(offer: Offer, sp: Peer, detail: str = "RequestDenied") -> Denied:
    """The same for every reason, which is the user's own business."""
    cause = f"the service requires {', '.join(offer.missing)}, which is not approved and verified"
    return Denied(cause, detail, peer=sp.entity_id)


def review_release(path: Path, site: Site) -> Iterator[Fault]:
    """For `check`: pseudonyms.yaml and the files that it names."""
    policy = PseudonymSettings.load(path)
    yield from review(path, site)
    if policy.delegation:
        yield from review_delegation(policy.delegation, policy, path, site)
