"""Which IdPs a login may go to, before anyone is asked to choose.

An IdP must be trusted and admitted, open to the service, and among those that the SP named. One
that was named or chosen, and that the operator's rules keep out, raises TurnedAway with the reason.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from satosa_plugins.bridge import handover
from satosa_plugins.bridge.flows import Flow
from satosa_plugins.errors import Denied, Unavailable, UnknownPeer
from satosa_plugins.pseudonyms.access import idps_for, require_idp_allowed
from satosa_plugins.pseudonyms.renames import working_name
from satosa_plugins.pseudonyms.settings import PseudonymSettings
from satosa_plugins.pseudonyms.sides import Partners
from satosa_plugins.saml.peers import Peer
from satosa_plugins.site.live_peers import LivePeers

MAX_MDQ_MISSES = 2


@dataclass(frozen=True)
class Candidates:
    peers: LivePeers
    uses_mdq: bool
    policy: Callable[[], PseudonymSettings | None]

    def usable(self, entity_ids: Iterable[str], flow: Flow) -> Iterator[Peer]:
        limit = self.limit(flow)
        allowed = (each for each in entity_ids if limit is None or each in limit)
        found = filter(None, map(self._trusted, allowed))
        return (idp for idp in found if idp.is_served and self._allows(idp, flow))

    def limit(self, flow: Flow) -> frozenset[str] | None:
        """The IdPs that the operator has limited this login's service to."""
        policy = self.policy()
        return idps_for(handover.requester(flow.state), policy) if policy else None

    def require_allowed(self, idp: Peer, flow: Flow) -> None:
        require_idp_allowed(idp, handover.requester(flow.state), self.policy())
        if self._is_the_other_side(idp):
            raise Denied("the chosen IdP is this AP's own service side", "NoSupportedIDP")

    def wished(self, entity_ids: Sequence[str], flow: Flow) -> list[Peer]:
        found = self.hinted(entity_ids, flow)
        if len(entity_ids) == 1 and not found and not self.uses_mdq:
            try:
                self.peers.require("IdP", entity_ids[0])
            except UnknownPeer as refusal:
                raise Denied(refusal.cause, "NoSupportedIDP", peer=refusal.peer) from None
        if entity_ids and not found:
            named = self._trusted(entity_ids[0]) if flow.named_people_only else None
            if named and named.is_anonymous_idp:
                cause = "an anonymous account cannot be used here; log in at your own organisation"
                raise Denied(cause, "NoSupportedIDP", peer=named.entity_id)
            raise Denied("none of the IdPs that the SP named is trusted", "NoSupportedIDP")
        return found

    def hinted(self, entity_ids: Iterable[str], flow: Flow) -> list[Peer]:
        """Under MDQ each unknown name costs a call, so the list ends after a few."""
        trusted, misses = [], 0
        # An SP's links and lists may still have the name from before a rename.
        for entity_id in dict.fromkeys(map(self._working_name, entity_ids)):
            if idp := self._trusted(entity_id):
                trusted.append(idp)
            elif self.uses_mdq and (misses := misses + 1) >= MAX_MDQ_MISSES:
                break
        found = list(self.usable((idp.entity_id for idp in trusted), flow))
        if trusted and not found:
            self.require_allowed(trusted[0], flow)
        return found

    def the_only_one(self, flow: Flow) -> list[Peer]:
        """Empty if there are several, or MDQ may know more."""
        limit = self.limit(flow)
        if self.uses_mdq and limit is None:
            return []
        everyone = (idp for idp in self.peers.current("IdP") if self._allows(idp, flow))
        found = list(islice(self.usable(sorted(limit), flow) if limit else everyone, 2))
        if not found:
            raise Denied("no IdP is trusted and admitted for this service", "NoAvailableIDP")
        return found if len(found) == 1 else []

    def _working_name(self, entity_id: str) -> str:
        return working_name(entity_id, self.policy(), self.peers)

    def _allows(self, idp: Peer, flow: Flow) -> bool:
        is_current = self._working_name(idp.entity_id) == idp.entity_id
        return flow.allows(idp) and is_current and not self._is_the_other_side(idp)

    def _is_the_other_side(self, idp: Peer) -> bool:
        """A service side is an IdP to its SPs, and a login there would come straight back."""
        return self._partners is not None and self._partners.run(idp)

    @cached_property
    def _partners(self) -> Partners | None:
        policy = self.policy()
        split = policy.two_operators if policy else None
        return Partners(split, self.peers) if split else None

    def _trusted(self, entity_id: str) -> Peer | None:
        """One that is merely offered must not fail the login."""
        try:
            idp = self.peers.find("IdP", entity_id)
        except Unavailable as refusal:
            refusal.log()
            return None
        return idp if idp and not (idp.expired or idp.protocol) else None
