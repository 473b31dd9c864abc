"""Who may use the BSS."""

from collections.abc import Mapping, Sequence

from satosa_plugins.errors import Denied
from satosa_plugins.saml.assertions import Attributes, plain
from satosa_plugins.saml.peers import Peer


def require_named_person(idp: Peer, allowed_idps: Sequence[str]) -> None:
    if idp.is_anonymous_idp:
        raise Denied("an anonymous account cannot enroll; log in at your own organisation")
    if allowed_idps and idp.entity_id not in allowed_idps:
        raise Denied("members of this organisation cannot enroll here", peer=idp.entity_id)


def is_eligible(idp: Peer, attributes: Attributes, rule: Mapping[str, Sequence[str]]) -> bool:
    """Each attribute of the rule must have one of the values that it lists."""
    return all(
        not _values(idp, name, attributes).isdisjoint(each.lower() for each in wanted)
        for name, wanted in rule.items()
    )


def _values(idp: Peer, name: str, attributes: Attributes) -> set[str]:
    values = {plain(each).lower() for each in attributes.get(name, ())}
    if name == "schacHomeOrganization":
        return set(filter(idp.owns_scope, values))
    if name != "eduPersonScopedAffiliation":
        return values
    scoped = {each for each in values if idp.owns_scope(each.partition("@")[2])}
    return scoped | {each.partition("@")[0] for each in scoped}
