"""Which entity may log in the users of an IdP that has changed its entityID.

The settings say which names are one IdP's. This adds what metadata says of them today.
- The IdP is *active* under its newest name that is in metadata or has been heard from. So
  `formerly` can be set ahead of the change, and the old name does not return if the new one lapses.
- An older name may be someone else's by now. It logs people in only while metadata shows it to be
  the active entity's: each of its signing keys is that entity's too, or each of its scopes.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from satosa_plugins.errors import Denied, Fault, Unavailable
from satosa_plugins.pseudonyms.name_pins import NamePins
from satosa_plugins.pseudonyms.settings import PseudonymSettings
from satosa_plugins.saml.peers import Peer, Peers
from satosa_plugins.site.site import Site


@dataclass(frozen=True)
class Renames:
    settings: PseudonymSettings
    site: Site
    pins: NamePins

    def active_name_of(self, idp: str) -> str:
        *newer, first = self.settings.all_names_of(idp)
        arrived = (n for n in newer if self._find(n) or self.pins.has_heard_from(n))
        return next(arrived, first)

    def active_names(self, idps: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(map(self.active_name_of, idps)))

    def may_log_in(self, idp: Peer) -> bool:
        if idp.entity_id not in self.settings.heirs:
            return True
        name = self.active_name_of(idp.entity_id)
        if name in self.settings.names_of(idp.entity_id):
            return True
        active = self._find(name)
        return active is not None and _is_part_of(idp, active)

    def require_may_log_in(self, idp: Peer) -> None:
        if not self.may_log_in(idp):
            cause = "this IdP has been replaced: choose your organisation again"
            note = f"pseudonyms.yaml renames it to {self.settings.current_name_of(idp.entity_id)}"
            raise Denied(cause, peer=idp.entity_id, note=note)

    def overlaps(self, source: str) -> Iterator[Fault]:
        """For `check`: old names that are still in metadata."""
        for old, heir in self.settings.heirs.items():
            peer = self._find(old) if self.site.peers.is_complete else None
            if peer and not self.may_log_in(peer):
                problem = (
                    f"{old} is in metadata with other keys and scopes than the IdP has now,"
                    " so its logins are refused"
                )
                remedy = "Make sure that it is the right name, and stop trusting it."
                yield Fault(source, f"idps.{heir}.formerly", problem, remedy, "warning")

    def _find(self, idp: str) -> Peer | None:
        return self.site.peers.find("IdP", idp)


def newest_name(idp: str, policy: PseudonymSettings | None, peers: Peers) -> str:
    """The name to send a login to. `formerly` may be set before the new entity is in metadata."""
    names = policy.all_names_of(idp) if policy else [idp]
    for name in names if len(names) > 1 else ():
        with suppress(Unavailable):
            if peers.find("IdP", name):
                return name
    return names[0]


def working_name(idp: str, policy: PseudonymSettings | None, peers: Peers) -> str:
    """The name that was asked for while its logins still count, and otherwise the newest."""
    if not (policy and policy.heirs):
        return idp
    newest = newest_name(idp, policy, peers)
    with suppress(Unavailable):
        old, new = (peers.find("IdP", name) if newest != idp else None for name in (idp, newest))
        if old and new and old.is_served and _is_part_of(old, new):
            return idp
    return newest


def _is_part_of(old: Peer, new: Peer) -> bool:
    return _all_among(old.signing_keys(), new.signing_keys()) or _all_among(old.scopes, new.scopes)


def is_in_metadata(site: Site, idp: str) -> bool:
    try:
        return site.peers.find("IdP", idp) is not None
    except Unavailable:
        return False


def _all_among(some: Iterable[object], others: Iterable[object]) -> bool:
    some, others = list(some), list(others)
    return bool(some) and all(each in others for each in some)
