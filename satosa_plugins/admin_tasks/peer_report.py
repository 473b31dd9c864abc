"""What one peer will get from this site, or must send to it: `check --peer`."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import get_args

from satosa_plugins.admin_tasks.check_peers import policy_of
from satosa_plugins.admin_tasks.folder import Folder
from satosa_plugins.errors import ConfigError, Fault, Refusal
from satosa_plugins.frontends.proxy_idp import ProxyIdP
from satosa_plugins.logout.relay import has_logout
from satosa_plugins.pseudonyms import release
from satosa_plugins.pseudonyms.access import idps_for, needs_mfa
from satosa_plugins.pseudonyms.asking import format_to_ask
from satosa_plugins.pseudonyms.peer_problems import problems_of
from satosa_plugins.pseudonyms.settings import PseudonymSettings
from satosa_plugins.pseudonyms.sides import CASES, Partners, address_of
from satosa_plugins.pseudonyms.upstream import (
    DEFAULT_KINDS,
    REASSIGNABLE_KINDS,
    SCOPED_KINDS,
)
from satosa_plugins.saml import algorithms, names, signatures
from satosa_plugins.saml.attribute_names import PAIRWISE_ID, TARGETED_ID
from satosa_plugins.saml.encryption import recipient_of
from satosa_plugins.saml.peers import Peer, Role
from satosa_plugins.site.models import nearest
from satosa_plugins.site.peer_settings import PeerSettings
from satosa_plugins.site.site import Site


@dataclass(frozen=True)
class PeerReport:
    entity_id: str
    role: str
    source: str
    can_log_in: bool
    facts: dict[str, str]
    problems: list[str]


def peer_reports(folder: Folder, entity_id: str) -> list[PeerReport]:
    """One for each of the entity's roles. Fetches and writes nothing."""
    site = Site(folder.site().path)
    peers = site.peers = site.read_peers()
    found = [peer for role in get_args(Role) if (peer := peers.find(role, entity_id))]
    if not found:
        remedy = nearest(entity_id, (peer.entity_id for peer in peers))
        if not peers.is_complete:
            remedy = "Remote metadata is known here only once the running site has fetched it."
        raise ConfigError(Fault(str(site.path), entity_id, "not in trusted metadata", remedy))
    policy = policy_of(folder)
    return [report_on(peer, folder, site, policy) for peer in found]


def report_on(
    peer: Peer, folder: Folder, site: Site, policy: PseudonymSettings | None
) -> PeerReport:
    split = policy.two_operators if policy else None
    facts = {}
    if split and (partners := Partners(split, site.peers)).run(peer):
        facts = _partner_facts(peer, partners)
    elif split and split.side == "person" and peer.role == "SP":
        facts = {"Served": "not here: a service logs in at the service side"}
    elif split and split.side == "service" and peer.role == "IdP":
        facts = {"Logs in": "officers alone; everyone else goes to it from the person side"}
    elif peer.protocol:
        facts = {"Speaks": f"{peer.protocol}, in place of SAML"}
    elif peer.role == "SP":
        facts = _sp_facts(peer, policy, folder)
    elif peer.role == "IdP":
        facts = _idp_facts(peer, policy, site.settings.peers.get(peer.entity_id) or PeerSettings())
    problems = list(problems_of(peer, policy))
    texts = [f"It {each.text}. {each.remedy_for(peer)}" for each in problems]
    works = not any(each.is_fatal for each in problems)
    return PeerReport(peer.entity_id, peer.role, peer.source, works, facts, texts)


def _partner_facts(peer: Peer, partners: Partners) -> dict[str, str]:
    partner = partners.find(peer.role, peer.entity_id) if peer.role == partners.role else None
    if partner is None:
        return {
            "Partner": f"no: it is another entity of the {partners.what}, and is not needed here"
        }
    return {
        "Partner": f"yes: a {partners.what}",
        "Logins go to": partner.endpoints[0].location,
        **({"Cases go to": cases} if (cases := address_of(partner, CASES)) else {}),
    }


def _sp_facts(sp: Peer, policy: PseudonymSettings | None, folder: Folder) -> dict[str, str]:
    wanted = release.wanted_ids(sp, None)
    shared, identifying = release.allowed_attributes(sp, policy) if policy else ([], [])
    delegated = (
        release.delegated_need(sp, policy) if policy and not release.is_anonymous(sp) else {}
    )
    ids = [PAIRWISE_ID, *({TARGETED_ID} & sp.requested_attributes)] * wanted.durable_attribute
    given = [*ids, *shared, *identifying, *delegated]
    if wanted.persistent_name_id:
        lasting = "yes: the same hashedID at each login, unless a request asks for a transient one"
    elif wanted.durable_attribute:
        lasting = "only pairwise-id; the NameID is new at each login"
    elif release.is_anonymous(sp):
        lasting = "no: it has the anonymous category, so its ID is new at each login"
    else:
        lasting = "no: its ID is new at each login, unless a request asks for a persistent one"
    must_sign = sp.signs_requests or any(
        issubclass(entry.plugin, ProxyIdP) and getattr(settings, "require_signed_requests", False)
        for entry, settings in folder.ours()
    )
    idps = policy and idps_for(sp.entity_id, policy)
    method = algorithms.name_of(signatures.methods_for(sp)[0])
    signed = "the response and the assertion" if sp.wants_assertions_signed else "the response"
    return {
        "NameID": "persistent" if wanted.persistent_name_id else "transient",
        "Lasting ID": lasting,
        "Attributes": _listed(given),
        "Required, but withheld": _listed(sorted(sp.required_attributes.difference(given))),
        "Optional, and withheld": _listed(
            sorted(sp.requested_attributes.difference(given, sp.required_attributes))
        ),
        "Signed": f"{signed}, with {method}",
        "Encrypted": _encryption(sp),
        "Answered at": _listed(each.location for each in sp.endpoints_for(names.POST)),
        "Open to": _listed(sorted(idps)) if idps else "every admitted IdP",
        "Second factor": "required" if needs_mfa(sp.entity_id, policy) else "only if it asks",
        "Must send": "a signed request" if must_sign else "a request, signed or not",
    }


def _encryption(sp: Peer) -> str:
    try:
        recipient = recipient_of(sp)
    except Refusal:
        return "impossible"
    if recipient is None:
        return "no, as it has no encryption key"
    return " under ".join(map(algorithms.name_of, (recipient.cipher, recipient.transport)))


def _idp_facts(idp: Peer, policy: PseudonymSettings | None, own: PeerSettings) -> dict[str, str]:
    kinds = policy.kinds_for(idp.entity_id) if policy else DEFAULT_KINDS
    usable = [kind for kind in kinds if idp.scopes or kind not in SCOPED_KINDS]
    asked = format_to_ask(idp, *kinds)
    lasting = "yes, if it sends one of those; a transient NameID serves only for a transient ID"
    if reassignable := [kind for kind in usable if kind in REASSIGNABLE_KINDS]:
        lasting = f"only while it neither changes nor reassigns its {_listed(reassignable)}"
    return {
        "Must send one of": _listed(usable),
        "Wants signed requests": "yes" if idp.wants_requests_signed else "no",
        "Asked for NameID": names.short_format(asked) if asked else "no format",
        "Lasting ID": lasting if usable else "no",
        "Scopes": _listed(scope.value for scope in idp.scopes),
        "Should send": _listed(policy.release if policy else ()),
        "Claims": _listed(f"{name} as {each.attribute}" for name, each in own.claims.items()),
        "Context classes": _listed(map(" as ".join, own.context_classes.items())),
        "Must sign": "the response or the assertion, with SHA-2"
        + (" or SHA-1" if idp.unsafe_allow_sha1 else ""),
        "May encrypt with": "AES-GCM under RSA-OAEP, or AES-CBC"
        + ("" if idp.unsafe_allow_cbc else " inside a signed response"),
        "Logout": "carried on to it" if has_logout(idp) else "always partial: it has no endpoint",
        "Asked at": _listed(
            each.location
            for each in (idp.endpoints_for(names.REDIRECT) or idp.endpoints_for(names.POST))[:1]
        ),
    }


def _listed(items: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(items)) or "none"
