"""What makes a site one half of an AP that two operators share, and who its other half is.

The *person side* faces IdPs, and knows who logs in. The *service side* faces SPs, and knows where.
Each is the other's *partner*.

- A partner is an entity in a local metadata file that declares the other side's binding. One in an
  aggregate or from MDQ never counts, since any member of a federation can declare anything.
- A service side has exactly one partner. A person side may have several.
- The rules of admission are for IdPs and services, and do not apply to a partner.
"""

from dataclasses import replace
from typing import Literal

from pydantic import Field

from satosa_plugins.errors import UnknownPeer
from satosa_plugins.saml import names
from satosa_plugins.saml.peers import Peer, Peers, Role, per_peer
from satosa_plugins.site.live_peers import LivePeers
from satosa_plugins.site.models import EntityID, LocalPath, Settings, WebURL

Side = Literal["person", "service"]

# In metadata these stand as the bindings of a side's endpoints.
PERSON_SIDE = f"{names.OWN_URN}person-side"
SERVICE_SIDE = f"{names.OWN_URN}service-side"
CASES = f"{names.OWN_URN}cases"
PING = f"{names.OWN_URN}ping"


class SideSettings(Settings):
    side: Side
    entity_id: EntityID
    partners: frozenset[EntityID] = Field(default_factory=frozenset)
    watch_partner: bool = True
    pass_hints: bool = False
    incident_api: WebURL | None = None
    incident_certificate: LocalPath | None = None


class Partners(Peers):
    """A side's peers, with its partners as the only ones in the other side's role.

    So on a person side the SPs are its service sides, and on a service side the IdP is its person
    side. A partner's login endpoint is given as the HTTP-POST one that it is.
    """

    def __init__(self, settings: SideSettings, peers: LivePeers) -> None:
        super().__init__()
        self._named, self._peers = settings.partners, peers
        is_person_side = settings.side == "person"
        self.role: Role = "SP" if is_person_side else "IdP"
        self._binding = SERVICE_SIDE if is_person_side else PERSON_SIDE
        self.what = "service side" if is_person_side else "person side"
        self._read: tuple[Peers | None, Peers] = None, Peers()

    def find(self, role: Role, entity_id: str) -> Peer | None:
        return (self._partners() if role == self.role else self._peers).find(role, entity_id)

    def require(self, role: Role, entity_id: str) -> Peer:
        if role == self.role and self.find(role, entity_id) is None:
            cause = f"this site's metadata files have no such {self.what}"
            raise UnknownPeer(cause, peer=entity_id)
        return super().require(role, entity_id)

    def all(self) -> list[Peer]:
        return [*self._partners().of_role(self.role)]

    def the_only_one(self) -> Peer:
        found = [each for each in self.all() if not each.expired] or self.all()
        if len(found) > 1:
            note = "name the right one in two_operators.partners"
            raise UnknownPeer(f"this site's metadata files have several {self.what}s", note=note)
        if not found:
            raise UnknownPeer(f"this site's metadata files have no {self.what}")
        return self.require(self.role, found[0].entity_id)

    def run(self, peer: Peer) -> bool:
        """Whether `peer` is another entity of a partner's site, such as one of its mirrors."""
        return any(not _keys_of(peer).isdisjoint(_keys_of(partner)) for partner in self.all())

    def _partners(self) -> Peers:
        if self._read[0] is not (local := self._peers.local):
            found = Peers()
            for peer in local.of_role(self.role):
                is_named = not self._named or peer.entity_id in self._named
                if is_named and peer.protocol == self._binding:
                    first, *others = peer.endpoints
                    endpoints = (replace(first, binding=names.POST), *others)
                    found.add(replace(peer, endpoints=endpoints, turned_away=None, is_partner=True))
            self._read = local, found
        return self._read[1]


@per_peer
def address_of(partner: Peer, binding: str) -> str | None:
    return next((each.location for each in partner.endpoints_for(binding)), None)


@per_peer
def _keys_of(peer: Peer) -> frozenset[bytes]:
    return frozenset(each.der for each in peer.certificates)
